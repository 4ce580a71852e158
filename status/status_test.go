package status

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/politely-go/politely"
)

const secret = "sk-0123456789abcdef"

// An api answers every request with one status and header.
type api struct {
	status int
	header http.Header
}

func (a api) RoundTrip(r *http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: a.status, Header: a.header.Clone(), Body: io.NopCloser(strings.NewReader("ok")), Request: r}, nil
}

var quiet = api{http.StatusOK, http.Header{}}

// launch starts n requests that last no longer than the test, and lets them get as far as they can.
func launch(t *testing.T, transport *politely.Transport, url string, n int) {
	t.Helper()
	for range n {
		go func(ctx context.Context) {
			req := httptest.NewRequestWithContext(ctx, http.MethodGet, url, nil)
			req.Header.Set("Authorization", "Bearer "+secret)
			req.Body = nil
			if resp, err := transport.RoundTrip(req); err == nil {
				<-ctx.Done()
				resp.Body.Close()
			}
		}(t.Context())
	}
	synctest.Wait()
}

func ask(h http.Handler, method, target string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(method, target, nil))
	return w
}

func read(h http.Handler, target string) string { return ask(h, http.MethodGet, target).Body.String() }

func wantAll(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from\n%s", part, strings.Replace(text, style, "", 1))
		}
	}
}

func TestWorksWhereverItIsMounted(t *testing.T) {
	h := Handler(nil, politely.NewTransport(quiet))
	mux := http.NewServeMux()
	mux.Handle("/whole/", h)
	mux.Handle("/json/", h)
	mux.Handle("/stripped/", http.StripPrefix("/stripped", h))
	mux.Handle("/bare/", http.StripPrefix("/bare/", h))
	mux.Handle("/one", h)
	for contentType, targets := range map[string][]string{
		"text/html":        {"/whole/", "/json/", "/stripped/", "/bare/", "/one"},
		"application/json": {"/whole/json", "/stripped/json", "/bare/json", "/one?format=json"},
		"text/plain":       {"/whole/metrics", "/stripped/metrics", "/bare/metrics", "/one?format=metrics"},
	} {
		for _, target := range targets {
			if w := ask(mux, http.MethodGet, target); w.Code != http.StatusOK || !strings.HasPrefix(w.Header().Get("Content-Type"), contentType) {
				t.Errorf("%s gives status %d and %s, want %s", target, w.Code, w.Header().Get("Content-Type"), contentType)
			}
		}
	}
	if got := ask(h, http.MethodPost, "/").Code; got != http.StatusMethodNotAllowed {
		t.Errorf("a POST gives status %d", got)
	}
	wantAll(t, read(h, "/"), "Nothing is waiting", "No request has been made yet")
	wantAll(t, read(h, "/json"), `"origins": []`, `"budgets": []`)
}

func TestPageSaysWhoWaitsAndWhy(t *testing.T) {
	roomy := politely.FixedWindow(1000, time.Hour)
	for name, c := range map[string]struct {
		server api
		limits []politely.Limit
		want   []string
	}{
		"spent": {quiet, []politely.Limit{politely.FixedWindow(2, time.Minute), roomy},
			[]string{"3 requests are waiting", "The budget of 2 requests a minute is spent. It resets in 50 s.", `width="99.8%"`}},
		"bucket": {quiet, []politely.Limit{politely.TokenBucket(1, time.Minute, 3)},
			[]string{"2 requests are waiting", "1 request a minute", "in bursts of up to 3"}},
		"crowded": {quiet, []politely.Limit{politely.Concurrent(4), roomy},
			[]string{"1 request is waiting", "All places are taken: 4 in flight."}},
		"paused": {api{http.StatusTooManyRequests, http.Header{"Retry-After": {"600"}}}, nil,
			[]string{"5 requests are waiting", "Paused for another 9 min 5"}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				transport := politely.NewTransport(c.server, politely.WithLimits(c.limits...))
				launch(t, transport, "https://api.test/things", 5)
				time.Sleep(10 * time.Second)
				page := read(Handler(transport), "/")
				wantAll(t, page, append(c.want, "https://api.test")...)
				if strings.Contains(page, "Keeping to") {
					t.Error("the page blames a budget that has room")
				}
			})
		})
	}
}

