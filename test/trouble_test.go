package test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-retryablehttp"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/mock"
)

// retrying returns a plain client that retries for as long as a test needs.
func retrying(base http.RoundTripper) *http.Client {
	c := retryablehttp.NewClient()
	c.HTTPClient, c.Logger, c.RetryMax = &http.Client{Transport: base}, nil, 30
	return c.StandardClient()
}

// besideRetrying runs a job through both clients, each against a host of its own, and fails unless ours
// takes at most twice as long.
func besideRetrying(t *testing.T, name string, host func(*testing.T) *stub, job func(*testing.T, *http.Client) time.Duration) {
	t.Helper()
	t.Run(name, func(t *testing.T) {
		const runs = 5 // Jitter and the order of workers differ from one to the next.
		var plain, ours time.Duration
		synctest.Test(t, func(t *testing.T) { plain = job(t, retrying(host(t))) })
		for range runs {
			synctest.Test(t, func(t *testing.T) { ours += job(t, host(t).client()) / runs })
		}
		t.Logf("%v, beside %v", ours, plain)
		wantBetween(t, "the mean time", ours, 0, 2*plain)
	})
}

// whole returns a job that must lose nothing.
func whole(job sim.Job) func(*testing.T, *http.Client) time.Duration {
	return func(t *testing.T, c *http.Client) time.Duration {
		t.Helper()
		res := job.Run(c)
		wantEqual(t, "lost", res.Lost, 0)
		return res.Elapsed
	}
}

// refusing returns a host that answers after a delay, with a bare 429 whenever refuses says so.
func refusing(t *testing.T, after time.Duration, refuses func(n int, r *http.Request) bool) *stub {
	t.Helper()
	var mu sync.Mutex
	return serveFunc(t, func(n int, r *http.Request) reply {
		mu.Lock()
		defer mu.Unlock()
		if refuses(n, r) {
			return reply{after: after, status: http.StatusTooManyRequests}
		}
		return reply{after: after}
	})
}

// A pace that is guessed in such a spell depends on luck, so the rare runs matter.
func TestSpellOfRefusalsSeldomLeavesASlowPace(t *testing.T) {
	slow.Only(t)
	t.Parallel()
	const runs = 200
	run := func(seed uint64, client func(http.RoundTripper) *http.Client) (took time.Duration) {
		synctest.Test(t, func(t *testing.T) {
			host := halfRefusing(t, seed)
			took = sim.Job{Requests: 5000, Workers: 16, Request: crawl}.Run(client(sim.InOrder(host))).Elapsed
		})
		return took
	}
	plain, late := run(0, retrying), 0
	for seed := range uint64(runs) {
		if run(seed, func(base http.RoundTripper) *http.Client { return over(base) }) > 2*plain {
			late++
		}
	}
	wantBetween(t, "runs that took twice as long as with retries", late, 0, runs/40)
}

// halfRefusing returns a host that refuses half of all requests for three minutes, and later one in 200.
func halfRefusing(t *testing.T, seed uint64) *stub {
	t.Helper()
	start, random := time.Now(), rand.New(rand.NewPCG(seed, 2))
	return refusing(t, time.Second, func(int, *http.Request) bool {
		if time.Since(start) < 3*time.Minute {
			return random.IntN(2) == 0
		}
		return random.IntN(200) == 0
	})
}

