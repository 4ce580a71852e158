package test

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/memstore"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/mock"
)

// A meteredStore counts updates, and the bytes of the largest value. With a turn it takes them one at a
// time, for half a millisecond each.
type meteredStore struct {
	politely.Store
	turn             chan struct{}
	updates, largest atomic.Int64
}

func (s *meteredStore) Update(ctx context.Context, key string, change func([]byte, time.Time) ([]byte, time.Duration, error)) error {
	s.updates.Add(1)
	if s.turn != nil {
		select {
		case s.turn <- struct{}{}:
			defer func() { <-s.turn }()
		case <-ctx.Done():
			return ctx.Err()
		}
		time.Sleep(500 * time.Microsecond)
	}
	return s.Store.Update(ctx, key, func(old []byte, now time.Time) ([]byte, time.Duration, error) {
		value, ttl, err := change(old, now)
		if size := int64(len(value)); size > s.largest.Load() {
			s.largest.Store(size)
		}
		return value, ttl, err
	})
}

// meter puts a meteredStore before the rig's, and returns it with the option that uses it.
func (r *fleetRig) meter(locking bool) (*meteredStore, politely.Option) {
	s := &meteredStore{Store: r.store}
	if r.store.Latency = time.Millisecond / 3; locking {
		r.store.Latency, s.turn = 0, make(chan struct{}, 1)
	}
	return s, politely.WithStore(s)
}

// share has the workers of all clients take requests from one job, and returns how long that took.
func (r *fleetRig) share(clients []*http.Client, workers, requests int, request func(int) *http.Request) time.Duration {
	r.Helper()
	var (
		next, lost atomic.Int64
		wg         sync.WaitGroup
	)
	start := time.Now()
	for i := range len(clients) * workers {
		wg.Go(func() {
			for n := int(next.Add(1)); n <= requests; n = int(next.Add(1)) {
				resp, err := clients[i%len(clients)].Do(request(n))
				if err == nil {
					resp.Body.Close()
				}
				if (err != nil || resp.StatusCode != http.StatusOK) && lost.Add(1) == 1 {
					r.Errorf("request %d was lost: %v", n, err)
				}
			}
		})
	}
	wg.Wait()
	return time.Since(start)
}

// A busyFleet is many processes that want more than their budget, which is 25 in 5 s for each worker.
type busyFleet struct {
	processes, workers int
	algorithm          mock.Algorithm
	// optimistic is set for a store that compares and swaps, and items if each request has its own URL.
	optimistic, items bool
	// latency is the API's mean, if not 40 ms.
	latency time.Duration
	// pace is the least that will do, beside a server that holds each request until it fits. updates
	// is the most for each request.
	pace, updates float64
}

func (f busyFleet) test(t *testing.T) {
	const per, windows = 5 * time.Second, 4
	limit := 25 * f.processes * f.workers
	rule := mock.Rule{Name: "limit", Algorithm: f.algorithm, N: limit, Per: per}
	request := sim.Get(fleetURL, fleetKey)
	if f.items {
		request = func(i int) *http.Request { return sim.Get(fmt.Sprint(fleetURL, "/", i), fleetKey)(0) }
	}
	// The last tenth is left, so that a job which is in time does not need another window.
	requests, mean := limit*windows-limit/10, cmp.Or(f.latency, 40*time.Millisecond)
	latency := mock.WithLatency(mean/2, mean*3/2)

	var ideal time.Duration
	fleetTest(t, mock.Generic(mock.Dialect{Headers: mock.Bare}, rule), func(r *fleetRig) {
		ideal = r.share(slices.Repeat([]*http.Client{r.mock.Client()}, f.processes), f.workers, requests, request)
	}, latency, mock.WithHold())

	run := func(name string, headers mock.Headers, declared politely.Option) {
		t.Run(name, func(t *testing.T) {
			fleetTest(t, mock.Generic(mock.Dialect{Headers: headers}, rule), func(r *fleetRig) {
				store, option := r.meter(!f.optimistic)
				took := r.share(r.start(f.processes, declared, option), f.workers, requests, request)
				pace, updates := ideal.Seconds()/took.Seconds(), float64(store.updates.Load())/float64(requests)
				r.Logf("pace %.3f, %d refused, %.4f updates a request, %d bytes", pace, r.mock.Counts().Refused, updates, store.largest.Load())
				if pace < f.pace || updates > f.updates || store.largest.Load() >= 32_000 {
					r.Errorf("want a pace of %v, %v updates a request at most, and under 32 kB", f.pace, f.updates)
				}
				r.expectRefusals(0)
				r.expect("failures of the store", len(r.told(politely.EventStoreFailed)), 0, 0)
			}, latency)
		})
	}
	run("reported", mock.XRateLimit, nil)
	if f.algorithm == mock.TokenBucket {
		run("declared", mock.Bare, politely.WithLimits(politely.TokenBucket(limit, per, limit)))
	} else {
		run("declared", mock.Bare, fleetLimit(limit, per))
	}
}

