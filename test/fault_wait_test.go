package test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
)

// The faults in this file are about who waits, and for how long.

func TestFaultStuckWaiters(t *testing.T) {
	const latency = 100 * time.Millisecond
	for name, c := range map[string]struct {
		first reply
		held  time.Duration
	}{
		"fails":          {reply{after: latency, err: io.ErrUnexpectedEOF}, latency},
		"meets a 502":    {reply{after: latency, status: http.StatusBadGateway}, latency},
		"has no headers": {reply{after: latency}, latency},
		"hangs":          {reply{after: time.Hour}, time.Second},
	} {
		bubble(t, "the first request "+name, func(t *testing.T) {
			client := serve(t, c.first, reply{}).client(politely.WithMaxRetries(0))
			first := launch(t.Context(), client, thingsURL)
			for _, o := range launchMany(t.Context(), client, 10)() {
				o.wantOK(t, c.held)
			}
			first()
		})
	}

	for name, limit := range map[string]politely.Limit{
		"window": politely.FixedWindow(1, time.Second), "bucket": politely.TokenBucket(1, time.Second, 1),
	} {
		bubble(t, "the first request hangs on a declared "+name, func(t *testing.T) {
			client := serve(t, reply{after: time.Hour}, reply{}).client(politely.WithLimits(limit))
			first := launch(t.Context(), client, thingsURL)
			for i, o := range launchMany(t.Context(), client, 5)() {
				o.wantOK(t, time.Minute+time.Duration(i+1)*time.Second)
			}
			first()
		})
	}

	bubble(t, "the first request is cancelled", func(t *testing.T) {
		client := serve(t, reply{after: time.Hour}, reply{}).client(oneAtATime())
		first := launch(within(t, latency), client, thingsURL)
		fetch(t.Context(), client, thingsURL).wantOK(t, latency)
		first().wantError(t, context.DeadlineExceeded)
	})

	bubble(t, "the base transport panics", func(t *testing.T) {
		client := serveFunc(t, func(n int, _ *http.Request) reply {
			if n == 0 {
				time.Sleep(latency)
				panic("broken transport")
			}
			return reply{}
		}).client(oneAtATime())
		go func() {
			wantEqual(t, "the panic reached the caller", panics(func() { fetch(t.Context(), client, thingsURL) }), true)
		}()
		synctest.Wait()
		fetch(t.Context(), client, thingsURL).wantOK(t, latency)
	})

	bubble(t, "the parser panics", func(t *testing.T) {
		client := serve(t, reply{status: http.StatusTeapot}, reply{}).client(oneAtATime(),
			politely.WithParser(func(resp *http.Response, _ time.Time) politely.Report {
				if resp.StatusCode == http.StatusTeapot {
					panic("broken parser")
				}
				return politely.Report{}
			}))
		wantEqual(t, "the panic reached the caller", panics(func() { fetch(t.Context(), client, thingsURL) }), true)
		fetch(t.Context(), client, thingsURL).wantOK(t, 0)
	})

	bubble(t, "the base transport returns nothing", func(t *testing.T) {
		nothing := roundTripFunc(func(*http.Request) (*http.Response, error) { return nil, nil })
		client := over(nothing, oneAtATime(), politely.WithMaxRetries(0))
		for range 2 {
			if o := fetch(t.Context(), client, thingsURL); o.err == nil || o.took > 0 {
				t.Errorf("got error %v after %v, want one at once", o.err, o.took)
			}
		}
	})

	bubble(t, "every request hangs", func(t *testing.T) {
		s := serve(t, reply{after: time.Hour})
		wantAllOK(t, launchMany(t.Context(), s.client(), 100)())
		wantBetween(t, "the last departure", s.seen()[99].at, time.Second, 10*time.Second)
	})
}

func TestFaultHerd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const herd, wait = 50, 20 * time.Second
		s := serveFunc(t, func(n int, _ *http.Request) reply {
			if n < herd || n >= 2*herd {
				return reply{}
			}
			r := refuse("20")
			r.after = time.Second
			return r
		})
		client := s.client()
		fetchInTurn(t, client, herd) // This ends the slow start.

		refused := launchMany(t.Context(), client, herd)
		time.Sleep(2 * time.Second)
		fetch(t.Context(), client, thingsURL+"?bystander").want(t, http.StatusOK)
		wantAllOK(t, refused())

		s.wantRequests(t, 1+3*herd)
		for _, a := range s.seen()[2*herd:] {
			wantBetween(t, "the pause before "+a.URL.String(), a.at-time.Second, wait+1, wait+wait/10)
		}
	})
}

