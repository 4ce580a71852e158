package test

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/memstore"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/mock"
)

func TestFleetSharesOneBudget(t *testing.T) {
	slow.Only(t)
	const per = time.Minute
	bucket := mock.Rule{Name: "limit", Algorithm: mock.TokenBucket, N: 40, Per: per}
	for name, c := range map[string]struct {
		api    mock.API
		option politely.Option
	}{
		"reported window": {api: fleetAPI(mock.XRateLimit, 40, per)},
		"reported epoch":  {api: fleetAPI(mock.XRateLimitEpoch, 40, per)},
		"reported bucket": {api: mock.Generic(mock.Dialect{}, bucket)},
		"declared window": {fleetAPI(mock.Bare, 40, per), fleetLimit(40, per)},
		"declared bucket": {mock.Generic(mock.Dialect{Headers: mock.Bare}, bucket), politely.WithLimits(politely.TokenBucket(40, per, 40))},
	} {
		t.Run(name, func(t *testing.T) {
			fleetTest(t, c.api, func(r *fleetRig) {
				took := r.run(r.start(8, c.option), 15, 4)
				r.expectRefusals(0)
				r.expectTime("three windows' worth", took, 2*per-time.Second, 2*per*100/90)
				r.expect("failures of the store", len(r.told(politely.EventStoreFailed)), 0, 0)
			}, mock.WithSkew(5*time.Minute))
		})
	}
}

func TestFleetSharesAPause(t *testing.T) {
	fleetTest(t, fleetAPI(mock.RetryAfterOnly, 3, time.Minute), func(r *fleetRig) {
		clients := r.start(2)
		r.expect("requests before the refusal", r.drain(clients[0]), 3, 3)
		held, _ := errors.AsType[*politely.RateLimitError](r.try(clients[1], time.Second))
		if held == nil || held.StatusCode != 0 || held.RetryAfter < 58*time.Second {
			r.Errorf("the other process got %v, want to be held for a minute unsent", held)
		}
		r.expectRefusals(1)
	})
}

func TestFleetPauseHoldsAProcessThatHasSeenOnlySuccesses(t *testing.T) {
	fleetTest(t, fleetAPI(mock.RetryAfterOnly, 3, time.Minute), func(r *fleetRig) {
		clients := r.start(2)
		r.run(clients[1:], 1, 1)
		r.expect("requests before the refusal", r.drain(clients[0]), 2, 2)
		r.expect("requests of the other process", r.drain(clients[1]), 0, 0)
		r.expectRefusals(1)
	})
}

func TestFleetSharesFirstContact(t *testing.T) {
	fleetTest(t, fleetAPI(mock.XRateLimit, 1, time.Minute), func(r *fleetRig) {
		var wg sync.WaitGroup
		for _, c := range r.start(8) {
			wg.Go(func() { r.drain(c) })
		}
		wg.Wait()
		r.expect("requests accepted", r.mock.Counts().Accepted, 1, 1)
		r.expectRefusals(0)
	})
}

func TestFleetSharesSlots(t *testing.T) {
	fleetTest(t, fleetCappedAPI(5), func(r *fleetRig) {
		r.run(r.start(4, politely.WithLimits(politely.Concurrent(5))), 10, 4)
		r.expectRefusals(0)
		r.expect("most in flight", r.mock.Counts().PeakInFlight, 4, 5)
	}, mock.WithLatency(time.Second, 2*time.Second))
}

func TestFleetBusyProcessGivesUpASlot(t *testing.T) {
	fleetTest(t, fleetUnlimited, func(r *fleetRig) {
		clients := r.start(2, politely.WithLimits(politely.Concurrent(2)))
		var busy sync.WaitGroup
		busy.Go(func() { r.run(clients[:1], 300, 10) })
		time.Sleep(time.Second)
		r.expectTime("the other process's request", r.run(clients[1:], 1, 1), 0, 2*time.Second)
		busy.Wait()
	})
}

// A fleetPlug is one process's way to the store, which can be pulled.
type fleetPlug struct {
	politely.Store
	pulled chan struct{}
}

func (p fleetPlug) Update(ctx context.Context, key string, change func([]byte, time.Time) ([]byte, time.Duration, error)) error {
	select {
	case <-p.pulled:
		return memstore.ErrFault
	default:
		return p.Store.Update(ctx, key, change)
	}
}