func TestFleetOf4TakesGrants(t *testing.T) {
	busyFleet{processes: 4, workers: 50, pace: 0.9, updates: 0.1}.test(t)
}

func TestFleetOf50UsesItsBudget(t *testing.T) {
	slow.Only(t)
	busyFleet{processes: 50, workers: 20, pace: 0.9, updates: 0.05}.test(t)
}

// As a window opens, 200 processes keep the store busy for longer than 50 do.
func TestFleetOf200UsesMostOfItsBudget(t *testing.T) {
	slow.Only(t)
	busyFleet{processes: 200, workers: 5, pace: 0.8, updates: 0.2}.test(t)
}

func TestBusyFleetsOfOtherShapes(t *testing.T) {
	slow.Only(t)
	for name, f := range map[string]busyFleet{
		"token bucket":     {algorithm: mock.TokenBucket, pace: 0.9},
		"optimistic store": {optimistic: true, pace: 0.9},
		"slow API":         {latency: 150 * time.Millisecond, pace: 0.9},
		"items":            {items: true, pace: 0.9},
		// A reset in whole seconds can cost these a second of every window, as it does a single process.
		"sliding log": {algorithm: mock.SlidingLog, pace: 0.8},
		"quick API":   {latency: 5 * time.Millisecond, pace: 0.8},
	} {
		f.processes, f.workers, f.updates = 12, 40, 0.1
		t.Run(name, f.test)
	}
}

func TestFleetGivesBackTheCreditsThatItDoesNotSpend(t *testing.T) {
	const limit, job = 4000, 3000
	fleetTest(t, fleetAPI(mock.Bare, limit, time.Hour), func(r *fleetRig) {
		store, option := r.meter(true)
		clients := r.start(4, option, fleetLimit(limit, time.Hour))
		r.share(clients, 20, job, sim.Get(fleetURL, fleetKey))
		r.expect("updates", int(store.updates.Load()), 1, job/5)
		time.Sleep(2 * time.Second)
		r.expect("requests left for a newcomer", r.drain(r.start(1, fleetLimit(limit, time.Hour))[0]), limit-job, limit-job)
		r.expectRefusals(0)
	})
}

func TestFleetCountsTheGrantOfADeadProcessAsSpent(t *testing.T) {
	const limit, workers = 6000, 20
	fleetTest(t, fleetAPI(mock.Bare, limit, time.Hour), func(r *fleetRig) {
		declared := fleetLimit(limit, time.Hour)
		// Once its context ends, the victim's requests stop and the store hears no more of it.
		life, die := context.WithTimeout(r.Context(), time.Second)
		defer die()
		victim := r.start(1, declared, politely.WithStore(mortalStore{r.store, life.Done()}))[0]
		var wg sync.WaitGroup
		for range workers {
			wg.Go(func() {
				for life.Err() == nil {
					if body, err := r.open(life, victim); err == nil {
						body.Close()
					}
				}
			})
		}
		r.share(r.start(3, declared), workers, limit/2, sim.Get(fleetURL, fleetKey))
		wg.Wait()
		time.Sleep(time.Minute)
		r.drain(r.start(1, declared)[0])
		r.expect("credits stranded", limit-r.mock.Counts().Accepted, 1, limit/50)
		r.expectRefusals(0)
	})
}

// A mortalStore is a store as a process has it that dies. It then takes every update, and keeps none.
type mortalStore struct {
	politely.Store
	died <-chan struct{}
}

func (s mortalStore) Update(ctx context.Context, key string, change func([]byte, time.Time) ([]byte, time.Duration, error)) error {
	select {
	case <-s.died:
		return new(memstore.Store).Update(ctx, key, change)
	default:
		return s.Store.Update(ctx, key, change)
	}
}
