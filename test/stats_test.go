package test

import (
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/politely-go/politely"
)

func statsOf(c *http.Client) []politely.Stats { return c.Transport.(*politely.Transport).Stats() }

func TestStats(t *testing.T) {
	const origin = "http://api.test"

	bubble(t, "count what becomes of requests", func(t *testing.T) {
		client := serve(t, reply{err: io.EOF}, refuse("10"), reply{}, refuse("259200")).client()
		served := fetch(t.Context(), client, thingsURL).want(t, http.StatusOK)
		fetch(t.Context(), client, thingsURL).wantLimited(t, http.StatusTooManyRequests)
		got := statsOf(client)[0]
		wantBetween(t, "Waited", got.Waited, served.took-time.Millisecond, time.Minute)
		wantEqual(t, "the totals", got, politely.Stats{Origin: origin, Requests: 2, Attempts: 4, Refused: 2, Failed: 1, GaveUp: 1, Waited: got.Waited})
	})

	bubble(t, "show who waits and who is in flight", func(t *testing.T) {
		client := serve(t, reply{after: time.Second}).client(oneAtATime())
		await := launchMany(t.Context(), client, 3)
		wantEqual(t, "at first", statsOf(client)[0], politely.Stats{Origin: origin, Requests: 3, Attempts: 1, Waiting: 2, InFlight: 1})
		wantAllOK(t, await())
		wantEqual(t, "in the end", statsOf(client)[0], politely.Stats{Origin: origin, Requests: 3, Attempts: 3, Waited: 3 * time.Second})
	})

	bubble(t, "have one row for the origins past their cap", func(t *testing.T) {
		client := serve(t, reply{}).client()
		for i := range 600 {
			fetch(t.Context(), client, "http://h"+strconv.Itoa(i%300)+".test/").want(t, http.StatusOK)
		}
		rows := statsOf(client)
		wantEqual(t, "rows", len(rows), 257)
		wantEqual(t, "the first", rows[0], politely.Stats{Origin: "http://h0.test", Requests: 2, Attempts: 2})
		wantEqual(t, "the last", rows[256], politely.Stats{Origin: "other", Requests: 88, Attempts: 88})
	})
}

func TestEventServed(t *testing.T) {
	bubble(t, "after a wait", func(t *testing.T) {
		var j journal
		fetchInTurn(t, serve(t, reply{}).client(j.hook(), perMinute(1)), 2)
		wantEqual(t, "the event", j.only(t, politely.EventServed), politely.Event{
			Kind: politely.EventServed, Origin: "http://api.test", Method: http.MethodGet, Attempts: 1, Waited: time.Minute, StatusCode: http.StatusOK,
		})
	})

	bubble(t, "after a retry", func(t *testing.T) {
		var j journal
		fetchInTurn(t, serve(t, reply{err: io.EOF}, reply{}).client(j.hook()), 1)
		wantEqual(t, "Attempts", j.only(t, politely.EventServed).Attempts, 2)
	})
}

func TestBudgetsCanBeToldApart(t *testing.T) {
	bubble(t, "by an ID that stays", func(t *testing.T) {
		client := serve(t, reply{header: quota("50", "49", "60")}).client(perMinute(50))
		rows := make(map[string]string)
		for range 2 {
			for _, url := range []string{thingsURL, "http://other.test/"} {
				fetch(t.Context(), client, url, "Authorization: Bearer sk-first").want(t, http.StatusOK)
			}
			for _, b := range budgetsOf(client) {
				rows[b.ID] = b.Covers
			}
			wantEqual(t, "IDs", len(rows), 4)
		}
		for _, covers := range rows {
			if covers == "" || strings.Contains(covers, "sk-first") {
				t.Errorf("a budget covers %q", covers)
			}
		}
	})
}

func TestWithCostFunc(t *testing.T) {
	costs := func(n int64) politely.Option {
		return politely.WithCostFunc(func(*http.Request) map[string]int64 { return map[string]int64{"requests": n} })
	}

	bubble(t, "charges a declared limit", func(t *testing.T) {
		client := serve(t, reply{}).client(perMinute(10), costs(5))
		fetchInTurn(t, client, 2)
		fetch(t.Context(), client, thingsURL).wantOK(t, time.Minute)
	})

	bubble(t, "gives way to the context", func(t *testing.T) {
		client := serve(t, reply{}).client(perMinute(10), costs(5))
		for range 10 {
			fetch(politely.ContextWithCost(t.Context(), "requests", 1), client, thingsURL).wantOK(t, 0)
		}
	})

	bubble(t, "fails a request whose cost is negative", func(t *testing.T) {
		s := serve(t, reply{})
		if err := fetch(t.Context(), s.client(costs(-1)), thingsURL).err; err == nil || !strings.Contains(err.Error(), "WithCostFunc") {
			t.Errorf("got the error %v, want one that names the option", err)
		}
		s.wantRequests(t, 0)
	})
}
