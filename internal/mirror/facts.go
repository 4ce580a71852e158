package mirror

import (
	"maps"
	"slices"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/fleet/fact"
	"github.com/politely-go/politely/internal/instant"
)

// Facts returns what s has been told and has spent, without what is in flight. They share no memory with it.
func (s *State) Facts(now instant.Time) fact.Set {
	f := fact.Set{Selector: s.selector}
	s.declared.Save(&f, now)
	s.reported.Save(&f, now)
	s.hidden.Save(&f, now)
	for _, key := range slices.Sorted(maps.Keys(s.accounts)) {
		if a := s.accounts[key]; a.Capped(now) {
			f.Caps = append(f.Caps, fact.Cap{Key: key, N: a.Cap, Until: a.Expires})
		}
	}
	return f
}

// Restore gives a zero State the facts f, which must have been mended. It keeps none of their memory.
func (s *State) Restore(f *fact.Set, now instant.Time) {
	s.selector, s.capped = f.Selector, len(f.Caps) > 0
	s.declared.Restore(f)
	s.reported.Restore(f)
	s.hidden.Restore(f, now)
	for _, c := range f.Caps {
		a := s.accounts.Get(c.Key, now)
		a.Cap, a.Expires = c.N, c.Until
	}
}

// Resume is [State.Charge] for a request that left at sent, perhaps before answers that s has had.
func (s *State) Resume(r *Request, t *Ticket, sent, now instant.Time) {
	left := *r
	left.Even = false // It has had its turn.
	q := s.query(&left, now)
	q.Left = sent
	s.charge(&left, &q, t)
}

// Occupy takes only the slots of a request that has been answered, and leaves t to be released.
func (s *State) Occupy(r *Request, t *Ticket, now instant.Time) {
	plan := declared.Plan{Rules: slices.DeleteFunc(slices.Clone(r.Rules), func(rule declared.Rule) bool { return rule.Kind != declared.Concurrent })}
	q := s.query(r, now)
	*t = Ticket{Key: r.Key, Slot: true, Settled: true, account: s.accounts.Get(r.Key, now)}
	t.Debits, _ = s.declared.Charge(nil, &plan, &r.Caller, q.Demand, declared.Coverage{}, now)
	t.account.Open++
}

// Refund undoes the charge of a request that was never sent. That ends the ticket.
func (s *State) Refund(t *Ticket, now instant.Time) {
	t.account.Open = max(t.account.Open-1, 0)
	s.declared.Refund(t.Debits)
	s.reported.Refund(&t.Claim, now)
	s.hidden.Refund(&t.Stake, t.Claim.Sent, now)
}
