package test

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/mock"
)

// TestWeek runs a crawl for a week. Its limit changes every five hours, the server is down for
// the first ten minutes of every seventh, and one call in ten is cancelled.
//
// A call had no time to succeed only if it was cancelled, or its last attempt met an outage.
func TestWeek(t *testing.T) {
	slow.Only(t)
	const (
		day, workers = 24 * time.Hour, 6
		outage       = 10 * time.Minute
	)
	for _, c := range []struct {
		algorithm mock.Algorithm
		headers   mock.Headers
	}{{mock.FixedWindow, mock.XRateLimitEpoch}, {mock.TokenBucket, mock.RetryAfterOnly}} {
		bubble(t, string(c.algorithm)+" with "+string(c.headers), func(t *testing.T) {
			limits := []int{20, 8, 40, 12, 30}
			m := mustMock(t, mock.Generic(mock.Dialect{Headers: c.headers}, mock.Rule{Algorithm: c.algorithm, N: limits[0], Per: 10 * time.Minute}),
				mock.WithLatency(20*time.Millisecond, time.Second))
			start := time.Now()
			client := over(roundTripFunc(func(r *http.Request) (*http.Response, error) {
				switch up := time.Since(start); {
				case up%(7*time.Hour) >= outage:
					return m.RoundTrip(r)
				case up%(14*time.Hour) < outage:
					return nil, io.ErrUnexpectedEOF
				default:
					return reply{status: http.StatusServiceUnavailable}.response(), nil
				}
			}), politely.WithHook(func(context.Context, politely.Event) {}))

			var (
				crawlers sync.WaitGroup
				served   atomic.Int64
			)
			for worker := range workers {
				crawlers.Go(func() {
					random := rand.New(rand.NewPCG(7, uint64(worker)))
					for i := 0; time.Since(start) < 7*day; i++ {
						ctx, cancel := context.WithCancel(t.Context())
						if random.IntN(10) == 0 {
							time.AfterFunc(time.Duration(random.Int64N(int64(time.Minute))), cancel)
						}
						switch o := fetch(ctx, client, "http://api.test/"+word(random.IntN(1e6))+"/"+strconv.Itoa(i), annsKey); {
						case o.status == http.StatusOK:
							served.Add(1)
						case o.status == http.StatusServiceUnavailable || errors.Is(o.err, io.ErrUnexpectedEOF):
							time.Sleep(time.Minute)
						case ctx.Err() == nil:
							t.Errorf("a request was lost %v into the week: %v", time.Since(start), o.err)
							cancel()
							return
						}
						cancel()
					}
				})
			}

			var allowed, settled int64
			for period := 0; time.Since(start) < 7*day-5*time.Hour; period++ {
				n := limits[period%len(limits)]
				if err := m.SetLimit(mock.Limit{N: n}); err != nil {
					t.Error(err)
				}
				time.Sleep(5 * time.Hour)
				if allowed += int64(n * 30); period == 10 {
					settled = liveHeap()
				}
			}
			wantBetween(t, "the heap's growth since the third day", liveHeap()-settled, -mebibyte, 128<<10)
			wantBetween(t, "requests served, in percent of the limits", 100*served.Load()/allowed, 85, 101)
			crawlers.Wait()
			wantNothingInFlight(t, client)
		})
	}
}
