package scope

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/ledger"
)

// Reported is the budgets that one origin reports, and who draws on which. The zero value knows
// nothing and is ready to use.
type Reported struct {
	// Clock bounds the server's.
	Clock ledger.Clock

	// The tables stay empty for as long as the server has reported no budget.
	cells map[facet.Values]*cell
	index facet.Index[*cell]
	kinds map[digest.ID]*kind
	// latest is the cell that was looked up last, which the next request is likely to be of.
	latest *cell

	contacts map[digest.ID]*Contact
	met      digest.ID // the kinds of caller that the host has answered

	flights []*Claim
	trip    time.Duration // a recent slow round trip
	serial  digest.ID     // of the latest budget
	// epoch changes when requests that shared a budget have parted, so that they queue anew.
	epoch digest.ID
	// found are the facets that budgets have been seen to be divided by.
	found facet.Set
	// ignored are the minor facets that divide no budget. Requests that differ only in those are one
	// cell, and so have a count of their own to be judged by.
	ignored facet.Set

	// tight is set once a budget has been seen to run low, or a cell to change its budgets.
	tight bool

	sweepAt int
	spare   []*cell // swept, and kept so that a new ID does not allocate
}

// A Claim is what one request was charged. It must stay in place until it is settled.
type Claim struct {
	Facets facet.Values
	Costs  []Cost
	Sent   instant.Time
	Weight int64
	// Contact is the first contact that it is part of, or 0.
	Contact digest.ID
	// After is how many requests of its cell were done when it left.
	After int64
	Draws []Draw

	cell  *cell
	index int // among the flights
}

// A Draw is what a request took from one budget.
type Draw struct {
	Budget  digest.ID
	Receipt ledger.Receipt
	// After is how many of the budget's requests were done when it left.
	After int64
	// Presumed is set when its answer tests a facet, and Scout when it went past a hold to do so.
	Presumed, Scout bool

	budget *budget
}

func (c *Claim) draw(b *budget) *Draw {
	for i := range c.Draws {
		if c.Draws[i].budget == b {
			return &c.Draws[i]
		}
	}
	return nil
}

func (c *Claim) demand(unit string) gate.Demand {
	q := Query{Request: &Request{Costs: c.Costs}, Weight: c.Weight}
	return q.Demand(unit)
}

// Any reports whether the server has reported a budget.
func (s *Reported) Any() bool { return len(s.kinds) > 0 }

// plenty is a remainder that leaves time to tell budgets apart before one runs out.
const plenty = 1000

// RunsLow reports whether a bucket makes its origin [Reported.Tight].
func RunsLow(b *dialect.Bucket) bool { return b.Remaining < max(plenty, b.Limit/2) }

// Tight reports whether it has come to matter which budget a request draws on.
func (s *Reported) Tight() bool { return s.tight }

// Found returns the facets that budgets have been seen to be divided by.
func (s *Reported) Found() facet.Set { return s.found }

// find returns the cell whose budgets a request draws on: its own if that is known, and otherwise
// the one most like it, or nil.
func (s *Reported) find(v *facet.Values) (via *cell, known bool) {
	if c := s.lookup(v); c != nil && c.Known {
		return c, true
	}
	return s.index.Nearest(v), false
}

// Judge adds the holds of the request's budgets to its verdict.
func (s *Reported) Judge(q *Query) {
	v := q.Facets
	v.Drop(s.ignored)
	via, known := s.find(&v)
	if !known {
		key := s.contactKey(&v, via)
		if c := s.contacts[key]; c != nil {
			q.Face(key)
			q.Add(c.hold(q.Now), gate.Label{Unit: dialect.Requests, Limit: -1})
		}
	}
	if via == nil {
		return
	}
	for i := range via.links {
		l := &via.links[i]
		b, relation := l.budget, facet.Shared
		if !known || !l.certain() {
			relation = via.relate(&v, l)
		}
		if relation == facet.Apart {
			continue
		}
		d := q.Demand(b.kind.Unit)
		h := b.hold(&d, s.trip, q.Now)
		// There is nothing to find out if its own cell, or one that it belongs with, saw the budget spent.
		scouts := relation == facet.Untested && (l.own.Last.Remaining >= d.Cost || b.kind.Evidence.Relate(b.kind.differ(&v, &via.Facets)) < facet.Likely)
		q.Face(b.ID)
		q.stands(s.epoch.With(digest.ID(relation)))
		if relation == facet.Untested && !scouts {
			q.stands(abstains)
		}
		switch {
		case h.Open() && known && via.overdraws(l, d.Cost):
			q.stands(v.Key(facet.All))
			h = gate.Precaution(gate.Spent, via.Used.Add(overdue(s.trip)), q.Now)
		case h.Open():
			continue
		case scouts && h.Cause != gate.Spaced:
			h = s.holdScout(via.leader(l).budget, &v, h, q.Now)
		case relation != facet.Shared:
			h = h.Guess()
		}
		q.Add(h, b.label())
	}
}

