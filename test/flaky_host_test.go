package test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/internal/sim"
)

// fetchPages has workers fetch n different pages, and returns the outcomes and the job's time.
func fetchPages(t *testing.T, c *http.Client, n, workers int) ([]outcome, time.Duration) {
	start, outcomes := time.Now(), make([]outcome, n)
	var next atomic.Int64
	var wg sync.WaitGroup
	for range workers {
		wg.Go(func() {
			for i := next.Add(1) - 1; i < int64(n); i = next.Add(1) - 1 {
				outcomes[i] = fetch(t.Context(), c, fmt.Sprint(thingsURL, "/", i))
			}
		})
	}
	wg.Wait()
	return outcomes, time.Since(start)
}

// flakyHost returns a stub that fails a share of the tries at each of a crawl's pages, and how many
// of those fail all four. Each page has draws of its own, so the seed fixes that in any order of workers.
func flakyHost(t *testing.T, seed uint64, pages, percent int, failure reply) (s *stub, doomed int) {
	t.Helper()
	failures := map[string]*atomic.Int32{}
	random := rand.New(rand.NewPCG(seed, 0))
	for i := range pages {
		n := new(atomic.Int32)
		for random.IntN(100) < percent {
			n.Add(1)
		}
		if failures[crawl(i).URL.Path] = n; n.Load() >= 4 {
			doomed++
		}
	}
	return serveFunc(t, func(_ int, r *http.Request) reply {
		if failures[r.URL.Path].Add(-1) >= 0 {
			return failure
		}
		return reply{after: failure.after}
	}), doomed
}

func TestFailuresAtRandomAreNoLimit(t *testing.T) {
	const pages, late = 500, 100 * time.Millisecond
	for name, failure := range map[string]reply{
		"503": {after: late, status: 503}, "500": {after: late, status: 500}, "dropped": {after: late, err: io.EOF},
	} {
		// With the waits of a limit, these take 30 and 4 minutes.
		for workers, most := range map[int]time.Duration{1: 5 * time.Minute, 8: 90 * time.Second} {
			t.Run(fmt.Sprint(name, ", ", workers, " workers"), func(t *testing.T) {
				var times []time.Duration
				var needless []int
				for seed := range uint64(15) {
					synctest.Test(t, func(t *testing.T) {
						s, doomed := flakyHost(t, seed, pages, 30, failure)
						res := sim.Job{Requests: pages, Workers: workers, Request: crawl}.Run(s.client())
						times, needless = append(times, res.Elapsed), append(needless, res.Lost-doomed)
					})
				}
				slices.Sort(times)
				slices.Sort(needless)
				wantBetween(t, "the worst job's losses that three retries would have saved", needless[len(needless)-1], -pages, 0)
				wantBetween(t, "the slowest job's time", times[len(times)-1], 0, most)
			})
		}
	}
}

func TestFlakyHostCanStillPauseOrGoDown(t *testing.T) {
	// after returns a client that has found its host flaky, which then gives only failure for a while.
	after := func(t *testing.T, failure reply, lasts time.Duration) (*stub, *http.Client) {
		t.Helper()
		flaky, _ := flakyHost(t, 1, 200, 20, stock503)
		var base http.RoundTripper = flaky
		client := over(roundTripFunc(func(r *http.Request) (*http.Response, error) { return base.RoundTrip(r) }))
		sim.Job{Requests: 200, Request: crawl}.Run(client)
		s := failFor(t, lasts, failure)
		base = s
		return s, client
	}
	bubble(t, "a wait that it names", func(t *testing.T) {
		s, client := after(t, reply{status: 503, header: headers("Retry-After: 30")}, 29*time.Second)
		wantAllOK(t, launchMany(t.Context(), client, 8)())
		s.wantRequests(t, 1+8)
	})
	bubble(t, "an outage that passes", func(t *testing.T) {
		_, client := after(t, stock503, 50*time.Second)
		wantBetween(t, "lost", sim.Job{Requests: 100, Request: crawl}.Run(client).Lost, 0, 1)
	})
	bubble(t, "one that lasts", func(t *testing.T) {
		s, client := after(t, stock503, time.Hour)
		sim.Job{Requests: 1000, Workers: 10, Request: crawl}.Run(client)
		wantBetween(t, "requests", len(s.seen()), 1000, 1130)
	})
}

func TestAnnouncedOutageSetsNoPace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const outage = 300 * time.Second
		start := time.Now()
		s := serveFunc(t, func(n int, _ *http.Request) reply {
			if n >= 5 && time.Since(start) < outage {
				return reply{after: 20 * time.Millisecond, status: http.StatusServiceUnavailable, header: headers("Retry-After: 300")}
			}
			return reply{after: 20 * time.Millisecond}
		})
		outcomes, took := fetchPages(t, s.client(), 300, 300)
		wantAllOK(t, outcomes)
		wantBetween(t, "the job's time", took, outage, outage+10*time.Second)
	})
}

func TestOftenRefusedRequestDoesNotWaitForTheJobsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		var last time.Time
		s := serveFunc(t, func(int, *http.Request) reply {
			mu.Lock()
			defer mu.Unlock()
			if time.Since(last) < 10*time.Second {
				return reply{after: 40 * time.Millisecond, status: http.StatusServiceUnavailable}
			}
			last = time.Now()
			return reply{after: 40 * time.Millisecond}
		})
		outcomes, _ := fetchPages(t, s.client(), 200, 4)
		for _, o := range outcomes {
			o.want(t, http.StatusOK).wantTook(t, 0, 5*time.Minute)
		}
	})
}