func TestFaultLongWait(t *testing.T) {
	const days = 72 * time.Hour
	for name, header := range map[string]http.Header{
		"in seconds":      headers("Retry-After: 259200"),
		"as a date":       headers("Retry-After: Tue, 04 Jan 2000 00:00:00 GMT"),
		"with a budget":   quota("100", "0", "60", "Retry-After: 259200"),
		"only as a reset": quota("100", "0", "259200"),
	} {
		bubble(t, name, func(t *testing.T) {
			refusal := reply{status: http.StatusTooManyRequests, header: header}
			s := serve(t, refusal, refusal, refusal, reply{})
			client := s.client()
			e := fetch(t.Context(), client, thingsURL).wantTook(t, 0, 0).limited(t, http.StatusTooManyRequests)
			wantEqual(t, "RetryAfter", e.RetryAfter, days)
			wantEqual(t, "RetryAt", e.RetryAt.Sub(s.start), days)

			// Two requests for other routes find out that the wait is not for one route alone.
			for _, url := range []string{aURL, bURL} {
				fetch(t.Context(), client, url).wantTook(t, 0, 0).wantLimited(t, http.StatusTooManyRequests)
			}

			time.Sleep(48 * time.Hour)
			for _, url := range []string{thingsURL, "http://api.test/other"} {
				e = fetch(t.Context(), client, url).wantTook(t, 0, 0).limited(t, 0)
				wantEqual(t, "RetryAfter two days on", e.RetryAfter, 24*time.Hour)
				wantEqual(t, "Attempts", e.Attempts, 0)
			}

			time.Sleep(23 * time.Hour)
			fetch(t.Context(), client, thingsURL).want(t, http.StatusOK).wantTook(t, time.Hour, time.Hour+time.Hour/10)
			s.wantRequests(t, 4)
		})
	}
}

func TestFaultHiddenCause(t *testing.T) {
	bubble(t, "a refusal's wait exceeds Client.Timeout", func(t *testing.T) {
		client := serve(t, refuse("30")).client()
		client.Timeout = 5 * time.Second
		fetch(t.Context(), client, thingsURL).wantTook(t, 0, 0).wantLimited(t, http.StatusTooManyRequests)
		fetch(t.Context(), client, thingsURL).wantTook(t, 0, 0).wantLimited(t, 0)
	})

	for name, newClient := range map[string]func(*testing.T) *http.Client{
		"a window": func(t *testing.T) *http.Client { t.Helper(); return serve(t, reply{}).client(perMinute(1)) },
		"a bucket": func(t *testing.T) *http.Client {
			t.Helper()
			return serve(t, reply{}).client(politely.WithLimits(politely.TokenBucket(1, time.Minute, 1)))
		},
		"a reported budget": func(t *testing.T) *http.Client {
			t.Helper()
			return serve(t, reply{header: quota("1", "0", "60")}).client()
		},
	} {
		bubble(t, "the queue ahead is too long for "+name, func(t *testing.T) {
			client := newClient(t)
			client.Timeout = 160 * time.Second
			outcomes := launchMany(t.Context(), client, 6)()
			wantAllOK(t, outcomes[:3])
			for _, o := range outcomes[3:] {
				e := o.wantTook(t, 0, 0).limited(t, 0)
				wantBetween(t, "RetryAfter", e.RetryAfter, 170*time.Second, 190*time.Second)
			}
		})
	}

	bubble(t, "the queue ahead is too long for requests of one cost", func(t *testing.T) {
		client := serve(t, reply{}).client(perMinute(2))
		outcomes := launchMany(politely.ContextWithCost(within(t, 90*time.Second), "requests", 2), client, 3)()
		wantAllOK(t, outcomes[:2])
		outcomes[2].wantTook(t, 0, 0).wantLimited(t, 0)
	})

	bubble(t, "a refusal's body stalls past Client.Timeout", func(t *testing.T) {
		stalled := refuse("30")
		stalled.stalls = true
		client := serve(t, stalled).client()
		client.Timeout = time.Second
		fetch(t.Context(), client, thingsURL).wantTook(t, 0, time.Second/2).wantLimited(t, http.StatusTooManyRequests)
	})

	bubble(t, "a refusal dooms those who already wait", func(t *testing.T) {
		late := refuse("3600")
		late.after = 500 * time.Millisecond
		client := serve(t, late).client()
		outcomes := launchMany(within(t, time.Minute), client, 20)()
		for _, o := range outcomes[1:] {
			o.wantTook(t, late.after, late.after).wantLimited(t, 0)
		}
	})

	bubble(t, "a wait of unknown length meets Client.Timeout", func(t *testing.T) {
		client := serve(t, reply{after: time.Hour}).client(oneAtATime())
		first := launch(t.Context(), client, thingsURL)
		hasty := *client
		hasty.Timeout = 5 * time.Second
		for _, o := range launchMany(t.Context(), &hasty, 50)() {
			o.wantTook(t, 4900*time.Millisecond, hasty.Timeout).wantLimited(t, 0)
			wantEqual(t, "the deadline is named too", errors.Is(o.err, context.DeadlineExceeded), true)
		}
		first()
	})
}