func TestJSONHasTheFigures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		transport := politely.NewTransport(quiet, politely.WithLimits(politely.FixedWindow(2, time.Minute)))
		launch(t, transport, "https://api.test/", 5)
		var got report
		if err := json.Unmarshal([]byte(read(Handler(nil, transport), "/json")), &got); err != nil || len(got.Origins) != 1 || len(got.Budgets) != 1 {
			t.Fatalf("got %+v and %v", got, err)
		}
		if want := (originReport{Transport: 1, Origin: "https://api.test", Requests: 5, Attempts: 2, Waiting: 3}); got.Origins[0] != want {
			t.Errorf("got %+v, want %+v", got.Origins[0], want)
		}
		if b := got.Budgets[0]; *b.Limit != 2 || *b.Remaining != 0 || b.Window != 60 || b.Waiting != 3 || b.Reason != politely.ReasonSpent || b.ID == "" {
			t.Errorf("got %+v", b)
		}
	})
}

func TestTextStaysTextAndNoCredentialShows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := api{http.StatusOK, http.Header{"Ratelimit": {`"for ` + secret + `";r=5;t=60`}}}
		transport := politely.NewTransport(server, politely.WithLimits(politely.FixedWindow(1, time.Hour).Named("<img src=x>\"\\\n\xff")))
		launch(t, transport, "https://ann:"+secret+"@api.test/bot"+secret+"?api_key="+secret, 2)
		h := Handler(transport)
		wantAll(t, read(h, "/"), "&lt;img src=x&gt;")
		wantAll(t, read(h, "/metrics"), `name="<img src=x>\"\\ `+"\ufffd#")
		for _, target := range []string{"/", "/json", "/metrics"} {
			if text := read(h, target); strings.Contains(text, secret) {
				t.Errorf("%s shows the credential:\n%s", target, text)
			}
		}
	})
}

func TestManyOriginsAreBoundedAndKeepWhatWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		transport := politely.NewTransport(quiet, politely.WithLimits(politely.FixedWindow(1, time.Hour)))
		for i := range 600 {
			launch(t, transport, fmt.Sprintf("https://site%d.test/", i), 1)
		}
		launch(t, transport, "https://zebra.test/", 2)
		h := Handler(transport)
		metrics, page := read(h, "/metrics"), read(h, "/")
		if n := strings.Count(metrics, "\npolitely_budget_limit{"); n != maxBudgets {
			t.Errorf("%d budgets have series, want %d", n, maxBudgets)
		}
		if n := strings.Count(page, "<h2>"); n != maxCards {
			t.Errorf("the page has %d origins, want %d", n, maxCards)
		}
		wantAll(t, metrics, "politely_budgets_omitted 501\n", `origin="https://zebra.test"`)
		wantAll(t, page, "<h2>https://zebra.test</h2>", "more origins")
		if n := strings.Count(read(h, "/json"), `"id"`); n != 601 {
			t.Errorf("the JSON has %d budgets, want all 601", n)
		}
	})
}

func TestChartCoversTheMinutesBeforeAnybodyLooked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		transport := politely.NewTransport(quiet, politely.WithLimits(politely.FixedWindow(20, time.Minute)))
		h := Handler(transport)
		launch(t, transport, "https://api.test/", 50)
		time.Sleep(4 * time.Minute)
		wantAll(t, read(h, "/"), "peak 10 a second", "peak 30<", `d="M3`, "V0h1V100h1")
		time.Sleep(4 * time.Minute)
		wantAll(t, read(h, "/"), "peak 0 a second", "peak 0<")
	})
}

func TestSamplingDoesNotKeepAHandlerAlive(t *testing.T) {
	dropped := weak.Make(record(nil))
	runtime.GC()
	if dropped.Value() != nil {
		t.Error("the history outlives its handler")
	}
}
