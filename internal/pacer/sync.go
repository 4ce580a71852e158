package pacer

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/queue"
)

// Nobody tells us of another process's answer, so a waiter that depends on one looks
// again after minPoll, and less often up to maxPoll while nothing changes.
const minPoll, maxPoll = 10 * time.Millisecond, 200 * time.Millisecond

// syncSoonLocked has the next step taken when it is due, by a goroutine that ends when none is.
func (p *Pacer) syncSoonLocked() {
	switch r, now := p.replica, p.now(); {
	case r.syncing:
	case r.due <= now:
		r.syncing = true
		go p.sync()
	default:
		p.armLocked(r.due, now)
	}
}

func (p *Pacer) sync() {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.replica
	for r.due <= p.now() {
		if p.queue.Len() == 0 && len(r.changes) == 0 && r.lobby.empty() && !r.Owes() {
			r.due = instant.Never
			break
		}
		s := p.shareLocked()
		if s == nil {
			s = p.aloneLocked()
		}
		p.commitLocked(s)
	}
	r.syncing = false
	p.armLocked(r.due, p.now())
}

// A step is a [fleet.Step] as the queue consults it.
type step struct {
	*fleet.Step
	// changes is how many of the replica's it has applied.
	changes int
	// taken counts the credits that it took for waiters, by grant, and ahead has those for requests to come.
	taken map[uint64]int
	ahead []batch
	// short has the lanes for which it found too little.
	short map[digest.ID]bool
	// slots is set if a request holds or waits for one. It is not worth resting while a slot is idle.
	slots bool

	wake   instant.Time
	unsure bool
}

// Check implements [queue.Budgets].
func (s *step) Check(r *mirror.Request, ahead int) gate.Verdict {
	v := s.Step.Check(r, ahead)
	if ahead == 0 && !v.Open() {
		s.short[v.Lane], s.slots = true, s.slots || v.Cause == gate.Crowded
	}
	return v
}

// Charge implements [queue.Budgets].
func (s *step) Charge(w *queue.Waiter) {
	w.Grant, w.Ticket.Slot = s.Take(&w.Request)
	s.taken[w.Grant]++
	s.slots = s.slots || w.Ticket.Slot
}

// shareLocked takes a step in the store, or returns nil. It unlocks while it waits.
func (p *Pacer) shareLocked() *step {
	r := p.replica
	if !p.usableLocked() {
		return nil
	}
	var (
		s       *step
		corrupt error
	)
	undo := func() {
		if s != nil {
			s.Undo()
			p.queue.Undo()
			s = nil
		}
	}
	// The update serves many requests, so it ends with none of their contexts.
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	r.called, r.hangUp = p.now(), cancel
	err := p.readFormerLocked(ctx)
	// In a cluster, an old key can be out of reach while ours is not. A timeout is not risked twice.
	if unread := err != nil; !unread || !r.link.Required && ctx.Err() == nil && !errors.Is(err, context.DeadlineExceeded) {
		began := p.now()
		p.mu.Unlock()
		err = r.link.update(ctx, r.key, func(old []byte, now time.Time) ([]byte, time.Duration, error) {
			p.mu.Lock()
			defer p.mu.Unlock()
			r.called = p.now() // A store that is only contended keeps calling.
			undo()             // It may have called before, with a value that was stale.
			opened, err := r.Open(old, now, p.now())
			if opened == nil {
				return nil, 0, err
			}
			s, corrupt = p.applyLocked(opened, unread), err
			return s.Value()
		})
		p.mu.Lock()
		r.grants.trip = p.now().Sub(began)
	}
	r.hangUp = nil

	if err == nil && s == nil {
		err = errors.New("the store did not call the function that changes its value")
	}
	if err != nil {
		if ctx.Err() != nil && errors.Is(err, context.Canceled) {
			err = errTooSlow
		}
		undo()
		p.failLocked(err)
		return nil
	}
	if corrupt != nil {
		r.link.report(p.Origin, corrupt)
	}
	r.link.worked(r.outage, p.Origin)
	r.outage, r.probe.answered = nil, false
	return s
}

// aloneLocked takes a step without the store.
func (p *Pacer) aloneLocked() *step {
	r := p.replica
	size := r.link.Size
	if r.synced == 0 {
		size = max(size, int(r.link.seen.Load()))
	}
	if r.err == nil {
		r.err = &StoreError{errTooSlow} // Another key has timed out, and ours has yet to answer.
	}
	r.changes = append(r.changes, r.grants.revoke(instant.Never)...)
	if r.link.Required {
		r.lobby.admit(&p.queue, true)
		p.queue.RejectAll()
	}
	return p.applyLocked(r.Alone(size, p.now()), true)
}

// applyLocked gives a step all that is pending, and runs a round of the queue on it. With unread set,
// waiters do not wait for their keys of format 1.
func (p *Pacer) applyLocked(opened *fleet.Step, unread bool) *step {
	r := p.replica
	s := &step{Step: opened, taken: make(map[uint64]int), short: make(map[digest.ID]bool)}
	r.due = instant.Never
	r.lobby.admit(&p.queue, unread)
	r.lobby.inherit(opened)
	s.catchUp(r.changes, &p.queue)
	r.changes = append(r.changes, r.grants.review(opened)...)
	s.catchUp(r.changes, &p.queue)
	if p.queue.Len() == 0 {
		s.Lurk()
	}
	s.wake, s.unsure = p.queue.Round(s, s.Now())
	r.grants.renew(s)
	return s
}

// catchUp applies those of the changes that the step has not had.
func (s *step) catchUp(changes []*change, q *queue.Queue) {
	for _, c := range changes[s.changes:] {
		if c.Change != nil {
			s.Apply(c.Change)
		}
		if c.answered {
			q.Recall(c.key)
		}
	}
	s.changes = len(changes)
}

// commitLocked makes a step final, and sets the time of the next.
func (p *Pacer) commitLocked(s *step) {
	r, now := p.replica, p.now()
	s.Commit()
	if r.synced = now; !r.Apart() {
		r.link.seen.Store(int64(r.Size()))
	}
	p.finishLocked(s.changes)
	busy := s.changes+len(s.taken) > 0
	p.queue.Commit(now, func(w *queue.Waiter) { s.taken[w.Grant]-- })
	for grant, n := range s.taken {
		if n > 0 { // Their waiters left just as they were charged.
			r.changes = append(r.changes, &change{Change: fleet.Return(grant, n)})
			r.stepBy(now)
		}
	}
	r.grants.commit(s, now)
	r.lobby.commit()
	for _, w := range r.lobby.waiters() {
		p.receiveLocked(w, now)
	}
	r.stepBy(p.nextLocked(s, busy, now))

	state, skew := r.State()
	p.noteLocked(state)
	p.weighLocked(state, now.Add(skew))
}

// nextLocked returns when to take the next step that no request will ask for.
func (p *Pacer) nextLocked(s *step, busy bool, now instant.Time) instant.Time {
	r := p.replica
	if busy || now >= r.opens {
		r.poll = 0
	}
	r.opens = s.wake
	r.poll = min(max(r.poll*3/2, minPoll, r.grants.lap()/4), maxPoll)
	next := r.grants.ends()
	switch {
	case p.queue.Len() == 0 && !r.Owes():
	case r.Apart():
		next = now.Add(probeEvery)
	default:
		next = min(next, now.Add(fleet.Renewal))
	}
	if p.queue.Len() > 0 {
		if s.unsure {
			s.wake = min(s.wake, now.Add(r.poll+rand.N(r.poll)))
		}
		next = min(next, max(s.wake, r.grants.rested))
	}
	return next
}
