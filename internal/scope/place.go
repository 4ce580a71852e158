package scope

import (
	"slices"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/ledger"
)

// place finds the budget that a report describes, and links the cell to it. It leaves r.budget nil
// if one of the earlier reports has described that budget.
func (e *settling) place(r *report, earlier []report) {
	lead := r.lead(earlier)
	id := kindID(r.bucket, lead)
	if slices.ContainsFunc(earlier, func(r report) bool { return r.budget != nil && r.budget.kind.ID == id }) {
		return
	}
	l := e.cell.link(id)
	var k *kind
	if l != nil {
		k = l.budget.kind
	} else {
		k = e.kind(id, r.bucket, lead)
	}
	e.read(r, k)
	e.tight = e.tight || l == nil && len(e.cell.links) > len(earlier)

	if stated := e.Request.Facets.Stated() & facet.Minor; stated&^k.Stated != 0 && lead == 0 {
		k.Stated |= stated
		e.survey()
	}

	proved, leaning := true, k.Evidence.Leaning()
	switch {
	case l != nil && (lead != 0 || len(k.recent) == 1 && l.budget.stranger(&e.cell.Facets) == nil && e.cell.Last == e.Request.Facets):
		r.budget = l.budget // There is no other to confuse it with.
	case len(k.recent) == 0:
	case lead != 0:
		r.budget = k.recent[0]
	default:
		r.budget, proved = e.choose(r, k, l)
	}
	if r.budget == nil {
		// A budget for each of a million IDs is no news after the first.
		r.news = len(k.recent) == 0 || k.Evidence.Leaning() != leaning || leaning == facet.Credential.Set()
		r.news = r.news && (lead == 0 || earlier[0].news)
		if r.budget = e.newBudget(k, r.bucket, &e.cell.Facets); l != nil {
			r.budget.backfill(e.overtakers(e.cell, e.claim.After, e.Sent), e.Sent, e.Heard)
		}
	}

	b := r.budget
	switch {
	case l == nil:
		e.cell.links = append(e.cell.links, link{budget: b})
		l = &e.cell.links[len(e.cell.links)-1]
	case l.budget != b:
		old := l.budget
		l.budget, l.proved = b, false
		e.part(old)
	}
	l.proved = l.proved || proved
	b.Doubted = !l.proved
	b.witness(&e.cell.Facets)
}

// lead returns the [Kind.Lead] of a report that follows others, which have been placed.
func (r *report) lead(earlier []report) digest.ID {
	if len(earlier) > 0 && r.bucket.Unit != dialect.Requests && earlier[0].bucket.Unit == dialect.Requests {
		return earlier[0].budget.ID
	}
	return 0
}

// read takes in the figures of a report of a given kind.
func (e *settling) read(r *report, k *kind) {
	k.Limit = min(max(k.Limit, min(r.bucket.Remaining, gate.MaxUnits)+1), gate.MaxUnits)
	r.sighting.see(r.bucket, k.Limit, &e.Answer)
	e.tight = e.tight || RunsLow(r.bucket)
}

// kind returns the kind with an ID. A new one starts from the evidence of the kind that was
// expected in its place, but for the facet that has just told the two apart, and for the minor ones,
// which mean something else on another endpoint.
func (e *settling) kind(id digest.ID, b *dialect.Bucket, lead digest.ID) *kind {
	if k := e.kinds[id]; k != nil {
		return k
	}
	k := &kind{Kind: Kind{
		ID: id, Name: b.Name, Unit: b.Unit, Limit: b.Limit, Window: b.Window, Partition: b.Partition, Lead: lead,
	}}
	if via := e.via; via != nil && len(via.links) > 0 && lead == 0 {
		old := via.links[0].budget
		k.Evidence = old.kind.Evidence
		if differ := e.cell.Facets.Differ(&via.Facets); differ != 0 && !e.lingers(old) {
			blamed := k.Evidence.Blame(differ.Major()).Set()
			for f := range (blamed | facet.Minor).Facets() {
				k.Evidence.Scores[f] = max(k.Evidence.Scores[f], 0)
			}
			k.Evidence.Mixed |= blamed
		}
	}
	e.addKind(k)
	return k
}

