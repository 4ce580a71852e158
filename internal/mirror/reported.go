package mirror

import (
	"iter"
	"math"
	"time"

	"github.com/politely-go/politely/internal/cost"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/ledger"
	"github.com/politely-go/politely/internal/scope"
)

// Reported is the budgets that the server reports.
type reported struct {
	scope   scope.Map
	budgets map[digest.ID]*budget
	// clock bounds the server's, and doubted is the last response that seemed too old.
	clock   ledger.Clock
	doubted lag
	// answers counts those that reported a budget, and trip is a recent slow round trip of one.
	answers int64
	trip    time.Duration
	// flows is set once a budget of requests has been found to refill continuously.
	flows bool
	// metered is set once a budget in tokens has been reported.
	metered bool
	// epoch changes when requests that stood alike may no longer, so that they queue anew.
	epoch digest.ID
}

// A budget is one of the server's counters.
type budget struct {
	id     digest.ID
	kind   *scope.Kind
	ledger *ledger.Budget
	// book is nil until a request with a prompt draws on a budget in tokens.
	book *cost.Book
	// witness is the request that was answered on it last, at heard.
	witness facet.Values
	heard   instant.Time
	// partition is the server's key for it, if any.
	partition string
	// sent and done count its requests, of which the latest left at charged. Of those in flight, testing
	// are not known to draw on it.
	sent, done, testing int64
	charged             instant.Time
	// recalled are the requests that it was restored with, of which the kind has no answers.
	recalled []facet.Values
	// foreign is what sent was after the last request that was not surely its own, and vouched how many of
	// its requests the witness's answer has taken into account. While that is less, the count is a guess.
	foreign, vouched int64

	// missed counts the answers in a row that should have reported it and did not. dormant is set once
	// they have shown that its ledger is out of date.
	missed  int
	dormant bool
	// assured is how far sent can go by those answers: a server that reports only its tightest budget
	// says that the others have as much.
	assured int64
}

// A draw is what a request took from one budget.
type draw struct {
	budget   *budget
	receipt  ledger.Receipt
	call     *cost.Call
	relation scope.Relation
	// after is how many of the budget's requests were done when it left.
	after int64
	// past is the hold that it went past, if it was not known to be its own.
	past gate.Hold
}

// of yields the budgets that a request draws on, or may.
func (r *reported) of(v *facet.Values) iter.Seq[*budget] {
	return func(yield func(*budget) bool) {
		if c, _ := r.scope.Find(v); c != nil {
			for _, k := range c.Kinds {
				if b := r.budgets[k.Budget(v)]; b != nil && !yield(b) {
					return
				}
			}
		}
	}
}

// visit calls f with each budget of a request and how that stands to it. It returns the ID of the first
// contact that the request is part of, or 0 if its budgets are known.
func (r *reported) visit(q *query, f func(*budget, scope.Relation)) (contact digest.ID) {
	v := &q.Facets
	c, known := r.scope.Find(v)
	switch {
	case c == nil && q.Key == 0:
		return anonymousContact
	case c == nil:
		return authenticatedContact
	case !known:
		contact = scope.CellID(v)
	case len(c.Kinds) > 0:
		contact = c.Kinds[0].Budget(v)
	}
	for _, k := range c.Kinds {
		if b := r.budgets[k.Budget(v)]; b != nil {
			relation := k.Relate(v, &b.witness)
			if f(b, relation); known || relation == scope.Own {
				contact = 0
			}
		}
	}
	return contact
}

// judge adds the holds of the request's budgets to its verdict, and returns the ID of its contact.
func (r *reported) judge(q *query) (contact digest.ID) {
	return r.visit(q, func(b *budget, relation scope.Relation) {
		d := q.demand(b.kind.Unit)
		h := r.hold(b, q, &d)
		// One that has been refused cannot afford to be wrong again.
		if relation == scope.Untested && q.Refusals > 0 || relation == scope.Own && b.muddled() {
			relation = scope.Likely
		}
		q.Face(b.id)
		q.stands(r.epoch + digest.ID(relation))
		if h.Open() {
			return
		}
		switch {
		case relation == scope.Own && q.Facets.Differ(&b.witness) == 0 && q.Prompt == nil:
			q.stands(q.Facets.Key(facet.All)) // The next witness may be another.
		case relation == scope.Own:
		case relation == scope.Likely || h.Cause == gate.Spaced:
			h = h.Guess()
		case b.testing == 0:
			return // It goes as a scout.
		default:
			// The answers that are on their way will tell as much at no risk.
			h = gate.Precaution(gate.Contact, min(h.Wake, r.overdue(b)), q.Now)
		}
		q.Add(h, b.label(q.Now))
	})
}

