package mirror

import (
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/ledger"
	"github.com/politely-go/politely/internal/scope"
)

// settleReported enters an answer in the budgets that it reports, and in those that it was charged to.
func (s *State) settleReported(a *answer) {
	var (
		r          = &s.reported
		bucketRoom [2]*dialect.Bucket
		kindRoom   [2]*scope.Kind
	)
	buckets, kinds := r.classify(a, bucketRoom[:0], kindRoom[:0])
	if a.counted = len(buckets) > 0; a.counted {
		r.answers, r.trip = r.answers+1, max(a.now.Sub(a.sent), r.trip-r.trip/8)
	}
	// An error page has no headers even where the route has a budget.
	telling := a.counted || !a.cached && a.Served() && (a.Status < http.StatusBadRequest || len(a.draws) == 0)
	least := int64(-1)
	for i, bucket := range buckets {
		if s.enter(a, kinds[i], bucket); bucket.Unit == dialect.Requests && (least < 0 || bucket.Remaining < least) {
			least = bucket.Remaining
		}
	}
	for i := range a.draws {
		switch d := &a.draws[i]; {
		case d.budget == nil: // It was reported.
		case a.cached || slices.Contains(kinds, d.budget.kind):
			d.refund(a.now)
		case telling:
			s.omit(a, d, least)
		default:
			if d.lose(a.now); d.call != nil && (a.Refusal != nil || a.Status/100 == 4) {
				d.budget.book.Cancel(d.call)
			}
			d.refute(a)
		}
	}
	if telling {
		if c, known := r.scope.Find(&a.facets); known && len(kinds) > 0 && !slices.Contains(c.Kinds, kinds[0]) {
			s.limited = true // Something that has not been looked for may pick the budget.
		}
		r.scope.Learn(&a.facets, kinds)
	}
}

// classify appends each bucket that a ledger can be kept for, and its kind, with the first budget of
// requests first. A limit of 0 marks a refusal for some other reason.
func (r *reported) classify(a *answer, buckets []*dialect.Bucket, kinds []*scope.Kind) ([]*dialect.Bucket, []*scope.Kind) {
	if a.cached || a.Request == nil {
		return buckets, kinds
	}
	var lead *scope.Kind
	for _, requests := range [...]bool{true, false} {
		for i := range a.Buckets {
			b := &a.Buckets[i]
			if (b.Unit == dialect.Requests) != requests || b.Remaining < 0 || b.Limit == 0 || b.Unit == dialect.Concurrent {
				continue
			}
			k := r.scope.Kind(b, lead)
			if j := slices.Index(kinds, k); j < 0 {
				buckets, kinds = append(buckets, b), append(kinds, k)
			} else if b.Remaining < buckets[j].Remaining {
				buckets[j] = b
			}
		}
		if len(kinds) > 0 {
			lead = kinds[0]
		}
	}
	return buckets, kinds
}

// sample returns an answer as a kind keeps it, still without figures.
func (r *reported) sample(a *answer, k *scope.Kind) scope.Sample {
	sample := scope.Sample{
		Facets: a.facets, Sent: a.sent, Heard: a.now, Serial: r.answers, After: a.after, Remaining: -1,
		Refused: a.Refusal != nil, Free: a.Status == http.StatusNotModified || a.Refusal != nil,
	}
	if d := a.demand(k.Unit); d.Stated {
		sample.Cost = d.Cost
	}
	return sample
}

