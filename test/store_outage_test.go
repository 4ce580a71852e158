package test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/memstore"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/mock"
)

// meet has every client send a request, twice over, so that each has seen all the others.
func (r *fleetRig) meet(clients []*http.Client) {
	r.Helper()
	r.run(clients, 1, 1)
	r.run(clients, 1, 1)
}

func TestFleetRidesOutAnOutage(t *testing.T) {
	slow.Only(t)
	const processes, workers, per = 8, 4, 8 * time.Second
	for _, c := range []struct {
		fault          memstore.Fault
		flush          bool
		after, lasting time.Duration
	}{
		{memstore.Down, true, 3 * time.Second, 7 * time.Second},
		{memstore.Down, true, 150 * time.Millisecond, 7 * time.Second},
		{memstore.Down, false, 3 * time.Second, 7 * time.Second},
		{memstore.Hung, false, 150 * time.Millisecond, 12 * time.Second},
		{memstore.Mute, false, 150 * time.Millisecond, 12 * time.Second},
		{memstore.None, true, 150 * time.Millisecond, 0},
	} {
		for headers, option := range map[mock.Headers]politely.Option{mock.XRateLimit: nil, mock.RetryAfterOnly: fleetLimit(60, per)} {
			t.Run(fmt.Sprint(c, headers), func(t *testing.T) {
				fleetTest(t, fleetAPI(headers, 60, per), func(r *fleetRig) {
					time.AfterFunc(c.after, func() { r.store.Fail(c.fault) })
					time.AfterFunc(c.after+c.lasting+1, func() {
						if c.flush {
							r.store.Flush()
						}
						r.store.Fail(memstore.None)
					})
					clients := r.start(processes, option)
					took := r.run(clients, 28, workers)
					r.expectRefusals(processes * workers)
					r.expectTime("four windows' worth", took, 3*per, 5*per)
					if c.fault != memstore.None {
						r.run(clients, 1, 1) // Some may have finished before the store was back.
						r.expect("failures told", len(r.told(politely.EventStoreFailed)), processes, processes)
						r.expect("recoveries told", len(r.told(politely.EventStoreRecovered)), processes, processes)
					}
				})
			})
		}
	}
}

// With nothing reported or declared, a process must not take its share for the whole limit.
func TestFleetLearnsNoFalseLimitFromAnOutage(t *testing.T) {
	const per = time.Minute
	fleetTest(t, fleetAPI(mock.RetryAfterOnly, 40, per), func(r *fleetRig) {
		clients := r.start(4)
		r.meet(clients)
		r.store.Fail(memstore.Down)
		r.expectTime("four windows' worth apart", r.run(clients, 38, 1), 3*per, 4*per)
		r.store.Flush()
		r.store.Fail(memstore.None)
		r.expectTime("three more together", r.run(clients, 30, 1), 2*per, 4*per)
	})
}

func TestFleetKeepsToItsShareAndRejoinsWithoutABurst(t *testing.T) {
	for name, c := range map[string]struct {
		headers mock.Headers
		option  politely.Option
	}{
		"reported": {headers: mock.XRateLimit},
		"window":   {mock.Bare, fleetLimit(48, time.Hour)},
		"bucket":   {mock.Bare, politely.WithLimits(politely.TokenBucket(48, time.Hour, 48))},
	} {
		for _, flush := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " flush ", flush), func(t *testing.T) {
				fleetTest(t, fleetAPI(c.headers, 48, time.Hour), func(r *fleetRig) {
					clients := r.start(4, c.option)
					r.meet(clients)
					r.store.Fail(memstore.Down)
					r.run(clients, 9, 1) // Of the 40 that are left, each has 10.
					if flush {
						r.store.Flush()
					}
					r.store.Fail(memstore.None)
					time.Sleep(time.Second)
					for _, c := range clients {
						r.drain(c)
						time.Sleep(time.Second)
					}
					r.expect("requests in all", r.mock.Counts().Accepted, 44, 48)
					r.expectRefusals(0)
					r.expect("recoveries told", len(r.told(politely.EventStoreRecovered)), 1, 4)
				})
			})
		}
	}
}

