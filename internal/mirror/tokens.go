package mirror

import (
	"math"

	"github.com/politely-go/politely/internal/cost"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/llm"
	"github.com/politely-go/politely/internal/trouble"
)

// A bill is a request's entry in the book of one budget in tokens.
type bill struct {
	book *cost.Book
	call *cost.Call
}

// Metered reports whether the server has reported a budget in tokens. Until it has, the size of a
// request's prompt makes no difference.
func (s *State) Metered() bool { return s.reported.metered }

// Meters reports whether the outcome makes its origin [State.Metered].
func (o *Outcome) Meters() bool {
	for i := range o.Buckets {
		if dialect.InTokens(o.Buckets[i].Unit) {
			return true
		}
	}
	return false
}

// declaredDemand returns what the request asks of a declared limit in a unit.
func (q *query) declaredDemand(unit string) gate.Demand {
	d := q.demand(unit)
	if q.Prompt != nil && !d.Stated && dialect.InTokens(unit) {
		d.Cost, d.Stated = max(cost.Booking(q.Prompt, unit), 1), true
	}
	return d
}

// bill enters a request in the book of the draw's budget, if it has a prompt and that counts tokens.
func (t *Ticket) bill(d *draw) {
	b := d.budget
	if t.prompt == nil || d.call != nil || !dialect.InTokens(b.kind.Unit) {
		return
	}
	if b.book == nil {
		b.book = new(cost.Book)
	}
	var stated int64
	if demand := t.demand(b.kind.Unit); demand.Stated {
		stated = demand.Cost
	}
	d.call = b.book.Open(t.prompt, stated, t.sent)
	t.bills = append(t.bills, bill{b.book, d.call})
}

// holdPrompt judges a request by the size of its prompt. That is a guess, unless the ledger agrees on
// what was stated: the request's cost, or that nothing is left.
func (b *budget) holdPrompt(p *llm.Prompt, d *gate.Demand, now instant.Time) gate.Hold {
	if d.Ahead > 0 {
		return gate.Hold{} // What those ahead will get back is unknown.
	}
	h := b.book.Hold(p, d, now)
	if !h.Open() && b.sent == b.done && (d.Stated || b.vouched == math.MaxInt64) && !b.book.Owed(now) {
		h.Sure = min(b.ledger.Hold(d, now).Sure, h.Wake)
	}
	return h
}

// hearTokens enters what an answer says of a budget in its book, if the request has a prompt. It reports
// whether the budget may be too low for it now, or too small for it ever.
func (a *answer) hearTokens(d *draw, bucket *dialect.Bucket) (low, small bool) {
	if a.bill(d); d.call == nil {
		return false, false
	}
	r := cost.Reading{Limit: bucket.Limit, Remaining: bucket.Remaining, Window: bucket.Window, Refused: a.Refusal != nil}
	if bucket.Reset.Stated() {
		r.Reset = max(bucket.Reset.Until(a.Date)+bucket.Reset.Grain, 1)
	}
	book := d.budget.book
	if book.Hear(d.call, r, a.now); !r.Refused {
		return false, false
	}
	small = bucket.Limit > 0 && book.TooLarge(d.call, cost.Booking(a.prompt, bucket.Unit))
	return !book.Full(d.call) && book.Explains(d.call), small
}

// closeBills enters the usage of a request that has ended. An overload that its stream told of is a
// failure of the host, and so the stream's header was too early to end a pause by.
func (s *State) closeBills(t *Ticket, now instant.Time) {
	for _, b := range t.bills {
		b.book.Close(b.call, &t.Usage, now)
	}
	if t.Usage.Overloaded || t.probing {
		a := trouble.Answer{Attempt: t.failures, Target: failureTarget(&t.facets), Heard: now}
		if t.Usage.Overloaded {
			a.Symptom, s.limited = trouble.Refused, true
		}
		s.failures.Settle(&a)
	}
}