// enter settles a request with one budget that its response reported.
func (s *State) enter(a *answer, k *scope.Kind, bucket *dialect.Bucket) {
	r, free := &s.reported, a.Status == http.StatusNotModified
	sample := r.sample(a, k)
	for i := range a.draws {
		if d := &a.draws[i]; d.budget != nil && d.budget.kind == k {
			sample.Known = d.budget.heard != 0
			sample.Scout = d.scouted() && (bucket.Remaining > 0 || d.past.Sure > a.now)
			d.refute(a)
		}
	}
	divides := k.Divides()
	k.Read(&sample, bucket, a.Date)
	s.follow(k, k.Weigh(&sample, s.flying), a.now)
	k.Observe(&sample)

	b := r.budgets[sample.Budget]
	// A budget for each of a million IDs is no news after the first.
	news := k.Divides()&^divides != 0 || b == nil && (k.Fresh() || k.Divides() == facet.Credential.Set())
	if b == nil {
		b = s.rebuild(k, sample.Budget, &a.facets, a.Ticket)
	}
	d := a.draw(b)
	if d == nil {
		d = a.adopt(b, scope.Own)
	}
	d.close()
	spent := b.ledger.Hear(&d.receipt, &ledger.Answer{
		Bucket: bucket, Clock: &r.clock, Sent: a.sent, Heard: a.now, Refusal: a.Refusal, Jitter: a.Jitter, Free: free, Apart: a.Apart,
	})
	switch low, small := a.hearTokens(d, bucket); {
	case small:
		a.oversized = true
	case spent || low:
		a.explained, a.proved = true, a.proved || low || b.ledger.Served()
		a.raced = b.ledger.Raced()
	}
	d.vouch(bucket.Remaining)
	d.budget, b.witness, b.heard, b.missed, b.dormant, b.assured = nil, a.facets, a.now, 0, false, 0
	b.partition = bucket.Partition
	r.metered = r.metered || dialect.InTokens(k.Unit)
	r.flows = r.flows || b.ledger.Flows() && k.Unit == dialect.Requests
	if news {
		a.news = append(a.news, b.status(a.now))
	}
}

// flying yields the facets of the requests in flight.
func (s *State) flying(yield func(*facet.Values) bool) {
	for _, t := range s.flights {
		if !yield(&t.facets) {
			return
		}
	}
}

// refute takes the evidence of a request that went past the budget's hold, if it was refused.
func (d *draw) refute(a *answer) {
	if b := d.budget; a.Refusal != nil && !d.past.Open() && b.kind.Lead == b.kind {
		b.kind.Refute(&a.facets, &b.witness)
	}
}

// maxMisses is how many successes in a row may lack headers before they count as gone.
const maxMisses = 3

// omit settles a request with a budget that its response left out. least is what remained of those that
// it did report, or -1.
func (s *State) omit(a *answer, d *draw, least int64) {
	r, b := &s.reported, d.budget
	_, known := r.scope.Find(&a.facets)
	// A cell that has reported the budget draws on it, unless its IDs differ in that.
	member := known && (d.relation != scope.Untested || a.counted && b.kind.Spans(&a.facets, &b.witness))
	if !member && (a.counted || d.scouted()) {
		d.refund(a.now)
		s.follow(b.kind, b.kind.Except(&a.facets, &b.witness), a.now)
		return
	}
	if sample := r.sample(a, b.kind); a.counted && !sample.Free && a.Served() {
		d.count(a.now) // The server reported a tighter one.
		b.kind.Observe(&sample)
	} else {
		d.lose(a.now) // Headers are missing from some pages that count.
	}
	if !member && d.relation == scope.Untested {
		return
	}
	switch b.missed++; {
	case a.counted && a.now.Sub(b.heard) > 2*max(b.ledger.Period(), time.Minute):
		r.drop(b) // The limit has changed, or no longer matters.
	case least >= 0:
		b.assured = max(b.assured, d.after+1+least/b.dear())
		b.dormant = b.dormant || b.sent < b.assured && !b.ledger.Hold(&gate.Demand{Cost: 1, Weight: 1}, a.now).Open()
	case b.missed >= maxMisses || d.receipt.Probe():
		b.dormant, b.assured = true, math.MaxInt64
	}
}

// dear returns the most that a request is thought to take.
func (b *budget) dear() int64 {
	if cost := b.ledger.Cost(); cost > 1 || b.kind.Unit != dialect.Requests {
		return 2 * max(cost, 1)
	}
	return 1
}

// drop forgets a budget, unless another has its ID already. Requests in flight still settle with it.
func (r *reported) drop(b *budget) {
	if r.budgets[b.id] == b {
		delete(r.budgets, b.id)
	}
}
