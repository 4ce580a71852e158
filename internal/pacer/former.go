package pacer

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet"
	"github.com/politely-go/politely/internal/fleet/old"
)

// formerKeys finds the values that format 1 kept under other keys, which was one for each credential
// where a replica has one for all. Each is read before the first request that belonged to it is judged,
// and is left as it is.
type formerKeys struct {
	// wanted has the keys that are yet to be read, by their IDs. They stay through an outage.
	wanted map[digest.ID]string
	// found has the values that the next step inherits.
	found []*fleet.Former
	// recent and older are the IDs of the keys that were read. One that is forgotten is only read again.
	recent, older map[digest.ID]struct{}
}

const (
	// maxRemembered is how many keys are remembered at least, and maxWanted how many stay wanted
	// when the store fails.
	maxRemembered = 4096
	maxWanted     = 256
	// maxReads is how many keys are read at once, and so in one timeout.
	maxReads = 64
)

// known reports whether a key has been read.
func (f *formerKeys) known(source digest.ID) bool {
	_, recent := f.recent[source]
	_, older := f.older[source]
	if older && !recent {
		f.remember(source)
	}
	return recent || older
}

func (f *formerKeys) remember(source digest.ID) {
	if f.recent == nil || len(f.recent) >= maxRemembered {
		f.recent, f.older = make(map[digest.ID]struct{}), f.recent
	}
	f.recent[source] = struct{}{}
	delete(f.wanted, source)
}

// want has a request's key read, unless it has none or that has been done.
func (f *formerKeys) want(a *old.Alias) {
	if a == nil || a.Source == 0 || f.known(a.Source) {
		return
	}
	if f.wanted == nil {
		f.wanted = make(map[digest.ID]string)
	}
	f.wanted[a.Source] = storeKey(a.Origin, a.Source)
}

// wants reports whether a request's key is yet to be read.
func (f *formerKeys) wants(a *old.Alias) bool { return a != nil && f.wanted[a.Source] != "" }

// limit bounds the keys that are wanted, while they cannot be read.
func (f *formerKeys) limit() {
	maps.DeleteFunc(f.wanted, func(digest.ID, string) bool { return len(f.wanted) > maxWanted })
}

// readFormerLocked reads the keys that are wanted. It unlocks while it waits.
func (p *Pacer) readFormerLocked(ctx context.Context) error {
	r, f := p.replica, &p.replica.lobby.former
	for batch := range slices.Chunk(slices.Sorted(maps.Keys(f.wanted)), maxReads) {
		var wg sync.WaitGroup
		values, times, errs := make([][]byte, len(batch)), make([]time.Time, len(batch)), make([]error, len(batch))
		for i, source := range batch {
			key := f.wanted[source]
			wg.Go(func() {
				errs[i] = r.link.update(ctx, key, func(value []byte, now time.Time) ([]byte, time.Duration, error) {
					values[i], times[i] = bytes.Clone(value), now
					return nil, 0, nil
				})
			})
		}
		p.mu.Unlock()
		wg.Wait()
		p.mu.Lock()
		r.called = p.now()
		for i, source := range batch {
			if errs[i] != nil {
				continue
			}
			f.remember(source)
			if found := fleet.ReadFormer(values[i], source, times[i], r.called); found != nil {
				f.found = append(f.found, found)
			}
		}
		if err := cmp.Or(errs...); err != nil {
			return err
		}
	}
	return nil
}