func TestFleetCarriesAPauseBackToTheStore(t *testing.T) {
	for _, headers := range []mock.Headers{mock.RetryAfterOnly, mock.XRateLimit} {
		fleetTest(t, fleetAPI(headers, 1, time.Hour), func(r *fleetRig) {
			r.run([]*http.Client{r.mock.Client()}, 1, 1) // Someone else spends the budget.
			r.store.Fail(memstore.Down)
			refused := r.start(1)[0]
			r.drain(refused)
			r.store.Fail(memstore.None)
			for range 2 {
				time.Sleep(time.Second)
				r.drain(refused)
			}
			r.drain(r.start(1)[0])
			r.expectRefusals(1)
		})
	}
}

func TestFleetRepairsAStoreThatWentBack(t *testing.T) {
	fleetTest(t, fleetUnlimited, func(r *fleetRig) {
		clients := r.start(1, fleetLimit(10, time.Hour))
		r.run(clients, 1, 1)
		key, snapshot := r.stored()
		time.Sleep(time.Second)
		r.run(clients, 7, 1)
		r.store.Set(key, snapshot)
		r.expect("requests after a failover", r.drain(clients[0]), 2, 2)
	})
}

// What the store has lost and what was spent since must add up, and the loss must be noticed although
// the record is newer than the write that it lacks.
func TestFleetRepairsAStoreThatAnotherWroteToFirst(t *testing.T) {
	for kind, limit := range map[string]politely.Option{
		"window": fleetLimit(10, time.Hour), "bucket": politely.WithLimits(politely.TokenBucket(1, time.Hour, 10)),
	} {
		for _, c := range []struct {
			name                  string
			flush, stranger, down bool
			rest                  time.Duration
		}{
			{name: "an older copy"},
			{name: "a copy from before it joined", stranger: true},
			{name: "an older copy, long before it returns", rest: 5 * time.Minute},
			{name: "an older copy after an outage", down: true},
			{name: "a flush", flush: true},
		} {
			t.Run(kind+" "+c.name, func(t *testing.T) {
				fleetTest(t, fleetUnlimited, func(r *fleetRig) {
					clients := r.start(3, limit)
					spender, first := clients[:1], clients[1:2]
					if c.stranger {
						r.run(clients[2:], 1, 1)
					} else {
						r.run(spender, 1, 1)
					}
					key, snapshot := r.stored()
					r.run(spender, 4, 1)
					if c.down {
						r.store.Fail(memstore.Down)
					}
					r.run(spender, 1, 1)
					if r.store.Set(key, snapshot); c.flush {
						r.store.Flush()
					}
					r.store.Fail(memstore.None)
					r.run(first, 1, 1)
					time.Sleep(c.rest + time.Second)
					r.run(first, 1, 1)

					r.expect("requests of the one that knows what was lost", r.drain(spender[0]), 2, 2)
					r.expect("requests of the others", r.drain(first[0])+r.drain(clients[2]), 0, 0)
				})
			})
		}
	}
}

func TestFleetRepairsAPauseThatTheStoreLost(t *testing.T) {
	fleetTest(t, fleetAPI(mock.RetryAfterOnly, 2, time.Hour), func(r *fleetRig) {
		clients := r.start(2)
		r.run(clients[:1], 1, 1)
		key, snapshot := r.stored()
		r.drain(clients[0])
		r.store.Set(key, snapshot)
		fetch(r.Context(), clients[1], fleetURL, keyHeader(1)).want(r.T, http.StatusOK)
		r.drain(clients[0])
		r.drain(clients[1])
		r.expectRefusals(1)
	})
}