// muddled reports whether the ledger may have been told of other budgets' requests, and no answer has
// since found nothing left.
func (b *budget) muddled() bool {
	return b.vouched < b.foreign || b.vouched != math.MaxInt64 && b.kind.Disputed()
}

// hold judges a request. While the budget goes unreported its ledger learns nothing, so the answers
// that left it out come first, and beyond them a dormant one lets requests go one at a time.
func (r *reported) hold(b *budget, q *query, d *gate.Demand) gate.Hold {
	now := q.Now
	switch {
	case b.ledger.Ample(d, now), b.sent < b.assured, b.dormant && b.sent == b.done:
		return gate.Hold{}
	case b.dormant:
		return gate.Precaution(gate.Spent, r.overdue(b), now)
	case q.Prompt != nil && b.book.Known():
		return b.holdPrompt(q.Prompt, d, now)
	}
	return b.ledger.Hold(d, now)
}

// overdue returns when to stop waiting for the answers to a budget's requests.
func (r *reported) overdue(b *budget) instant.Time { return b.charged.Add(max(time.Second, 4*r.trip)) }

// charge takes the request from its budgets, and returns the ID of its contact.
func (r *reported) charge(q *query, t *Ticket) (contact digest.ID) {
	return r.visit(q, func(b *budget, relation scope.Relation) {
		if t.sent < q.Now {
			t.adopt(b, relation)
			return
		}
		d, draw := q.demand(b.kind.Unit), t.open(b, relation)
		if relation != scope.Own {
			draw.past = r.hold(b, q, &d)
		}
		b.ledger.Charge(&draw.receipt, &d, q.Now)
	})
}

// draw returns what the request took from a budget, or nil.
func (t *Ticket) draw(b *budget) *draw {
	for i := range t.draws {
		if t.draws[i].budget == b {
			return &t.draws[i]
		}
	}
	return nil
}

// open adds a draw on b, for the caller to have the ledger fill in.
func (t *Ticket) open(b *budget, relation scope.Relation) *draw {
	t.draws = append(t.draws, draw{budget: b, relation: relation, after: b.done})
	if b.sent, b.charged = b.sent+1, max(b.charged, t.sent); relation == scope.Untested {
		b.testing++
	}
	if relation != scope.Own {
		b.foreign = b.sent
	}
	d := &t.draws[len(t.draws)-1]
	t.bill(d)
	return d
}

// adopt charges a request that is in flight already.
func (t *Ticket) adopt(b *budget, relation scope.Relation) *draw {
	d, draw := t.demand(b.kind.Unit), t.open(b, relation)
	b.ledger.Adopt(&draw.receipt, &d, t.sent)
	return draw
}

// close ends the flight of a draw, for the caller to tell the ledger how.
func (d *draw) close() {
	if d.budget.done++; d.relation == scope.Untested {
		d.budget.testing--
	}
}

// vouch notes that the draw's answer is the latest. One that finds nothing left holds for its own request,
// whatever others were charged.
func (d *draw) vouch(remaining int64) {
	switch {
	case remaining == 0:
		d.budget.vouched = math.MaxInt64
	case d.relation == scope.Own:
		d.budget.vouched = d.after
	default:
		d.budget.vouched = d.after + 1 // It was one of the foreign ones itself.
	}
}

// refund ends a draw that is known not to have counted.
func (d *draw) refund(now instant.Time) {
	d.close()
	d.budget.sent, d.budget.done = d.budget.sent-1, d.budget.done-1
	if d.budget.ledger.Refund(&d.receipt, now); d.call != nil {
		d.budget.book.Cancel(d.call)
	}
}

// count ends a draw that counted, but brought no figures.
func (d *draw) count(now instant.Time) {
	d.close()
	d.budget.ledger.Count(&d.receipt, now)
}

// lose ends a draw that brought no figures, and may have counted.
func (d *draw) lose(now instant.Time) {
	d.close()
	d.budget.ledger.Lose(&d.receipt, now)
}

// scouted reports whether the request went although the budget had no room. Once the stated wait is
// over and only our margin is left, room is no surprise.
func (d *draw) scouted() bool {
	return !d.past.Open() && d.receipt.Probe() && (d.past.Stated == 0 || d.past.Stated > d.receipt.Sent)
}