func TestHostWithNoLimitIsNoSlowerThanWithRetries(t *testing.T) {
	t.Parallel()
	for name, request := range map[string]func(int) *http.Request{"one page": sim.Get(thingsURL), "many pages": crawl} {
		besideRetrying(t, "ten stray refusals, "+name, func(t *testing.T) *stub {
			t.Helper()
			return refusing(t, 100*time.Millisecond, func(n int, _ *http.Request) bool { return n >= 19 && n < 38 && n%2 == 1 })
		}, whole(sim.Job{Requests: 500, Request: request}))

		besideRetrying(t, "half refused for three minutes, "+name, func(t *testing.T) *stub {
			t.Helper()
			return halfRefusing(t, 1)
		}, whole(sim.Job{Requests: 5000, Workers: 16, Request: request}))
	}

	besideRetrying(t, "locked records", func(t *testing.T) *stub {
		t.Helper()
		locked, random := make(map[string]time.Time), rand.New(rand.NewPCG(3, 4))
		return refusing(t, 200*time.Millisecond, func(_ int, r *http.Request) bool {
			until, seen := locked[r.URL.Path]
			if !seen && random.IntN(20) == 0 {
				until = time.Now().Add(time.Second / 2)
			}
			locked[r.URL.Path] = until
			return time.Now().Before(until)
		})
	}, whole(sim.Job{Requests: 2000, Workers: 8, Request: crawl}))

	besideRetrying(t, "calls after ten seconds of 502s", func(t *testing.T) *stub {
		t.Helper()
		start := time.Now()
		return serveFunc(t, func(int, *http.Request) reply {
			if into := time.Since(start) - time.Minute; into >= 0 && into < 10*time.Second {
				return reply{after: 50 * time.Millisecond, status: http.StatusBadGateway}
			}
			return reply{after: 50 * time.Millisecond}
		})
	}, func(t *testing.T, c *http.Client) time.Duration {
		t.Helper()
		var later []func() outcome
		var calls sync.WaitGroup
		start, random := time.Now(), rand.New(rand.NewPCG(5, 6))
		for time.Since(start) < 3*time.Minute {
			time.Sleep(time.Duration(random.ExpFloat64() * float64(100*time.Millisecond)))
			if time.Since(start) > 75*time.Second {
				later = append(later, launch(t.Context(), c, thingsURL))
			} else {
				calls.Go(func() { fetch(t.Context(), c, thingsURL).want(t, http.StatusOK) })
			}
		}
		calls.Wait()
		var slowest time.Duration
		for _, call := range later {
			slowest = max(slowest, call().want(t, http.StatusOK).took)
		}
		return slowest
	})

	for _, workers := range []int{1, 8} {
		const full = 10 * time.Minute
		besideRetrying(t, fmt.Sprint("writes after a full disk, ", workers, " workers"), func(t *testing.T) *stub {
			t.Helper()
			start := time.Now()
			return refusing(t, 100*time.Millisecond, func(int, *http.Request) bool {
				into := time.Since(start) - 5*time.Second
				return into >= 0 && into < full
			})
		}, func(t *testing.T, c *http.Client) time.Duration {
			t.Helper()
			start := time.Now()
			var writers sync.WaitGroup
			for range workers {
				writers.Go(func() {
					for time.Since(start) < full+5*time.Second {
						postOrder(t.Context(), c)
					}
				})
			}
			writers.Wait()
			write := func(int) *http.Request { return newRequest(t.Context(), http.MethodPost, thingsURL, nil) }
			whole(sim.Job{Requests: 600 * workers, Workers: workers, Request: write})(t, c)
			return time.Since(start) - full
		})
	}
}

func TestOutagesDoNotCompound(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		every, length, call time.Duration
		workers, requests   int
	}{
		"five seconds in twenty":           {20 * time.Second, 5 * time.Second, 200 * time.Millisecond, 16, 6000},
		"half a minute in two":             {2 * time.Minute, 30 * time.Second, time.Second, 16, 10_000},
		"two seconds amid very slow calls": {2 * time.Minute, 2 * time.Second, 20 * time.Second, 400, 4000},
	} {
		besideRetrying(t, name, func(t *testing.T) *stub {
			t.Helper()
			start := time.Now()
			return serveFunc(t, func(int, *http.Request) reply {
				if time.Since(start)%c.every >= c.every-c.length {
					return reply{after: trip, status: http.StatusBadGateway}
				}
				return reply{after: c.call}
			})
		}, whole(sim.Job{Requests: c.requests, Workers: c.workers, Request: crawl}))
	}
}

