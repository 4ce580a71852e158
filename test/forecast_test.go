package test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/memstore"
	"github.com/politely-go/politely/mock"
)

// when returns the forecast for a GET of thingsURL, and how far off that is.
func when(ctx context.Context, c *http.Client, lines ...string) (politely.Forecast, time.Duration) {
	f := c.Transport.(*politely.Transport).When(newRequest(ctx, http.MethodGet, thingsURL, nil, lines...))
	return f, time.Until(f.At)
}

func TestQueueIsNotFailedByAWindowThatWasOnlyInferred(t *testing.T) {
	bubble(t, "from a server that states no time", func(t *testing.T) {
		rule := mock.Rule{Algorithm: mock.TokenBucket, N: 10, Per: 45 * time.Second}
		m := mustMock(t, mock.Generic(mock.Dialect{Headers: mock.UsagePair, NoRetryAfter: true}, rule), mock.WithLatency(trip, trip))
		wantAllOK(t, launchMany(within(t, 16*time.Minute), over(m), 200)())
	})
}

func TestWhenCountsTheQueueByALearnedWindow(t *testing.T) {
	bubble(t, "and calls that a guess", func(t *testing.T) {
		rule := mock.Rule{Algorithm: mock.TokenBucket, N: 10, Per: time.Minute}
		client := over(mustMock(t, mock.Generic(mock.Dialect{Headers: mock.UsagePair}, rule)))
		fetchInTurn(t, client, 45)
		queued := launchMany(t.Context(), client, 50)
		f, _ := when(t.Context(), client)
		wantEqual(t, "Stated", f.Stated, false)
		wantAllOK(t, queued())
		wantBetween(t, "the forecast's error", time.Until(f.At).Abs(), 0, 15*time.Second)
	})
}

func TestWhen(t *testing.T) {
	bubble(t, "spends and sends nothing", func(t *testing.T) {
		s := serve(t, reply{})
		client := s.client(perMinute(1))
		for range 3 {
			f, _ := when(t.Context(), client)
			wantEqual(t, "the forecast", f, politely.Forecast{At: time.Now(), Stated: true})
		}
		s.wantRequests(t, 0)
		wantEqual(t, "rows of Stats", len(client.Transport.(*politely.Transport).Stats()), 0)
		fetch(t.Context(), client, thingsURL).wantOK(t, 0)
	})

	bubble(t, "counts the queue, and comes true", func(t *testing.T) {
		client := serve(t, reply{}).client(perMinute(2))
		queued := launchMany(t.Context(), client, 6)
		f, wait := when(t.Context(), client)
		wantEqual(t, "the wait", wait, 3*time.Minute)
		wantEqual(t, "the forecast", f, politely.Forecast{At: f.At, Stated: true, Reason: politely.ReasonSpent, Budget: budgetsOf(client)[0]})
		_, urgent := when(politely.ContextWithPriority(t.Context(), politely.PriorityHigh), client)
		wantEqual(t, "the wait at a high priority", urgent, time.Minute)
		_, other := when(t.Context(), client, "Authorization: Bearer sk-other")
		wantEqual(t, "the wait of another key", other, 0)
		fetch(t.Context(), client, thingsURL).wantOK(t, wait)
		wantAllOK(t, queued())
	})

	bubble(t, "counts other keys at a budget that they share", func(t *testing.T) {
		client := serve(t, reply{}).client(politely.WithLimits(politely.FixedWindow(1, time.Minute).PerOrigin(), politely.FixedWindow(50, time.Hour)))
		queued := launchMany(t.Context(), client, 3)
		_, wait := when(t.Context(), client, "Authorization: Bearer sk-other")
		wantEqual(t, "the wait", wait, 3*time.Minute)
		wantAllOK(t, queued())
	})

	bubble(t, "counts a retry during its backoff", func(t *testing.T) {
		client := serve(t, reply{status: http.StatusBadGateway}, reply{}).client(perMinute(2))
		retried := launch(t.Context(), client, thingsURL)
		_, wait := when(t.Context(), client)
		wantEqual(t, "the wait", wait, time.Minute)
		wantEqual(t, "Waiting", budgetsOf(client)[0].Waiting, 1)
		retried().want(t, http.StatusOK)
	})

	bubble(t, "gives a stated pause", func(t *testing.T) {
		client := serve(t, refuse("259200")).client()
		fetch(t.Context(), client, thingsURL).wantLimited(t, http.StatusTooManyRequests)
		f, wait := when(t.Context(), client)
		wantBetween(t, "the wait", wait, 72*time.Hour, 72*time.Hour+2*time.Second)
		wantEqual(t, "stated, as a pause", f.Stated && f.Reason == politely.ReasonPaused, true)
	})

	bubble(t, "only guesses at a wait for other requests", func(t *testing.T) {
		client := serve(t, reply{after: time.Minute}).client(oneAtATime())
		first := launch(t.Context(), client, thingsURL)
		f, wait := when(t.Context(), client)
		wantEqual(t, "later, by a guess", wait > 0 && !f.Stated, true)
		first().want(t, http.StatusOK)
	})

	bubble(t, "knows a Crawl-delay", func(t *testing.T) {
		client := serve(t, reply{body: "User-agent: *\nCrawl-delay: 7\n"}, reply{}).client(politely.WithCrawlDelay("mybot"))
		fetchInTurn(t, client, 1)
		_, wait := when(t.Context(), client)
		wantEqual(t, "the wait", wait, 7*time.Second)
	})

	bubble(t, "knows what the fleet has spent", func(t *testing.T) {
		s, store := serve(t, reply{}), politely.WithStore(new(memstore.Store))
		fetchInTurn(t, s.client(perMinute(1), store), 1)
		_, wait := when(t.Context(), s.client(perMinute(1), store))
		wantEqual(t, "the wait", wait, time.Minute)
	})
}

