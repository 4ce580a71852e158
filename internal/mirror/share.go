package mirror

import (
	"cmp"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/instant"
)

// The verbs in this file are for a state that replays what a whole fleet has done.

// Resume is [State.Charge] for a request that left at sent, perhaps before answers that s has had.
func (s *State) Resume(r *Request, t *Ticket, sent, now instant.Time) {
	left := *r
	left.Even = false // It has had its turn.
	q := s.query(&left, now)
	s.charge(&q, t, sent)
}

// Occupy takes only the slots of a request that has been answered, and leaves t to be released.
func (s *State) Occupy(r *Request, t *Ticket, now instant.Time) {
	plan := declared.Plan{Rules: slices.DeleteFunc(slices.Clone(r.Rules), func(rule declared.Rule) bool { return rule.Kind != declared.Concurrent })}
	q := s.query(r, now)
	*t = Ticket{Key: r.Key, Slot: true, Settled: true}
	t.debits, _ = s.declared.Charge(nil, &plan, &r.Caller, q.demand, declared.Coverage{}, now)
	for _, slots := range s.quotas[capsID(&r.Facets)] {
		slots.charge(t, new(q.demand(dialect.Concurrent)), now)
	}
}

// Refund undoes the charge of a request that was never sent. That ends the ticket.
func (s *State) Refund(t *Ticket, now instant.Time) {
	s.land(t)
	s.declared.Refund(t.debits)
	s.quotas.settle(t, false, now)
	s.contacts.leave(t.contact)
	for i := range t.draws {
		t.draws[i].refund(now)
	}
	t.budget.Unsend(&t.refusals)
	s.failures.Unsend(&t.failures)
	t.debits = nil
	s.Release(t, now)
}

// Reweigh makes the slots of a request in flight count as [State.Weight] now says.
func (s *State) Reweigh(t *Ticket) { s.declared.Reweigh(t.debits, s.Weight) }

// Turn returns when r may go as far as the other processes are concerned, for the one with
// the given place among [State.Weight].
//
// Where a limit has less than one request for each, their shares average out, but all would
// spend theirs at the same moment. So they take turns by the clock. They must agree on the length of
// a turn, so that comes from common, the state as they last shared it, if it knows the budget.
func (s *State) Turn(r *Request, common *State, place int64, now instant.Time) instant.Time {
	reported := cmp.Or(common.reported.gap(&r.Facets, s.Weight), s.reported.gap(&r.Facets, s.Weight))
	turn := max(s.declared.Gap(r.Plan, &r.Caller, s.Weight), reported)
	if turn == 0 {
		return now
	}
	// A request leaves early in a turn that is a little long, which allows for network delay.
	const timerSlack = 50 * time.Millisecond
	turn += turn / 4
	into := now % instant.Time(turn)
	ahead := (place - int64(now)/int64(turn)%s.Weight + s.Weight) % s.Weight
	if ahead == 0 && time.Duration(into) > max(turn/10, timerSlack) {
		ahead = s.Weight
	}
	return max(now, (now - into).Add(instant.Scale(turn, float64(ahead))))
}

// gap returns the longest time for each request among a request's budgets of fewer than n, or 0.
func (r *reported) gap(v *facet.Values, n int64) (gap time.Duration) {
	for b := range r.of(v) {
		if size := b.ledger.Status(0).Limit; b.kind.Unit == dialect.Requests && size < n {
			// Copies that differ by an answer or two must come to the same.
			period := b.ledger.Period()
			gap = max(gap, cmp.Or(period.Round(time.Second), period)/time.Duration(size))
		}
	}
	return gap
}
