package redisstore_test

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/redistest"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/mock"
)

// BenchmarkPace runs four windows' worth of requests through eight processes, and compares that
// with the same job against a mock that holds each request until it fits.
func BenchmarkPace(b *testing.B) {
	const each = 4 * limit / processes
	for _, s := range servers {
		b.Run(s.name, func(b *testing.B) {
			var ideal, ours time.Duration
			refused := 0
			for b.Loop() {
				holding, api := serve(b, s.headers, mock.WithHold()), serve(b, s.headers)
				f := launch(b, processes, order{Redis: redistest.Start(b).Addr, URL: api.URL, Requests: each, Workers: workers, Window: s.declared})
				start := time.Now()
				var yardstick sync.WaitGroup
				yardstick.Go(func() {
					ideal += sim.Job{Requests: processes * each, Workers: processes * workers, Request: sim.Get(holding.URL, "key")}.Run(holding.Client()).Elapsed
				})
				f.finish(b)
				ours += time.Since(start)
				yardstick.Wait()
				refused += api.Counts().Refused
			}
			b.ReportMetric(100*ideal.Seconds()/ours.Seconds(), "%pace")
			b.ReportMetric(float64(refused), "refusals")
		})
	}
}

// BenchmarkSharedBudget has clients, each with its own connections to Redis, draw on one budget
// as fast as they can. The API is in memory and answers at once, so the store is the limit.
func BenchmarkSharedBudget(b *testing.B) {
	for _, clients := range []int{1, 8, 32} {
		for _, workers := range []int{1, 16} {
			b.Run(fmt.Sprintf("clients=%d/workers=%d", clients, workers), func(b *testing.B) {
				benchmarkSharedBudget(b, clients, workers)
			})
		}
	}
}

func benchmarkSharedBudget(b *testing.B, clients, workers int) {
	b.Helper()
	var (
		server, api   = redistest.Start(b), unlimitedAPI(b)
		request       = sim.Get("http://api.test")
		sent          trips
		taken, failed atomic.Int64
		all           []*http.Client
	)
	for range clients {
		c := politely.Wrap(api, politely.WithStore(sent.counted(server.Client())), politely.WithHook(func(_ context.Context, e politely.Event) {
			if e.Kind == politely.EventStoreFailed {
				failed.Add(1)
			}
		}))
		// The stored value grows over the first few hundred requests.
		must(b, sim.Job{Requests: 512 / clients, Request: request}.Run(c).Err)
		all = append(all, c)
	}

	sent.Store(0)
	b.ResetTimer()
	var wg sync.WaitGroup
	slowest := make([]time.Duration, clients*workers)
	for i := range slowest {
		wg.Go(func() {
			for taken.Add(1) <= int64(b.N) {
				start := time.Now()
				resp, err := all[i%clients].Do(request(0))
				if err != nil {
					b.Error(err)
					return
				}
				resp.Body.Close()
				slowest[i] = max(slowest[i], time.Since(start))
			}
		})
	}
	wg.Wait()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "requests/s")
	b.ReportMetric(float64(sent.Load())/float64(b.N), "trips/request")
	b.ReportMetric(float64(slices.Max(slowest).Milliseconds()), "slowest-ms")
	b.ReportMetric(float64(failed.Load()), "outages") // Unless it is 0, some requests were not shared.
}
