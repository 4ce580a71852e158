package test

import (
	"cmp"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/politely-go/politely"
)

// These tests are for the statements in the manual's task pages that no other test makes.

func TestPassthroughGivesTheRefusalBehindAnExpiredSignature(t *testing.T) {
	for _, expired := range []int{http.StatusUnauthorized, http.StatusForbidden} {
		bubble(t, http.StatusText(expired), func(t *testing.T) {
			client := serve(t, refuse("30"), reply{status: expired}).client(politely.WithPassthrough())
			resp, err := client.Get(thingsURL + "?timestamp=1&signature=c8db5682")
			if err != nil {
				t.Fatal(err)
			}
			defer resp.Body.Close()
			body, _ := io.ReadAll(resp.Body)
			wantEqual(t, "the response", resp.Status+"|"+resp.Header.Get("Retry-After")+"|"+string(body), "429 Too Many Requests|30|slow down")
		})
	}
}

func TestManualFailedFetchOfRobotsKeepsTheEarlierDelay(t *testing.T) {
	for name, failure := range map[string]reply{"a 429": refuse("1"), "a 503": {status: http.StatusServiceUnavailable}, "no answer": {after: time.Hour}} {
		bubble(t, name, func(t *testing.T) {
			s := serveRobots(t, tenSeconds, failure, reply{})
			client := s.client(crawler)
			fetchInTurn(t, client, 1)
			for _, step := range []struct {
				sleep   time.Duration
				delayed bool
				fetches int
			}{{24 * time.Hour, true, 2}, {4 * time.Minute, true, 2}, {time.Minute, false, 3}} {
				time.Sleep(step.sleep)
				wantEqual(t, "a delay", shares(t, client, thingsURL, thingsURL), step.delayed)
				wantEqual(t, "fetches", s.robotsFetches(), step.fetches)
			}
		})
	}
}

func TestManualCrawlDelayRunsFromTheAnswer(t *testing.T) {
	bubble(t, "of a slow page", func(t *testing.T) {
		s := serve(t, tenSeconds, reply{after: 3 * time.Second})
		fetchInTurn(t, s.client(crawler), 3)
		s.wantGaps(t, 13*time.Second)
		wantEqual(t, "a page's User-Agent", s.seen()[1].UserAgent(), "")
	})
}

func TestManualWhatIsACredential(t *testing.T) {
	for request, counts := range map[string]bool{
		" | Authorization: Bearer ": true, " | X-API-Key: ": true, "?access_token=": true,
		" | Cookie: session=": false, "?key=": false, "?token=": false,
	} {
		bubble(t, request, func(t *testing.T) {
			client := serve(t, reply{}).client(perMinute(1))
			wantEqual(t, "two share a limit", shares(t, client, thingsURL+request+"ann", thingsURL+request+"bob"), !counts)
		})
	}
}

func TestManualWhatIsRetried(t *testing.T) {
	for name, c := range map[string]struct {
		method, header string
		first          reply
		retried        bool
	}{
		"a refused POST":         {method: http.MethodPost, first: refuse("1"), retried: true},
		"a PUT after a 500":      {method: http.MethodPut, first: reply{status: 500}, retried: true},
		"a DELETE after a break": {method: http.MethodDelete, first: reply{err: io.EOF}, retried: true},
		"a PATCH after a 500":    {method: http.MethodPatch, first: reply{status: 500}},
		"the same with a key":    {method: http.MethodPatch, header: "Idempotency-Key: 1", first: reply{status: 500}, retried: true},
		"a GET after a 501":      {method: http.MethodGet, first: reply{status: 501}},
	} {
		bubble(t, name, func(t *testing.T) {
			req := newRequest(t.Context(), c.method, thingsURL, strings.NewReader("order"), cmp.Or(c.header, "Accept: */*"))
			wantEqual(t, "it is retried", do(serve(t, c.first, reply{}).client(), req).status == http.StatusOK, c.retried)
		})
	}
}

func TestManualWriteOutlivesAFailedDialOnceTheHostHasServedFour(t *testing.T) {
	refused := reply{err: &net.OpError{Op: "dial", Err: errors.New("connection refused")}}
	for name, served := range map[string]int{"three": 3, "four": 4} {
		bubble(t, name, func(t *testing.T) {
			client := serve(t, append(make([]reply, served), refused, reply{})...).client()
			fetchInTurn(t, client, served)
			wantEqual(t, "it is retried", postOrder(t.Context(), client).err == nil, served == 4)
		})
	}
}

func TestManualLongWaitOfA503(t *testing.T) {
	closed := reply{status: http.StatusServiceUnavailable, header: headers("Retry-After: 600")}
	for name, c := range map[string]struct {
		replies []reply
		held    time.Duration
	}{
		"holds nobody else if one request gets it": {[]reply{closed, {}}, 0},
		"holds all if two do":                      {[]reply{closed, closed, {}}, 10 * time.Minute},
	} {
		bubble(t, name, func(t *testing.T) {
			client := serve(t, append(make([]reply, 50), c.replies...)...).client()
			fetchInTurn(t, client, 50)
			first, second := launch(t.Context(), client, thingsURL+"/a"), launch(t.Context(), client, thingsURL+"/b")
			fetch(t.Context(), client, thingsURL).want(t, http.StatusOK).wantTook(t, c.held, c.held+2*time.Second)
			wantAllOK(t, []outcome{first(), second()})
		})
	}
}