func TestFleetSlotLastsAsLongAsItsProcess(t *testing.T) {
	fleetTest(t, fleetUnlimited, func(r *fleetRig) {
		limit, plug := politely.WithLimits(politely.Concurrent(1)), fleetPlug{r.store, make(chan struct{})}
		body, err := r.open(r.Context(), r.start(1, limit, politely.WithStore(plug))[0])
		if err != nil {
			r.Fatal(err)
		}
		defer body.Close()
		others := r.start(1, limit)
		if err := r.try(others[0], 30*time.Second); !errors.Is(err, politely.ErrRateLimited) {
			r.Errorf("while the slot's owner lived, another got %v, want a rate-limit error", err)
		}
		close(plug.pulled)
		r.expectTime("regaining the slot", r.run(others, 1, 1), 4*time.Second, 7*time.Second)
	})
}

func TestFleetCancelledRequestLeavesNoSlotBehind(t *testing.T) {
	fleetTest(t, fleetUnlimited, func(r *fleetRig) {
		r.store.Latency = 100 * time.Millisecond
		clients := r.start(2, politely.WithLimits(politely.Concurrent(1)))
		ctx, cancel := context.WithCancel(r.Context())
		// By then it has been charged, but the store has not yet confirmed that.
		time.AfterFunc(r.store.Latency+time.Microsecond, cancel)
		if _, err := r.open(ctx, clients[0]); err == nil {
			r.Fatal("the cancelled request succeeded")
		}
		time.Sleep(time.Second)
		r.expectTime("the next request", r.run(clients[1:], 1, 1), 0, time.Second)
	})
}

func TestFleetRestartResumesADailyQuota(t *testing.T) {
	const day = 24 * time.Hour
	for name, c := range map[string]struct {
		headers mock.Headers
		option  politely.Option
	}{"reported": {headers: mock.XRateLimit}, "declared": {mock.Bare, fleetLimit(30, day)}} {
		t.Run(name, func(t *testing.T) {
			fleetTest(t, fleetAPI(c.headers, 30, day), func(r *fleetRig) {
				r.run(r.start(1, c.option), 20, 4)
				time.Sleep(10 * time.Hour)
				r.expect("requests after a restart", r.drain(r.start(1, c.option)[0]), 10, 10)
				time.Sleep(10 * time.Hour)
				r.expect("requests after another", r.drain(r.start(1, c.option)[0]), 0, 0)
				r.expectRefusals(0)
				time.Sleep(2 * day)
				r.expect("keys left once nothing matters", len(r.store.Values()), 0, 0)
			})
		})
	}
}

func TestFleetOutlivesAClockThatIsSetBack(t *testing.T) {
	fleetTest(t, fleetAPI(mock.Bare, 10, 20*time.Second), func(r *fleetRig) {
		time.AfterFunc(5*time.Second, func() { r.store.SetSkew(-100 * time.Hour) })
		r.expectTime("two windows' worth", r.run(r.start(2, fleetLimit(10, 20*time.Second)), 10, 2), 20*time.Second, 24*time.Second)
		r.expectRefusals(0)
	})
}

func TestFleetRebuildsACorruptValue(t *testing.T) {
	fleetTest(t, fleetUnlimited, func(r *fleetRig) {
		clients := r.start(1, fleetLimit(10, time.Hour))
		r.run(clients, 6, 1)
		key, value := r.stored()
		r.store.Set(key, value[:len(value)/2])
		r.run(clients, 1, 1)
		r.expect("requests left for a new process", r.drain(r.start(1, fleetLimit(10, time.Hour))[0]), 3, 3)
		if told := r.told(politely.EventStoreRebuilt); len(told) != 1 || !strings.Contains(told[0].Err.Error(), "corrupt") {
			r.Errorf("the hook was told %v, want one report of a corrupt value", told)
		}
	})
}

func TestFleetLeavesANewerValueAlone(t *testing.T) {
	fleetTest(t, fleetUnlimited, func(r *fleetRig) {
		clients := r.start(2, fleetLimit(24, time.Hour))
		r.run(clients, 1, 1)
		r.run(clients[:1], 2, 1)
		key, old := r.stored()
		newer := []byte("{\"version\":99,\"crc32\":\"other\"}\n?")
		r.store.Set(key, newer)
		r.expect("requests within its share", r.drain(clients[0]), 10, 10)
		if _, value := r.stored(); !bytes.Equal(value, newer) {
			r.Errorf("the value is now %q", value)
		}
		if told := r.told(politely.EventStoreFailed); len(told) != 1 || !strings.Contains(told[0].Err.Error(), "newer") {
			r.Errorf("the hook was told %v, want one report of a newer value", told)
		}

		r.store.Set(key, old)
		time.Sleep(11 * time.Second)
		r.expect("requests after a rollback", r.drain(clients[0]), 0, 0)
		r.expect("recoveries", len(r.told(politely.EventStoreRecovered)), 1, 1)
	})
}

