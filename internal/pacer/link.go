package pacer

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

// A Store updates opaque values atomically. politely.Store has the contract.
type Store interface {
	Update(ctx context.Context, key string, change func(old []byte, now time.Time) (value []byte, ttl time.Duration, err error)) error
}

// A Link is a transport's connection to its store. Each key fails and recovers by itself, since a store
// can have one file that is unreadable or one node that is down. The link only joins their reports, and
// spares the others a timeout that one has just had.
type Link struct {
	Store Store
	// Timeout limits each call of the store.
	Timeout time.Duration
	// Size is the least size of the fleet to assume during an outage.
	Size int
	// Required fails requests during an outage, in place of pacing them by a share.
	Required bool
	// Report, if not nil, is told of trouble with the store, and with a nil error that
	// an outage is over. It is called from a goroutine that holds up nothing else.
	Report func(origin string, err error)

	// seen is the size of the fleet at the latest update, for budgets that are first met
	// during an outage.
	seen atomic.Int64
	// hung is set from an update that timed out until one that works.
	hung atomic.Bool

	mu sync.Mutex
	// latest is the outage of the keys that have failed since an update last worked.
	latest   *outage
	reported chan struct{} // closed when the latest report has been made
}

// An outage is failures that are reported as one.
type outage struct{ over bool }

// A StoreError says that the store could not be used.
type StoreError struct{ Err error }

func (e *StoreError) Error() string { return "the store is unavailable: " + e.Err.Error() }
func (e *StoreError) Unwrap() error { return e.Err }

// newMember returns a number by which the fleet can know a replica.
func newMember() uint64 { return rand.Uint64() | 1 }

func (l *Link) update(ctx context.Context, key string, change func([]byte, time.Time) ([]byte, time.Duration, error)) error {
	ctx, cancel := context.WithTimeout(ctx, l.Timeout)
	defer cancel()
	return l.Store.Update(ctx, key, change)
}

// failed notes that a key could not be used, and returns the outage that this is part of. was is the one
// that the key has been in, if any.
func (l *Link) failed(was *outage, origin string, err error) *outage {
	l.mu.Lock()
	defer l.mu.Unlock()
	if was != nil && !was.over {
		return was
	}
	if errors.Is(err, context.DeadlineExceeded) {
		l.hung.Store(true)
	}
	if l.latest == nil {
		l.latest = new(outage)
		l.reportLocked(origin, err)
	}
	return l.latest
}

// worked notes that a key was updated, which ends the outage that it was in, if any.
func (l *Link) worked(was *outage, origin string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hung.Store(false)
	if l.latest = nil; was != nil && !was.over {
		was.over = true
		l.reportLocked(origin, nil)
	}
}

func (l *Link) report(origin string, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.reportLocked(origin, err)
}

// reportLocked reports in order, but apart from the caller: the hook may send a request,
// which would wait for the very goroutine that is reporting.
func (l *Link) reportLocked(origin string, err error) {
	if l.Report == nil {
		return
	}
	previous, done := l.reported, make(chan struct{})
	l.reported = done
	go func() {
		defer close(done)
		if previous != nil {
			<-previous
		}
		l.Report(origin, err)
	}()
}
