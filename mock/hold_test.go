package mock_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/mock"
)

func job(requests, workers int) sim.Job {
	return sim.Job{Requests: requests, Workers: workers, Request: sim.Get(baseURL, "key")}
}

// finishTimes starts the calls in order, and returns when each was accepted.
func finishTimes(t *testing.T, m *mock.Mock, calls ...call) []time.Duration {
	t.Helper()
	var wg sync.WaitGroup
	start, times := time.Now(), make([]time.Duration, len(calls))
	for i, c := range calls {
		wg.Go(func() {
			wantEqual(t, "status", c.send(t, m).status, 200)
			times[i] = time.Since(start)
		})
		synctest.Wait()
	}
	wg.Wait()
	return times
}

func wantMinutes(t *testing.T, got []time.Duration, want ...time.Duration) {
	t.Helper()
	if !slices.EqualFunc(got, want, func(g, w time.Duration) bool { return g == w*time.Minute }) {
		t.Errorf("finished after %v, want %d minutes", got, want)
	}
}

func TestHoldGivesTheShortestTime(t *testing.T) {
	for algorithm, want := range map[mock.Algorithm]time.Duration{
		mock.FixedWindow:     4 * time.Minute,
		mock.ClockWindow:     4 * time.Minute,
		mock.TokenBucket:     4 * time.Minute,
		mock.TokenBucketNext: 4 * time.Minute,
		mock.SlidingLog:      4 * time.Minute,
		mock.SlidingCounter:  5 * time.Minute, // each window's worth trickles through it
	} {
		t.Run(string(algorithm), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := newMock(t, generic(perMinute(100)), mock.WithAlgorithm(algorithm), mock.WithHold())
				got := job(500, 200).Run(m.Client())
				wantEqual(t, "elapsed", got.Elapsed.Round(time.Second), want)
				wantEqual(t, "succeeded", got.Succeeded, 500)
				wantEqual(t, "refused", m.Counts().Refused, 0)
			})
		})
	}
}

func TestHold(t *testing.T) {
	t.Run("a cheap request does not overtake a dear one", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(mock.Rule{N: 10, Per: time.Minute, Cost: byLength}), mock.WithHold())
			wantMinutes(t, finishTimes(t, m, call{cost: 5}, call{cost: 10}, call{cost: 1}), 0, 1, 2)
		})
	})
	t.Run("a spent class does not hold up another", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.ManagedDev(), mock.WithHold(), mock.WithLimit(mock.Limit{Name: "create", N: 1}))
			create := call{class: "create"}
			wantMinutes(t, finishTimes(t, m, create, create, create, call{}), 0, 1, 2, 0)
		})
	})
	t.Run("a slot is held for the whole latency", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(mock.Rule{Algorithm: mock.Concurrency, N: 4}),
				mock.WithHold(), mock.WithLatency(300*time.Millisecond, 300*time.Millisecond))
			wantEqual(t, "result", job(40, 20).Run(m.Client()), sim.Result{Elapsed: 3 * time.Second, Succeeded: 40})
			wantEqual(t, "counts", m.Counts(), mock.Counts{Accepted: 40, PeakInFlight: 4})
		})
	})
	t.Run("what can never fit is refused", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(mock.Rule{N: 10, Per: time.Minute, Cost: byLength}), mock.WithHold())
			call{cost: 11}.exhaust(t, m, 0).wantWait(t, "60")
		})
	})
	t.Run("a cancelled request costs nothing", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(perMinute(1)), mock.WithHold())
			call{}.spend(t, m, 1)
			ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
			defer cancel()
			go func() {
				if err := tryRoundTrip(m, call{}.request(t).WithContext(ctx)); !errors.Is(err, context.DeadlineExceeded) {
					t.Errorf("error = %v, want the context's", err)
				}
			}()
			synctest.Wait()
			wantMinutes(t, finishTimes(t, m, call{}), 1)
			wantEqual(t, "accepted", m.Counts().Accepted, 2)
		})
	})
	for name, release := range map[string]func(*mock.Mock) error{
		"a raised limit": func(m *mock.Mock) error { return m.SetLimit(mock.Limit{N: 2}) },
		"a lifted limit": func(m *mock.Mock) error { return m.SetLimit(mock.Limit{N: mock.Unlimited}) },
		"Advance":        func(m *mock.Mock) error { m.Advance(time.Hour); return nil },
	} {
		t.Run(name+" lets a request go", func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := newMock(t, generic(mock.Rule{N: 1, Per: time.Hour}), mock.WithHold())
				time.AfterFunc(time.Minute, func() { wantEqual(t, "error", release(m), nil) })
				wantMinutes(t, finishTimes(t, m, call{}, call{}), 0, 1)
			})
		})
	}
}

func BenchmarkHold(b *testing.B) {
	m := newMock(b, generic(mock.Rule{Algorithm: mock.TokenBucket, N: 1, Per: time.Microsecond}), mock.WithHold())
	b.ReportAllocs()
	if got := job(b.N, 200).Run(m.Client()); got.Err != nil {
		b.Fatal(got.Err)
	}
}