func TestFleetStoresNoCredential(t *testing.T) {
	fleetTest(t, fleetAPI(mock.XRateLimit, 10, time.Minute), func(r *fleetRig) {
		client := r.start(1, politely.WithLimits(politely.Concurrent(5).PerGroup()),
			politely.WithGroupFunc(func(*http.Request) string { return fleetKey }))[0]
		url := "https://" + fleetKey + ":" + fleetKey + "@api.example.com/" + fleetKey + "?api_key=" + fleetKey
		resp, err := client.Do(sim.Get(url, fleetKey)(0))
		if err != nil {
			r.Fatal(err)
		}
		defer resp.Body.Close()
		time.Sleep(time.Second)
		if key, value := r.stored(); strings.Contains(key+string(value), fleetKey) {
			r.Errorf("the credential is in %s = %s", key, value)
		}
	})
}

func TestFleetBatchesUpdates(t *testing.T) {
	fleetTest(t, fleetUnlimited, func(r *fleetRig) {
		r.store.Latency = 10 * time.Millisecond
		clients := r.start(1, politely.WithLimits(politely.Concurrent(1000)))
		r.run(clients, 1, 1)
		r.expect("updates for the first request, which also reads the credential's key of format 1", r.store.Updates(), 3, 3)
		r.run(clients, 10, 1)
		r.expect("updates for 10 requests in turn", r.store.Updates()-3, 20, 20)
		r.run(clients, 400, 200)
		r.expect("updates for 400 requests of 200 workers", r.store.Updates()-23, 4, 40)

		before := r.store.Updates()
		time.Sleep(time.Hour)
		r.expect("updates while idle", r.store.Updates()-before, 0, 0)
	})
}

func TestFleetOptionsAreChecked(t *testing.T) {
	for name, option := range map[string]politely.Option{
		"WithStore": politely.WithStore(nil), "WithStoreTimeout": politely.WithStoreTimeout(0), "WithFleetSize": politely.WithFleetSize(0),
	} {
		fleetTest(t, fleetUnlimited, func(r *fleetRig) {
			if err := r.try(r.start(1, option)[0], time.Second); err == nil || !strings.Contains(err.Error(), name) {
				r.Errorf("got %v, want an error that names %s", err, name)
			}
		})
	}
}

// A guessingStore is one process's side of a store. It first tries a change on the value that it saw last.
type guessingStore struct {
	politely.Store
	seen map[string][]byte
}

func (s guessingStore) Update(ctx context.Context, key string, change func([]byte, time.Time) ([]byte, time.Duration, error)) error {
	return s.Store.Update(ctx, key, func(old []byte, now time.Time) ([]byte, time.Duration, error) {
		if guess := s.seen[key]; guess != nil && !bytes.Equal(guess, old) {
			_, _, _ = change(guess, now) // The guess was wrong.
		}
		value, ttl, err := change(old, now)
		if s.seen[key] = bytes.Clone(value); value == nil {
			s.seen[key] = bytes.Clone(old)
		}
		return value, ttl, err
	})
}

// A laggingTransport delays requests on their way out, and answers on their way back.
type laggingTransport struct {
	http.RoundTripper
	out, back time.Duration
}

func (l laggingTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	time.Sleep(l.out)
	defer time.Sleep(l.back)
	return l.RoundTripper.RoundTrip(req)
}

// The second process takes its credit later than the first, is counted earlier, and is answered later.
// The first enters its answer on a value that lacks all that.
func TestFleetIsNotMisledByAStaleValue(t *testing.T) {
	const limit = 20
	fleetTest(t, fleetAPI(mock.XRateLimit, limit, time.Hour), func(r *fleetRig) {
		start := func(out, back time.Duration) []*http.Client {
			return []*http.Client{politely.Wrap(&http.Client{Transport: laggingTransport{r.mock.Client().Transport, out, back}},
				politely.WithStore(guessingStore{r.store, make(map[string][]byte)}), politely.WithMaxWait(time.Minute))}
		}
		first, second := start(200*time.Millisecond, 0), start(0, 300*time.Millisecond)
		r.run(first, 2, 1)
		var wg sync.WaitGroup
		wg.Go(func() { r.run(first, 1, 1) })
		time.Sleep(50 * time.Millisecond)
		r.run(second, 1, 1)
		wg.Wait()
		for _, b := range first[0].Transport.(*politely.Transport).Budgets() {
			r.expect("credits left", int(b.Remaining), limit-4, limit-4)
		}
	})
}