// holdScout judges a request that h holds only if it draws on b, which is untested. It may go,
// unless the answers that are on their way will tell as much at no risk.
func (s *Reported) holdScout(b *budget, v *facet.Values, h gate.Hold, now instant.Time) gate.Hold {
	differ := v.Differ(&b.Witness)
	if differ == 0 || b.presumed < b.kind.Evidence.Scouts(differ) {
		return gate.Hold{}
	}
	return gate.Precaution(gate.Contact, min(h.Wake, b.charged.Add(overdue(s.trip))), now)
}

// Charge takes the request from its budgets, whether or not it fits, and fills in c.
func (s *Reported) Charge(q *Query, c *Claim) {
	c.Facets = q.Facets
	c.Facets.Drop(s.ignored)
	c.Costs, c.Sent, c.Weight, c.Contact, c.Draws = q.Costs, q.Now, q.Weight, 0, c.Draws[:0]
	s.list(c)
	via := s.enrol(c)
	known := via != nil && via.Known
	if !known {
		via = s.index.Nearest(&c.Facets)
		if c.Contact = s.contactKey(&c.Facets, via); c.Contact != 0 {
			s.approach(c.Contact, q.Now)
		}
	}
	if via == nil {
		return
	}
	for i := range via.links {
		l, relation := &via.links[i], facet.Shared
		if !known || !l.certain() {
			relation = via.relate(&c.Facets, l)
		}
		if relation != facet.Apart {
			b, d := l.budget, q.Demand(l.budget.kind.Unit)
			draw := c.open(b, relation)
			if draw.Presumed {
				// Once the stated wait is over and only our margin is left, room is no surprise.
				h := b.hold(&d, s.trip, q.Now)
				draw.Scout = !h.Open() && (h.Stated == 0 || h.Stated > q.Now)
			}
			if q.Left == 0 {
				b.ledger.Charge(&draw.Receipt, &d, q.Now)
			} else {
				b.ledger.Adopt(&draw.Receipt, &d, q.Left)
				c.Sent, c.After, draw.After = q.Left, 0, 0
			}
		}
	}
}

// list adds a claim to the flights.
func (s *Reported) list(c *Claim) {
	c.cell, c.index, s.flights = nil, len(s.flights), append(s.flights, c)
}

// unlist takes a claim out of the flights.
func (s *Reported) unlist(c *Claim) {
	last := len(s.flights) - 1
	s.flights[c.index] = s.flights[last]
	s.flights[c.index].index, s.flights[last] = c.index, nil
	if s.flights = s.flights[:last]; last == 0 && cap(s.flights) > spareCells {
		s.flights = nil
	}
}

// enrol counts a claim in its cell and returns that, or nil while there is no budget to count for.
func (s *Reported) enrol(c *Claim) *cell {
	if c.cell == nil && s.Any() {
		c.cell = s.cell(&c.Facets)
		c.After = c.cell.Done
		c.cell.Sent++
		c.cell.Used = max(c.cell.Used, c.Sent)
	}
	return c.cell
}

// open adds a draw on b, for the caller to have the ledger fill in.
func (c *Claim) open(b *budget, relation facet.Relation) *Draw {
	c.Draws = append(c.Draws, Draw{})
	d := &c.Draws[len(c.Draws)-1]
	d.Budget, d.After, d.Presumed, d.budget = b.ID, b.Done, relation == facet.Untested, b
	if b.Sent, b.charged = b.Sent+1, max(b.charged, c.Sent); relation == facet.Untested {
		b.presumed++
	}
	return d
}

// close ends the flight of a draw.
func (d *Draw) close() {
	if d.budget.Done++; d.Presumed {
		d.budget.presumed--
	}
}

// Windows yields the window, or 0, of each budget of requests that a request is charged to.
func (s *Reported) Windows(facets *facet.Values) iter.Seq[time.Duration] {
	return func(yield func(time.Duration) bool) {
		v := new(facets.Without(s.ignored))
		via, _ := s.find(v)
		if via == nil {
			return
		}
		for i := range via.links {
			b := via.links[i].budget
			if b.kind.Unit == dialect.Requests && !b.Dormant && via.relate(v, &via.links[i]) != facet.Apart && !yield(b.kind.Window) {
				return
			}
		}
	}
}

// Flows reports whether any budget of requests refills continuously.
func (s *Reported) Flows() bool {
	for _, k := range s.kinds {
		if k.Unit == dialect.Requests && slices.ContainsFunc(k.recent, func(b *budget) bool { return b.ledger.Flows() }) {
			return true
		}
	}
	return false
}

// Gap returns the longest time for each request among a request's budgets of fewer than n, or 0.
func (s *Reported) Gap(facets *facet.Values, n int64) (gap time.Duration) {
	v := new(facets.Without(s.ignored))
	if via, _ := s.find(v); via != nil {
		for i := range via.links {
			b := via.links[i].budget
			if k := b.kind; k.Unit == dialect.Requests && k.Limit < n && via.relate(v, &via.links[i]) != facet.Apart {
				// Copies that differ by an answer or two must come to the same.
				period := b.ledger.Period()
				gap = max(gap, cmp.Or(period.Round(time.Second), period)/time.Duration(k.Limit))
			}
		}
	}
	return gap
}