func (s *Reported) addKind(k *kind) {
	if s.kinds == nil {
		s.kinds = make(map[digest.ID]*kind)
		s.index.Reset(facet.Class.Set())
	}
	s.kinds[k.ID] = k
}

func (s *Reported) newBudget(k *kind, bucket *dialect.Bucket, witness *facet.Values) *budget {
	s.serial++
	b := &budget{Counter: Counter{ID: k.ID.With(s.serial), Witness: *witness}, kind: k, ledger: ledger.New(bucket)}
	k.remember(b)
	return b
}

// overtakers counts the answered requests of a cell that the server may have counted later than one
// that is still in flight. A ledger that starts now, from one answer, has to know of them.
type overtakers struct {
	// earlier were answered before that answer's request left, so the answer includes them. Of the
	// later ones, nobody knows.
	earlier, later int64
	// since is when the oldest request left.
	since instant.Time
}

// overtakers returns those of c for a request that left at sent, when after of c's were done.
func (s *Reported) overtakers(c *cell, after int64, sent instant.Time) overtakers {
	o := overtakers{later: c.Done - after, since: sent}
	for _, claim := range s.flights {
		if claim.cell == c {
			o.earlier, o.since = max(o.earlier, after-claim.After), min(o.since, claim.Sent)
		}
	}
	return o
}

// maxBackfill bounds the work for a request that hung while many passed it.
const maxBackfill = 1024

// backfill enters the overtakers in a new ledger, which is about to hear its first answer.
func (b *budget) backfill(o overtakers, sent, heard instant.Time) {
	enter := func(n int64, landed instant.Time) {
		for range min(n, maxBackfill) {
			var receipt ledger.Receipt
			b.ledger.Adopt(&receipt, &gate.Demand{Cost: 1, Weight: 1}, o.since)
			b.ledger.Lose(&receipt, landed)
		}
	}
	enter(o.earlier, max(o.since, sent-1))
	enter(o.later, heard)
}

// part mends a budget that the cell has left. Its ledger has been told of requests and answers that
// were not its own, so it starts again from the last answer of a cell that stays.
func (e *settling) part(b *budget) {
	e.epoch++
	var (
		other *cell
		stays *link
	)
	if v := b.stranger(&e.cell.Facets); v != nil && e.cells[*v] != nil {
		other = e.cells[*v]
		stays = other.link(b.kind.ID)
		b.Witness, b.Crowded, b.Doubted = *v, false, false
	}
	if stays == nil || stays.budget != b {
		b.kind.recent = slices.DeleteFunc(b.kind.recent, func(other *budget) bool { return other == b })
		return
	}
	now, last := e.Heard, stays.own.Last
	stays.proved = true
	if last.Heard == 0 || b.ledger.Status(now).Paused != 0 {
		return
	}
	o := e.overtakers(other, last.After, last.Sent)
	o.later-- // The last answer itself.
	b.replay(&last, o, &e.Clock)
	for _, c := range e.flights {
		if c.draw(b) == nil {
			continue
		}
		c.Draws = slices.DeleteFunc(c.Draws, func(d Draw) bool { return d.budget == b })
		if c.cell != e.cell {
			c.adopt(b, facet.Shared)
		}
	}
}

// replay starts the budget afresh from one answer.
func (b *budget) replay(s *Sighting, o overtakers, clock *ledger.Clock) {
	bucket := b.kind.bucket()
	if bucket.Remaining = s.Remaining; s.Late != 0 {
		grain := max((s.Late.Sub(s.Early)-s.Heard.Sub(s.Sent))/2, 1)
		bucket.Reset = dialect.Moment{After: max(s.Late.Sub(s.Heard)-grain, 0), Grain: grain}
	}
	var receipt ledger.Receipt
	b.ledger = ledger.New(&bucket)
	b.backfill(o, s.Sent, s.Heard)
	b.ledger.Adopt(&receipt, &gate.Demand{Cost: 1, Weight: 1}, s.Sent)
	b.ledger.Hear(&receipt, &ledger.Answer{Bucket: &bucket, Clock: clock, Sent: s.Sent, Heard: s.Heard})
	b.Count, b.Trail, b.Assured, b.presumed = Count{}, Trail{}, 0, 0
}
