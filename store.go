package politely

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/politely-go/politely/internal/attempt"
	"github.com/politely-go/politely/internal/fleet"
	"github.com/politely-go/politely/internal/pacer"
)

// A Store holds the budgets that the processes of a fleet share. It needs to know nothing
// of pacing: it updates opaque values atomically. Packages filestore and redisstore each have
// one, and package storetest checks your own. A Store must be safe for concurrent use.
type Store interface {
	// Update calls change with the value of key, empty if there is none, and the time on
	// the store's clock, which is the fleet's common time. It replaces the value with the
	// one that change returns, to expire after ttl, which is positive. No other update of
	// key, from any process, may come in between.
	//
	// A key is printable text, and a value is any bytes but never empty.
	//
	// If change returns a nil value, nothing is written. If it returns an error, nothing is
	// written and Update returns that error. In every case, what the last call of change
	// was given must have been the current value.
	//
	// So Update may call change several times, one after another, as an optimistic store
	// does. Only the last call counts. change does not keep or modify its slices.
	//
	// Update must return soon after ctx ends, and never call change after returning. After
	// an error that is not from change, the write may or may not have happened.
	Update(ctx context.Context, key string, change func(old []byte, now time.Time) (value []byte, ttl time.Duration, err error)) error
}

// ErrStoreUnavailable says that a request was not sent because its store, which [WithStoreRequired]
// made a condition, could not be used. Test for it with [errors.Is]. It reads
// "politely: the store is unavailable".
var ErrStoreUnavailable = attempt.ErrStoreUnavailable

// WithStore shares all budgets with the other processes that use the same store, so that
// together they behave as one client. Give them all the same limits and profiles. By
// default budgets are kept in memory, by each transport for itself.
//
// While the store fails, each process keeps to its share of the budgets as it last saw
// them, and limits are best effort. It rejoins by itself.
func WithStore(s Store) Option {
	return func(c *config) {
		c.reject("WithStore", notNil(s == nil))
		c.store = s
	}
}

// WithStoreTimeout limits each call of the store. One that takes longer starts an outage.
// The default is one second.
func WithStoreTimeout(d time.Duration) Option {
	return func(c *config) {
		if d <= 0 {
			c.reject("WithStoreTimeout", fmt.Errorf("%v is not positive", d))
		}
		c.storeTimeout = d
	}
}

// WithStoreRequired fails requests with [ErrStoreUnavailable] while the store fails. By
// default they go on, within the process's share.
func WithStoreRequired() Option { return func(c *config) { c.storeRequired = true } }

// WithFleetSize says how many processes share the store, at least, so that one that has
// never reached it knows its share. The default is 1: such a process paces alone.
func WithFleetSize(n int) Option {
	return func(c *config) {
		c.reject("WithFleetSize", validCount("size", n))
		c.fleetSize = n
	}
}

// link returns the transport's link to its store, or nil.
func (t *Transport) link() *pacer.Link {
	if t.store == nil {
		return nil
	}
	l := &pacer.Link{Store: t.store, Timeout: t.storeTimeout, Size: t.fleetSize, Required: t.storeRequired}
	if len(t.hooks) > 0 {
		l.Report = func(origin string, err error) {
			e := Event{Kind: EventStoreFailed, Origin: origin, Err: err}
			switch {
			case err == nil:
				e.Kind = EventStoreRecovered
			case errors.Is(err, fleet.ErrCorrupt):
				e.Kind = EventStoreRebuilt
			}
			for _, hook := range t.hooks {
				tell(hook, e)
			}
		}
	}
	return l
}

// tell passes an event of the store to a hook. The goroutine is ours, so no caller could recover from a
// panic: it is logged, as net/http does with a handler's.
func tell(hook func(context.Context, Event), e Event) {
	defer func() {
		if cause := recover(); cause != nil {
			slog.Error("politely: a hook panicked", "event", e.Kind, "panic", cause, "stack", string(debug.Stack()))
		}
	}()
	hook(context.Background(), e)
}
