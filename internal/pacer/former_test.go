package pacer

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet/old"
	"github.com/politely-go/politely/internal/memstore"
	"github.com/politely-go/politely/internal/queue"
)

func formerly(source digest.ID) *queue.Waiter {
	w := oneSlot()
	w.Alias = &old.Alias{Source: source, Origin: origin}
	return w
}

func TestFormerKeyIsReadOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, new(memstore.Store))
		r.store.Set(storeKey(origin, 8), []byte("junk"))
		for _, source := range []digest.ID{7, 8, 7, 8, 0} {
			r.mustPass(formerly(source))
		}
		if got, want := r.store.Updates(), 5*2+2; got != want {
			t.Errorf("%d updates, want %d", got, want)
		}
	})
}

func TestFormerKeysTakeBoundedMemory(t *testing.T) {
	var f formerKeys
	for source := range digest.ID(10 * maxRemembered) {
		if f.remember(source); !f.known(0) {
			t.Fatal("a key that is in use was forgotten")
		}
	}
	if n := len(f.recent) + len(f.older); n > 2*maxRemembered {
		t.Errorf("%d keys are remembered", n)
	}

	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, new(memstore.Store))
		r.store.Fail(memstore.Down)
		for source := range digest.ID(2 * maxWanted) {
			r.mustPass(formerly(source))
		}
		if n := len(r.replica.lobby.former.wanted); n != maxWanted {
			t.Errorf("%d keys are wanted in an outage, want %d", n, maxWanted)
		}
	})
}

func TestHungStoreHoldsTheLobbyForOneTimeoutAtMost(t *testing.T) {
	for name, c := range map[string]struct {
		required       bool
		deadline, want time.Duration
	}{
		"patient":  {deadline: time.Hour, want: time.Second},
		"hasty":    {deadline: 600 * time.Millisecond, want: 300 * time.Millisecond},
		"required": {required: true, deadline: time.Hour, want: time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, new(memstore.Store))
			r.replica.link.Required = c.required
			r.store.Fail(memstore.Hung)
			ctx, cancel := context.WithTimeout(t.Context(), c.deadline)
			defer cancel()
			w, start := formerly(7), time.Now()
			err := r.Wait(ctx, w, c.deadline, nil)
			if _, failed := errors.AsType[*StoreError](err); failed != c.required || !failed && err != nil || time.Since(start) != c.want {
				t.Errorf("%s: after %v: %v; want an end after %v", name, time.Since(start), err, c.want)
			}
			if err == nil {
				r.answer(w)
			}
		})
	}
}

func TestWaiterThatLeavesTheLobbyTakesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, &memstore.Store{Latency: 100 * time.Millisecond})
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(10*time.Millisecond, cancel)
		if err := r.Wait(ctx, formerly(7), time.Hour, nil); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v, want the context's error", err)
		}
		r.mustPass(formerly(7))
	})
}

// A lostNode fails one key, as a cluster does that has lost one of its nodes.
type lostNode struct {
	Store
	key string
}

func (n lostNode) Update(ctx context.Context, key string, change func([]byte, time.Time) ([]byte, time.Duration, error)) error {
	if key == n.key {
		return memstore.ErrFault
	}
	return n.Store.Update(ctx, key, change)
}

func TestFormerKeyOutOfReachIsNoOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, new(memstore.Store))
		r.replica.link.Store = lostNode{r.store, storeKey(origin, 7)}
		r.mustPass(formerly(7))
		if stored, wanted := len(r.store.Values()), len(r.replica.lobby.former.wanted); stored != 1 || wanted != 1 {
			t.Errorf("%d keys are stored and %d still wanted, want one of each", stored, wanted)
		}
	})
}