// A process that was dropped for its silence cannot tell that from a loss, and must add nothing twice.
func TestFleetCountsNothingTwiceAfterARest(t *testing.T) {
	for _, limit := range []politely.Option{fleetLimit(12, 24*time.Hour), politely.WithLimits(politely.TokenBucket(1, 24*time.Hour, 12))} {
		fleetTest(t, fleetUnlimited, func(r *fleetRig) {
			clients := r.start(3, limit)
			for i := range 9 {
				r.run(clients[i%3:][:1], 1, 1)
				time.Sleep(2 * time.Minute)
			}
			r.expect("requests left", r.drain(clients[0]), 3, 3)
		})
	}
}

func TestFleetSharesCanBeFractions(t *testing.T) {
	const per = 10 * time.Second
	for headers, option := range map[mock.Headers]politely.Option{mock.XRateLimit: nil, mock.RetryAfterOnly: fleetLimit(3, per)} {
		t.Run(fmt.Sprint(headers), func(t *testing.T) {
			fleetTest(t, fleetAPI(headers, 3, per), func(r *fleetRig) {
				clients := r.start(8, option)
				r.meet(clients)
				r.store.Fail(memstore.Down)
				took := r.run(clients, 6, 1)
				r.expectTime("16 windows' worth", took, 15*per, 32*per)
				r.expectRefusals(len(clients))
			})
		})
	}
}

func TestFleetSizeGivesTheShareOfANewcomer(t *testing.T) {
	for want, option := range map[int]politely.Option{40: nil, 10: politely.WithFleetSize(4)} {
		fleetTest(t, fleetUnlimited, func(r *fleetRig) {
			r.store.Fail(memstore.Down)
			r.expect("requests", r.drain(r.start(1, fleetLimit(40, time.Hour), option)[0]), want, want)
		})
	}
}

func TestFleetSharesSlotsDuringAnOutage(t *testing.T) {
	fleetTest(t, fleetCappedAPI(8), func(r *fleetRig) {
		clients := r.start(4, politely.WithLimits(politely.Concurrent(8)))
		r.meet(clients)
		r.store.Fail(memstore.Down)
		r.run(clients, 10, 4)
		r.expectRefusals(0)
	}, mock.WithLatency(time.Second, 2*time.Second))
}

// A request that is answered during an outage, and whose body is closed after it, must not stay
// on the store's books as unanswered.
func TestFleetSettlesWhatSpansAnOutage(t *testing.T) {
	fleetTest(t, fleetUnlimited, func(r *fleetRig) {
		clients := r.start(1, politely.WithLimits(politely.Concurrent(1), politely.FixedWindow(1, 10*time.Second)))
		time.AfterFunc(10*time.Millisecond, func() { r.store.Fail(memstore.Down) })
		body, err := r.open(r.Context(), clients[0])
		if err != nil {
			r.Fatal(err)
		}
		time.Sleep(time.Second)
		r.store.Fail(memstore.None)
		time.Sleep(time.Second)
		body.Close()
		r.expectTime("the next request", r.run(clients, 1, 1), 8*time.Second, 10*time.Second)
	})
}

func TestFleetWaitsForAHungStoreOnce(t *testing.T) {
	fleetTest(t, fleetUnlimited, func(r *fleetRig) {
		r.store.Fail(memstore.Hung)
		clients := r.start(1, politely.WithStoreTimeout(300*time.Millisecond))
		r.expectTime("20 requests", r.run(clients, 20, 1), 700*time.Millisecond, 1500*time.Millisecond)
		if told := r.told(politely.EventStoreFailed); len(told) != 1 || told[0].Origin != "https://api.example.com" || told[0].Err == nil {
			r.Errorf("the hook was told %v, want one failure with its origin and cause", told)
		}
	})
}