func TestCapIsFoundAndFollowed(t *testing.T) {
	for _, status := range []int{http.StatusTooManyRequests, http.StatusServiceUnavailable} {
		bubble(t, fmt.Sprint("from ", status, "s"), func(t *testing.T) {
			const took = 500 * time.Millisecond
			var slots, flying, refused atomic.Int64
			client := over(roundTripFunc(func(*http.Request) (*http.Response, error) {
				if flying.Add(1) > slots.Load() {
					flying.Add(-1)
					refused.Add(1)
					time.Sleep(trip)
					return reply{status: status}.response(), nil
				}
				defer flying.Add(-1)
				time.Sleep(took)
				return reply{}.response(), nil
			}))
			for _, n := range []int64{8, 20, 4} {
				const requests = 3000
				slots.Store(n)
				refused.Store(0)
				elapsed := whole(sim.Job{Requests: requests, Workers: 40, Request: crawl})(t, client)
				wantBetween(t, fmt.Sprint("the time under a cap of ", n), elapsed, 0, requests*took/time.Duration(n)*4/3)
				wantBetween(t, "refusals", refused.Load(), 0, requests*3/100)
				shown := slices.ContainsFunc(budgetsOf(client), func(b politely.Budget) bool {
					return b.Unit == "concurrent-requests" && b.Limit >= n*3/4 && b.Limit <= n+1
				})
				if !shown {
					t.Errorf("no cap near %d among %+v", n, budgetsOf(client))
				}
			}
		})
	}
}

func TestPageThatAlwaysFailsIsNotHeld(t *testing.T) {
	for _, status := range []int{http.StatusTooManyRequests, http.StatusServiceUnavailable} {
		bubble(t, fmt.Sprint("after a ", status), func(t *testing.T) {
			s := serveFunc(t, func(_ int, r *http.Request) reply {
				if r.URL.Path == "/health" {
					return reply{after: trip, status: status}
				}
				return admitted
			})
			client := s.client()
			for round := range 30 {
				ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
				before, start := len(s.seen()), time.Now()
				fetch(ctx, client, "http://api.test/health")
				cancel()
				if sent := s.seen()[before:]; len(sent) == 0 || round > 0 && sent[0].at-s.seen()[before-1].at > time.Second+2*trip {
					t.Errorf("check %d, made at %v, was held", round, start)
				}
				for range 3 {
					fetch(t.Context(), client, thingsURL).wantOK(t, trip)
				}
				time.Sleep(time.Second)
			}
		})
	}
}

func TestWaitInTheBodyOfAFirstAnswerIsKept(t *testing.T) {
	bubble(t, "for a model that is loading", func(t *testing.T) {
		loading := reply{status: 503, header: headers("Content-Type: application/json"), body: `{"error": "Model is loading", "estimated_time": 20}`}
		s := serve(t, loading, reply{})
		fetch(t.Context(), s.client(), thingsURL).want(t, http.StatusOK).wantTook(t, 20*time.Second, 22*time.Second)
		s.wantRequests(t, 2)
	})
}

func TestResetThatHasJustPassedIsSoonRetried(t *testing.T) {
	for _, served := range []int{0, 3} {
		bubble(t, fmt.Sprint("after ", served, " answers"), func(t *testing.T) {
			client := serveFunc(t, func(n int, _ *http.Request) reply {
				if n == served {
					return reply{status: http.StatusTooManyRequests, header: quota("100", "0", fmt.Sprint(time.Now().Unix()-1))}
				}
				return reply{}
			}).client()
			fetchInTurn(t, client, served)
			fetch(t.Context(), client, thingsURL).want(t, http.StatusOK).wantTook(t, 0, 3*time.Second)
		})
	}
}

func TestAnyNumberOfRetries(t *testing.T) {
	for retries, most := range map[int]time.Duration{1: 2 * time.Second, 10: 6 * time.Minute, 100: 2 * time.Hour} {
		bubble(t, fmt.Sprint(retries), func(t *testing.T) {
			s := serve(t, refuse(""))
			o := fetch(t.Context(), s.client(politely.WithMaxRetries(retries), politely.WithMaxWait(24*time.Hour)), thingsURL)
			if o.wantTook(t, 0, most); !errors.Is(o.err, politely.ErrRateLimited) {
				t.Errorf("got %v, want a refusal", o.err)
			}
			s.wantRequests(t, retries+1)
		})
	}
}

func TestEvenPacingKeepsManyInFlight(t *testing.T) {
	bubble(t, "at a high rate", func(t *testing.T) {
		m := mustMock(t, mock.Generic(mock.Dialect{}, mock.Rule{N: 3000, Per: time.Minute}), mock.WithLatency(100*time.Millisecond, 100*time.Millisecond))
		took := whole(sim.Job{Requests: 3000, Workers: 50, Request: sim.Get(thingsURL)})(t, over(m, politely.WithEvenPacing()))
		wantBetween(t, "the job's time", took, 50*time.Second, 70*time.Second)
		wantEqual(t, "refusals", m.Counts().Refused, 0)
	})
}
