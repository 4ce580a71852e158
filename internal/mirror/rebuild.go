package mirror

import (
	"cmp"
	"slices"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/ledger"
	"github.com/politely-go/politely/internal/scope"
)

// follow draws the consequences of a change to a kind. A ledger that has been told of answers that were
// not its own is never repaired: it is dropped, and built again from those that are.
func (s *State) follow(changed *scope.Kind, change scope.Change, now instant.Time) {
	r := &s.reported
	if change == scope.Unchanged {
		return
	}
	if r.epoch = r.epoch.With(1); change != scope.Rekeyed {
		return
	}
	for k := range r.scope.Kinds() {
		if k.Lead != changed.Lead {
			continue
		}
		regrouped := k.Regroup()
		for id, b := range r.budgets {
			if b.kind == k && (regrouped[id] || k.Budget(&b.witness) != id) {
				delete(r.budgets, id)
			}
		}
		for sample := range k.Samples() {
			if !sample.Omitted() && regrouped[sample.Budget] && r.budgets[sample.Budget] == nil {
				s.rebuild(k, sample.Budget, &sample.Facets, nil)
			}
		}
		for _, t := range s.flights {
			s.redraw(t, k, now)
		}
	}
}

// redraw moves a request in flight to the budget of a kind that it turns out to draw on.
func (s *State) redraw(t *Ticket, k *scope.Kind, now instant.Time) {
	b := s.reported.budgets[k.Budget(&t.facets)]
	i := slices.IndexFunc(t.draws, func(d draw) bool { return d.budget.kind == k && d.budget != b })
	if i < 0 {
		return
	}
	t.draws[i].refund(now)
	if t.draws = slices.Delete(t.draws, i, i+1); b != nil && t.draw(b) == nil {
		t.adopt(b, k.Relate(&t.facets, &b.witness))
	}
}

// rebuild starts the budget with an ID from the last answers that are its own, and from the requests in
// flight that draw on it. pending, if not nil, is one more of those, whose answer is yet to be entered.
func (s *State) rebuild(k *scope.Kind, id digest.ID, witness *facet.Values, pending *Ticket) *budget {
	bucket := k.Bucket()
	b := &budget{id: id, kind: k, ledger: ledger.New(&bucket), witness: *witness}
	put(&s.reported.budgets, id, b)

	type step struct {
		ticket *Ticket
		sample *scope.Sample
	}
	var answered, left []step
	for sample := range k.Samples() {
		if sample.Budget == id && (pending == nil || sample.Serial != s.reported.answers) {
			t := &Ticket{sent: sample.Sent, after: sample.After, weight: 1, facets: sample.Facets}
			if sample.Cost > 0 {
				t.costs = []gate.Cost{{Unit: k.Unit, N: sample.Cost}}
			}
			if answered = append(answered, step{t, sample}); !sample.Omitted() {
				b.witness, b.heard = sample.Facets, sample.Heard
			}
		}
	}
	left = slices.Clone(answered)
	for _, t := range s.flights {
		if k.Budget(&t.facets) == id && !t.forgotten && s.expects(t, k, witness) {
			left = append(left, step{ticket: t})
		}
	}
	if pending != nil {
		left = append(left, step{ticket: pending})
	}
	slices.SortStableFunc(left, func(a, b step) int { return cmp.Compare(a.ticket.after, b.ticket.after) })

	// Each request is entered before the first answer that came after it left.
	leave := func(before int64) {
		for ; len(left) > 0 && left[0].ticket.after < before; left = left[1:] {
			left[0].ticket.adopt(b, k.Relate(&left[0].ticket.facets, &b.witness))
		}
	}
	for _, st := range answered {
		leave(st.sample.Serial)
		s.reported.replay(st.ticket.draw(b), st.sample)
	}
	leave(s.reported.answers + 1)
	return b
}

// expects reports whether a request in flight may well be answered with a kind of budget, as witness was.
func (s *State) expects(t *Ticket, k *scope.Kind, witness *facet.Values) bool {
	c, known := s.reported.scope.Find(&t.facets)
	return !known || slices.Contains(c.Kinds, k) || t.facets.Differ(witness)&^facet.Minor == 0
}

// replay enters an earlier answer in a ledger that is being rebuilt. Any wait is among the pauses.
func (r *reported) replay(d *draw, s *scope.Sample) {
	if s.Omitted() {
		d.count(s.Heard)
		return
	}
	bucket := d.budget.kind.Bucket()
	bucket.Remaining, bucket.Reset = s.Remaining, s.Reset
	a := ledger.Answer{Bucket: &bucket, Clock: &r.clock, Sent: s.Sent, Heard: s.Heard, Free: s.Free && !s.Refused}
	if s.Refused {
		a.Refusal = new(dialect.Refusal)
	}
	d.close()
	d.vouch(s.Remaining)
	d.budget.ledger.Hear(&d.receipt, &a)
}