func TestFaultFalseBlame(t *testing.T) {
	for name, opts := range map[string][]politely.Option{
		"with room":      nil,
		"with no room":   {perMinute(1)},
		"without pacing": {politely.WithoutPacing()},
	} {
		bubble(t, name, func(t *testing.T) {
			s := serve(t, reply{})
			client := s.client(opts...)
			fetch(t.Context(), client, thingsURL).wantOK(t, 0)

			cancelled, cancel := context.WithCancel(t.Context())
			cancel()
			fetch(cancelled, client, thingsURL).wantError(t, context.Canceled)
			fetch(within(t, -time.Second), client, thingsURL).wantError(t, context.DeadlineExceeded)
			s.wantRequests(t, 1)
		})
	}

	bubble(t, "cancelled before a retry", func(t *testing.T) {
		s := serve(t, refuse("30"))
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Second, cancel)
		fetch(ctx, s.client(), thingsURL).wantError(t, context.Canceled).wantTook(t, time.Second, time.Second)
		s.wantRequests(t, 1)
	})
}

func TestFaultCancelledWaiters(t *testing.T) {
	window := mock.Generic(mock.Dialect{}, mock.Rule{N: 1, Per: 10 * time.Second})
	for name, c := range map[string]struct {
		api  mock.API
		opts []politely.Option
	}{
		"a declared limit":  {mock.Generic(mock.Dialect{}), []politely.Option{politely.WithLimits(politely.TokenBucket(1, 10*time.Second, 1))}},
		"a reported budget": {window, nil},
	} {
		bubble(t, "behind "+name, func(t *testing.T) {
			m := mustMock(t, c.api)
			client := over(m, c.opts...)
			fetch(t.Context(), client, thingsURL).wantOK(t, 0)

			ctx, cancel := context.WithCancel(t.Context())
			cancelled := launchMany(ctx, client, 99)
			survivor := launch(t.Context(), client, thingsURL)
			cancel()
			for _, o := range cancelled() {
				o.wantError(t, context.Canceled).wantTook(t, 0, 0)
			}
			survivor().want(t, http.StatusOK).wantTook(t, 10*time.Second, 15*time.Second)
			wantEqual(t, "accepted", m.Counts().Accepted, 2)
		})
	}

	// The slot comes free at the very moment that its waiters are cancelled.
	for round := range 10 {
		bubble(t, "together with the request in flight "+strconv.Itoa(round), func(t *testing.T) {
			s := serve(t, reply{after: time.Hour}, reply{})
			client := s.client(oneAtATime(), perMinute(2))
			ctx, cancel := context.WithCancel(t.Context())
			cancelled := launchMany(ctx, client, 20)
			survivor := launch(t.Context(), client, thingsURL)
			cancel()
			cancelled()
			survivor().wantOK(t, 0)
			s.wantRequests(t, 2)
		})
	}
}

func TestRefusalsAfterAnIdleSpellDoNotLockOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		spent := reply{status: http.StatusTooManyRequests, header: quota("100", "0", "60")}
		fine := reply{header: quota("100", "90", "60")}
		client := serve(t, fine, spent, spent, fine).client()
		fetch(t.Context(), client, thingsURL).wantOK(t, 0)
		time.Sleep(48 * time.Hour)
		fetch(t.Context(), client, thingsURL).want(t, http.StatusOK).wantTook(t, 2*time.Minute, 5*time.Minute)
	})
}