func TestFleetCanRequireItsStore(t *testing.T) {
	for _, fault := range []memstore.Fault{memstore.Down, memstore.Hung, memstore.Mute} {
		fleetTest(t, fleetUnlimited, func(r *fleetRig) {
			clients := r.start(1, politely.WithStoreRequired(), fleetLimit(2, time.Minute))
			r.run(clients, 2, 1)
			time.AfterFunc(time.Second, func() { r.store.Fail(fault) })
			var wg sync.WaitGroup
			for i := range 4 { // Two are waiting when it fails, and two come later.
				wg.Go(func() {
					time.Sleep(time.Duration(i/2) * 5 * time.Second)
					if err := r.try(clients[0], time.Hour); !errors.Is(err, politely.ErrStoreUnavailable) {
						r.Errorf("store %s: got %v, want ErrStoreUnavailable", fault, err)
					}
				})
			}
			wg.Wait()
			r.store.Fail(memstore.None)
			r.run(clients, 1, 1)
			r.expect("requests sent", r.mock.Counts().Accepted, 3, 3)
		})
	}
}

func TestFleetLosesNoRequestWithLessTimeThanTheStore(t *testing.T) {
	const timeout = 800 * time.Millisecond
	for name, hangsAt := range map[string]time.Duration{"before it is sent": 0, "while it is in flight": 10 * time.Millisecond} {
		bubble(t, "the store hangs "+name, func(t *testing.T) {
			store := new(memstore.Store)
			client := serve(t, reply{after: 20 * time.Millisecond}).client(politely.WithStore(store))
			client.Timeout = timeout
			if hangsAt == 0 {
				store.Fail(memstore.Hung)
			}
			time.AfterFunc(hangsAt, func() { store.Fail(memstore.Hung) })
			fetch(t.Context(), client, thingsURL).want(t, http.StatusOK).wantTook(t, 0, timeout*3/4)
			time.Sleep(2 * time.Second) // The update may take its timeout to end.
		})
	}
}

// A pickyStore cannot use the keys of one host.
type pickyStore struct {
	politely.Store
	host string
}

func (s pickyStore) Update(ctx context.Context, key string, change func([]byte, time.Time) ([]byte, time.Duration, error)) error {
	if strings.Contains(key, s.host) {
		return errors.New("permission denied")
	}
	return s.Store.Update(ctx, key, change)
}

func TestFleetKeepsTheFailureOfAKeyToItsOrigin(t *testing.T) {
	const limit, per, broken = 60, 10 * time.Second, "broken.example.com"
	fleetTest(t, fleetAPI(mock.Bare, limit, per), func(r *fleetRig) {
		clients := r.start(2, politely.WithStore(pickyStore{r.store, broken}), fleetLimit(limit, per))
		var wg sync.WaitGroup
		wg.Go(func() {
			for range 50 {
				do(clients[0], sim.Get("https://"+broken, "another key")(0)).want(r.T, http.StatusOK)
				time.Sleep(time.Second)
			}
		})
		r.expectTime("five windows' worth", r.run(clients, 5*limit/2, 4), 4*per, 4*per+per/4)
		wg.Wait()
		r.expectRefusals(0)
		r.expect("failures told", len(r.told(politely.EventStoreFailed)), 1, 1)
		r.expect("recoveries told", len(r.told(politely.EventStoreRecovered)), 0, 0)
	})
}

func TestFleetOutlivesAHookThatPanics(t *testing.T) {
	fleetTest(t, fleetUnlimited, func(r *fleetRig) {
		var panics atomic.Int32
		clients := r.start(1, politely.WithHook(func(_ context.Context, e politely.Event) {
			if e.Kind == politely.EventStoreFailed || e.Kind == politely.EventStoreRecovered {
				panics.Add(1)
				panic("the hook is broken")
			}
		}))
		for _, fault := range []memstore.Fault{memstore.Down, memstore.None} {
			r.store.Fail(fault)
			r.run(clients, 1, 1)
			time.Sleep(time.Minute)
			r.run(clients, 1, 1)
		}
		synctest.Wait()
		r.expect("panics", int(panics.Load()), 2, 2)
	})
}
