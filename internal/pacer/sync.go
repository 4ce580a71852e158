package pacer

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/politely-go/politely/internal/fleet"
	"github.com/politely-go/politely/internal/mirror"
)

const (
	// Nobody tells us of another process's answer, so a waiter that depends on one looks
	// again after minPoll, and less often up to maxPoll while nothing changes.
	minPoll = 10 * time.Millisecond
	maxPoll = 200 * time.Millisecond
	// newerFor is how long a key that a newer release has written is left unread.
	newerFor = 10 * time.Second
)

// syncSoonLocked has the record brought up to date, by a goroutine that ends when it is.
func (p *Pacer) syncSoonLocked() {
	r := p.replica
	r.again = true
	if !r.syncing {
		r.syncing = true
		go p.sync()
	}
}

func (p *Pacer) sync() {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.replica
	for r.again {
		r.again = false
		if p.queue.Len() == 0 && len(r.flights) == 0 && len(r.changes) == 0 {
			p.armLocked(mirror.Never, 0)
			continue
		}
		s := p.shareLocked()
		if s == nil {
			s = p.aloneLocked()
		}
		p.commitLocked(s)
		p.scheduleLocked(s)
	}
	r.syncing = false
}

// shareLocked takes a step in the store, or returns nil. It unlocks while it waits.
func (p *Pacer) shareLocked() *step {
	r := p.replica
	if p.now() < r.newer || !r.link.up(r.key, p.nudge) {
		return nil
	}
	var (
		s       *step
		value   []byte
		corrupt error
	)
	p.mu.Unlock()
	err := r.link.update(r.key, func(old []byte, now time.Time) ([]byte, time.Duration, error) {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.queue.Undo() // We may have been called before, with a value that was stale.
		var err error
		if s, err = p.openLocked(old, now); errors.Is(err, fleet.ErrNewer) {
			return nil, 0, err
		}
		corrupt, r.again = err, false
		p.applyLocked(s)
		if value = old; !s.changed {
			return nil, 0, nil
		}
		value, err = s.record.Encode()
		return value, s.record.TTL(s.now), err
	})
	p.mu.Lock()

	if err != nil {
		p.queue.Undo()
		p.failLocked(err)
		return nil
	}
	if corrupt != nil {
		r.link.report(p.Origin, corrupt)
	}
	if r.newer != 0 {
		r.link.report(p.Origin, nil)
	}
	r.link.note(p.Origin, nil)
	r.value, r.own, r.lineage, r.newer = value, nil, s.record.Lineage, 0
	return s
}

func (p *Pacer) failLocked(err error) {
	r := p.replica
	r.err = &StoreError{err}
	if !errors.Is(err, fleet.ErrNewer) {
		r.link.note(p.Origin, err)
		return
	}
	if r.newer == 0 {
		r.link.report(p.Origin, err)
	}
	r.newer = p.now().Add(newerFor)
}

// A StoreError says that a required store could not be used.
type StoreError struct{ Err error }

func (e *StoreError) Error() string { return "the store is unavailable: " + e.Err.Error() }
func (e *StoreError) Unwrap() error { return e.Err }

// openLocked starts a step from the stored value. If that is missing or corrupt, what
// this process knows takes its place; an error that wraps ErrCorrupt comes with a step.
func (p *Pacer) openLocked(old []byte, storeNow time.Time) (*step, error) {
	r, local := p.replica, p.now()
	record, err := fleet.Decode(old)
	if errors.Is(err, fleet.ErrNewer) {
		return nil, err
	}
	s := &step{record: record}
	if err == nil {
		s.now = record.Now(storeNow)
		if r.own != nil || r.lineage != 0 && r.lineage != record.Lineage {
			record.State.Merge(&r.known().State, local.Add(r.skew).Sub(s.now), s.now)
			if s.changed = true; s.now.Sub(record.Updated) > fleet.Renewal {
				record.Regroup(s.now) // Nobody else got through either.
			}
		}
	} else {
		s.record, s.changed = r.known().Clone(), true
		s.now = max(local.Add(r.skew), s.record.Updated)
		s.record.Restore(rand.Uint64()|1, s.now, storeNow)
	}
	if len(old) == 0 {
		err = nil
	}
	s.skew = s.now.Sub(local)

	if me := s.record.Join(r.member); s.now.Sub(me.Seen) >= fleet.Renewal/2 || s.changed {
		me.Seen, s.changed = s.now, true
	}
	s.changed = s.record.Expire(s.now) || s.changed
	s.record.State.Weight = s.record.Weight(s.now)
	return s, err
}

// aloneLocked takes a step on this process's own copy, keeping to its share.
func (p *Pacer) aloneLocked() *step {
	r := p.replica
	s := &step{record: r.known(), skew: r.skew}
	s.now = max(p.now().Add(r.skew), s.record.Updated)
	if r.own == nil {
		r.own = s.record
		// We will not hear how the others' requests end.
		for id, m := range r.own.Members {
			if id != r.member {
				r.own.Ground(m, nil, s.now)
			}
		}
	}
	r.own.Join(r.member)
	r.own.State.Weight = int64(max(len(r.own.Members), r.link.Size))
	if r.link.Required {
		p.queue.RejectAll()
	}
	p.applyLocked(s)
	return s
}

// scheduleLocked sets the timer for the next step that no request will ask for.
func (p *Pacer) scheduleLocked(s *step) {
	r, now, wake := p.replica, p.now(), mirror.Never
	if s.changed {
		r.poll = 0
	}
	r.poll = min(max(r.poll*3/2, minPoll), maxPoll)
	switch {
	case len(r.changes) > 0:
		wake = now.Add(minPoll)
	case p.queue.Len() > 0 && s.unsure:
		wake = now.Add(r.poll + rand.N(r.poll))
	case p.queue.Len() == 0 && len(r.flights) == 0:
	case r.own != nil:
		wake = now.Add(probeEvery)
	default:
		wake = now.Add(fleet.Renewal / 2)
	}
	if p.queue.Len() > 0 {
		wake = min(wake, s.wake)
	}
	p.armLocked(wake, now)
}