func TestForget(t *testing.T) {
	forget := func(t *testing.T, c *http.Client, origin string) {
		t.Helper()
		if err := c.Transport.(*politely.Transport).Forget(t.Context(), origin); err != nil {
			t.Fatal(err)
		}
	}

	bubble(t, "ends a pause of that origin, and keeps declared limits", func(t *testing.T) {
		const otherURL = "http://other.test/"
		client := serve(t, refuse("259200"), refuse("259200"), reply{}).client(perMinute(2))
		fetch(t.Context(), client, thingsURL).wantLimited(t, http.StatusTooManyRequests)
		fetch(t.Context(), client, otherURL).wantLimited(t, http.StatusTooManyRequests)
		forget(t, client, "http://API.test:80")
		fetch(t.Context(), client, thingsURL).wantOK(t, 0)
		fetch(t.Context(), client, thingsURL).wantOK(t, time.Minute)
		fetch(t.Context(), client, otherURL).wantLimited(t, 0)
	})

	bubble(t, "lets the queue go, with requests in flight", func(t *testing.T) {
		raised := reply{after: time.Second, header: quota("1000", "990", "3600")}
		client := serve(t, reply{header: quota("2", "1", "3600")}, reply{after: 30 * time.Second, header: quota("2", "0", "3570")}, raised).client()
		fetchInTurn(t, client, 1)
		queued := launchMany(t.Context(), client, 3)
		forget(t, client, thingsURL)
		for _, o := range queued()[1:] {
			o.want(t, http.StatusOK).wantTook(t, 0, 3*time.Second)
		}
	})

	bubble(t, "takes the name of a set of hosts", func(t *testing.T) {
		client := serve(t, reply{header: quota("1", "0", "86400")}, reply{}).client(politely.WithSharedHosts("*.test"))
		fetchInTurn(t, client, 1)
		forget(t, client, budgetsOf(client)[0].Origin)
		fetch(t.Context(), client, thingsURL).wantOK(t, 0)
	})

	bubble(t, "clears the store, from a process that has sent nothing", func(t *testing.T) {
		s, store := serve(t, refuse("259200"), reply{}), politely.WithStore(new(memstore.Store))
		fetch(t.Context(), s.client(store), thingsURL).wantLimited(t, http.StatusTooManyRequests)
		forget(t, s.client(store), thingsURL)
		fetch(t.Context(), s.client(store), thingsURL).wantOK(t, 0)
	})

	t.Run("says what is no origin", func(t *testing.T) {
		for _, origin := range []string{"", "api.test", "api.test:80", "http://"} {
			if err := politely.NewTransport(nil).Forget(t.Context(), origin); err == nil || !strings.Contains(err.Error(), "a scheme and a host") {
				t.Errorf("%q: got %v", origin, err)
			}
		}
	})
}

// slowly returns a transport that takes a time for each way to base.
func slowly(base http.RoundTripper, way time.Duration) http.RoundTripper {
	return roundTripFunc(func(r *http.Request) (*http.Response, error) {
		time.Sleep(way)
		defer time.Sleep(way)
		return base.RoundTrip(r)
	})
}

func TestClientThatDoesNotWait(t *testing.T) {
	hundred := func(t *testing.T, algorithm mock.Algorithm) http.RoundTripper {
		t.Helper()
		return slowly(mustMock(t, mock.Generic(mock.Dialect{}, mock.Rule{Algorithm: algorithm, N: 100, Per: time.Minute})), 50*time.Millisecond)
	}

	bubble(t, "does not flood a cold host", func(t *testing.T) {
		byStatus := make(map[int]int)
		for _, o := range launchMany(t.Context(), over(hundred(t, mock.FixedWindow), politely.WithMaxWait(0)), 300)() {
			if e, ok := errors.AsType[*politely.RateLimitError](o.wantTook(t, 0, time.Second).err); ok {
				o.status = e.StatusCode
			}
			byStatus[o.status]++
		}
		wantEqual(t, "refused", byStatus[http.StatusTooManyRequests], 0)
		// The first answer cannot tell whether it has counted the seven that went with it.
		wantBetween(t, "served", byStatus[http.StatusOK], 93, 100)
	})

	for trip, most := range map[time.Duration]time.Duration{time.Second: time.Second, time.Minute: 5 * time.Second} {
		bubble(t, "loses nothing to a host with no limit that takes "+trip.String(), func(t *testing.T) {
			for _, o := range launchMany(t.Context(), serve(t, reply{after: trip}).client(politely.WithMaxWait(0)), 300)() {
				o.want(t, http.StatusOK).wantTook(t, trip, trip+most)
			}
		})
	}

	for _, algorithm := range []mock.Algorithm{mock.FixedWindow, mock.SlidingLog, mock.SlidingCounter, mock.TokenBucket} {
		bubble(t, "is always told when to come back, by a "+string(algorithm), func(t *testing.T) {
			client := over(hundred(t, algorithm), politely.WithMaxWait(0))
			var workers sync.WaitGroup
			for range 50 {
				workers.Go(func() {
					for range 40 {
						if e, ok := errors.AsType[*politely.RateLimitError](fetch(t.Context(), client, thingsURL).err); ok {
							wantBetween(t, "the time to RetryAt", time.Until(e.RetryAt), 1, 2*time.Minute)
							time.Sleep(70 * time.Millisecond)
						}
					}
				})
			}
			workers.Wait()
		})
	}
}
