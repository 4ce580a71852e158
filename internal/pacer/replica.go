package pacer

import (
	"fmt"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/fleet"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/queue"
)

// A replica is one process's side of a shared record. The pacer's lock guards it.
//
// Requests do not call the store themselves. They leave changes here, and one goroutine
// at a time applies all that have gathered, so that contention for the record grows with
// processes and not with goroutines.
type replica struct {
	link   *Link
	key    string
	member uint64

	// flights are our requests that are charged and not yet released. They are the truth
	// that the record is brought in line with, whatever has happened to it.
	flights    map[uint64]*flight
	lastFlight uint64
	changes    []*change
	// news waits for a request that ends, to be told through it.
	news []Status

	// value is the record as last seen in the store, and own the copy that stands in for
	// it during an outage.
	value   []byte
	own     *fleet.Record
	lineage uint64
	// skew is how much more the record's clock reads than the pacer's.
	skew   time.Duration
	synced mirror.Time
	// newer is a time until which the key is left to a newer release.
	newer mirror.Time
	// err is why a required store last failed.
	err error

	syncing, again bool
	poll           time.Duration
}

const maxNews = 32

func newReplica(link *Link, origin string, id mirror.ID) *replica {
	return &replica{
		link: link, member: link.id(), flights: make(map[uint64]*flight),
		key: fmt.Sprintf("%s#%016x", origin, uint64(id)),
	}
}

type flight struct {
	request mirror.Request
	settled bool
}

// A change is something to do to the record: settle a flight, release it, or any other.
type change struct {
	flight  uint64
	outcome *mirror.Outcome
	release bool
	apply   func(*mirror.State, mirror.Time)

	news []Status
	done chan struct{}
}

// known returns what this process knows of the record. Unless that is own, it is a copy.
func (r *replica) known() *fleet.Record {
	if r.own != nil {
		return r.own
	}
	if record, err := fleet.Decode(r.value); err == nil {
		return record
	}
	return new(fleet.Record)
}

// settleShared is Settle for a pacer with a store. A request that keeps its slot does not
// wait: if its body is short, settling and releasing then take one update between them.
func (p *Pacer) settleShared(w *queue.Waiter, o *mirror.Outcome, release bool) []Status {
	outcome := *o
	outcome.Buckets = slices.Clone(o.Buckets)
	if o.Request != nil {
		request := *o.Request
		outcome.Request = &request
	}
	c := &change{flight: w.Flight, outcome: &outcome, release: release}
	if release {
		return p.submit(c)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.replica.changes = append(p.replica.changes, c)
	if now := p.now(); len(p.replica.changes) == 1 {
		p.armLocked(now.Add(minPoll), now)
	}
	return nil
}

// submit has a change applied, and waits for that. It returns the limits that were news.
func (p *Pacer) submit(c *change) []Status {
	c.done = make(chan struct{})
	p.mu.Lock()
	p.replica.changes = append(p.replica.changes, c)
	p.syncSoonLocked()
	p.mu.Unlock()
	<-c.done
	return c.news
}

// A step is one attempt to bring a record up to date.
type step struct {
	record  *fleet.Record
	now     mirror.Time // on the record's clock
	skew    time.Duration
	changes []*change
	news    []Status
	changed bool
	wake    mirror.Time // on the pacer's clock
	unsure  bool
}

// applyLocked applies all that is pending to a record, and runs a round of the queue on it.
func (p *Pacer) applyLocked(s *step) {
	r, state := p.replica, &s.record.State
	me := s.record.Join(r.member)
	s.changes = r.changes
	s.changed = p.reconcileLocked(s, me) || s.changed || len(s.changes) > 0

	for _, c := range s.changes {
		t := me.Flights[c.flight]
		switch {
		case c.apply != nil:
			c.apply(state, s.now)
		case t != nil && c.outcome != nil:
			s.news = append(s.news, p.statuses(state.Settle(t, c.outcome, s.now), s.now)...)
		}
		if t != nil && c.release {
			state.Release(t, s.now)
			delete(me.Flights, c.flight)
		}
	}

	p.view = view{state: state, now: s.now, skew: s.skew, charged: func(w *queue.Waiter) {
		r.lastFlight++
		ticket := w.Ticket
		ticket.Meters, ticket.Budgets = slices.Clone(ticket.Meters), slices.Clone(ticket.Budgets)
		w.Flight, me.Flights[r.lastFlight], s.changed = r.lastFlight, &ticket, true
	}}
	s.wake, s.unsure = p.queue.Round(&p.view, s.now.Add(-s.skew))
	p.view = view{}
	s.record.Updated = s.now
}

// reconcileLocked makes the record's list of our flights agree with our own. They differ
// after an outage, an expired lease, or a waiter that left just as it was charged.
func (p *Pacer) reconcileLocked(s *step, me *fleet.Member) (changed bool) {
	r := p.replica
	changed = s.record.Ground(me, func(id uint64) bool { return r.flights[id] != nil }, s.now)
	for id, f := range r.flights {
		if me.Flights[id] != nil {
			continue
		}
		t := new(mirror.Ticket)
		s.record.State.Charge(&f.request, t, s.now)
		if f.settled {
			s.record.State.Settle(t, &mirror.Outcome{}, s.now)
		}
		me.Flights[id], changed = t, true
	}
	return changed
}

// commitLocked makes a step final.
func (p *Pacer) commitLocked(s *step) {
	r, now := p.replica, p.now()
	r.skew, r.synced = s.skew, now
	r.changes = slices.Clone(r.changes[len(s.changes):])
	r.news = append(r.news, s.news[:min(len(s.news), maxNews-len(r.news))]...)
	for _, c := range s.changes {
		if f := r.flights[c.flight]; c.release {
			delete(r.flights, c.flight)
		} else if f != nil {
			f.settled = true
		}
		if c.done != nil {
			if c.release {
				c.news, r.news = r.news, nil
			}
			close(c.done)
		}
	}
	p.queue.Commit(now, func(w *queue.Waiter) { r.flights[w.Flight] = &flight{request: w.Request} })
	p.resizeLocked(2*len(r.value) + pacerBytes)
}
