package scope

import (
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/ledger"
)

// A Settlement is what the reported budgets made of an answer.
type Settlement struct {
	// Remaining is the least that remained of a budget of requests, or -1 if none was reported.
	Remaining int64
	// Heard is set if the response reported any budget.
	Heard bool
	// Explained is set if one accounts for the refusal, and Proved if that one has also been seen
	// in a success.
	Explained, Proved bool
	// News are the budgets that are worth telling of.
	News []Status
}

// note takes in what remains of a report's budget.
func (s *Settlement) note(r *report) {
	if r.bucket.Unit == dialect.Requests && (s.Remaining < 0 || r.sighting.Remaining < s.Remaining) {
		s.Remaining = r.sighting.Remaining
	}
}

// A report is one bucket of an answer, and the budget that it was found to describe.
type report struct {
	bucket   *dialect.Bucket
	sighting Sighting
	budget   *budget
	// own and shared are how it fits its cell's trail and its budget's.
	own, shared fit
	news        bool
}

// A settling is the work of entering one answer.
type settling struct {
	*Reported
	Answer
	claim *Claim
	cell  *cell
	// via is the cell whose budgets the request was expected to draw on, or nil.
	via *cell
}

// Settle enters what became of a request that was charged.
func (s *Reported) Settle(c *Claim, a *Answer) Settlement {
	var buf [2]report
	reports := describe(a, buf[:0])
	done := Settlement{Remaining: -1, Heard: len(reports) > 0}
	// A gateway's error tells nothing of the server.
	answered := done.Heard || a.Status != 0 && !a.Cached && !a.Suspected && (a.Status < http.StatusInternalServerError || a.Refusal != nil)
	if c.Contact != 0 {
		s.meet(c.Contact, answered, a.Heard)
	}
	if answered {
		s.trip = max(a.Heard.Sub(a.Sent), s.trip-s.trip/8)
	}

	// An error page has no headers even where the route has a budget.
	if done.Heard || s.Any() && answered && a.Refusal == nil && (a.Status < http.StatusBadRequest || len(c.Draws) == 0) {
		e := settling{Reported: s, Answer: *a, claim: c}
		if e.routine(reports) {
			e.repeat(reports, &done)
		} else {
			e.enter(reports, &done)
		}
	} else {
		for i := range c.Draws {
			draw := &c.Draws[i]
			if b := draw.budget; draw.Scout && a.Refusal != nil && !a.Suspected {
				s.weigh(b.kind, func(e *facet.Evidence) { e.Refute(c.Facets.Differ(&b.Witness)) })
			}
			draw.drop(a.Cached, a.Heard)
		}
		if c.cell != nil {
			c.cell.excuse()
		}
	}
	if c.cell != nil {
		c.cell.Done++
	}
	s.unlist(c)
	if len(s.cells) > max(s.sweepAt, 2*spareCells) {
		s.sweep(func(*cell) bool { return false })
	}
	return done
}

// describe appends a report for each bucket that a ledger can be kept for, with the first budget of
// requests first. A limit of 0 marks a refusal for some other reason.
func describe(a *Answer, reports []report) []report {
	for i := range a.Buckets {
		if b := &a.Buckets[i]; b.Remaining >= 0 && b.Limit != 0 && b.Unit != dialect.Concurrent && !a.Cached {
			reports = append(reports, report{})
			reports[len(reports)-1].bucket = b
			if b.Unit == dialect.Requests && reports[0].bucket.Unit != dialect.Requests {
				reports[0].bucket, reports[len(reports)-1].bucket = b, reports[0].bucket
			}
		}
	}
	return reports
}

// drop ends a draw that brought no figures. Unless it is known to be free, it counts as spent.
func (d *Draw) drop(free bool, now instant.Time) {
	b := d.budget
	d.close()
	if free {
		b.Sent, b.Done = b.Sent-1, b.Done-1
		b.ledger.Refund(&d.Receipt, now)
	} else {
		b.Trail.excuse()
		b.ledger.Lose(&d.Receipt, now)
	}
}

func (c *cell) excuse() {
	for i := range c.links {
		c.links[i].own.excuse()
	}
}

// uncounted reports whether the server may have answered without counting the request.
func (a *Answer) uncounted() bool { return a.Refusal != nil || a.Status == http.StatusNotModified }

// enter finds the budget of each report, and settles the request with all of them.
func (e *settling) enter(reports []report, done *Settlement) {
	e.join()
	strayed, ignored := false, e.ignored
	for i := range reports {
		r := &reports[i]
		e.place(r, reports[:i])
		strayed = strayed || r.budget != nil && e.claim.draw(r.budget) == nil
		done.note(r)
	}
	e.release(reports, done.Remaining)
	e.cell.Last = e.Request.Facets
	if !e.cell.Known || strayed {
		e.cell.Known = true
		e.publish(e.cell)
	}
	if strayed {
		e.adopt(reports)
	}
	for i := range reports {
		if r := &reports[i]; r.budget != nil {
			e.hear(r, done)
		}
	}
	for i := 0; e.ignored&^ignored != 0 && i < len(e.flights); i++ {
		if c := e.flights[i]; c != e.claim {
			e.rehome(c, c.Facets)
		}
	}
}

// join finds the request's cell. A selector may have been read only now, when the answer showed
// that it can matter.
func (e *settling) join() {
	c := e.claim
	e.rehome(c, e.Request.Facets)
	e.cell = c.cell
	e.cell.Used, e.via = e.Heard, e.cell
	if !e.cell.Known {
		e.via = e.index.Nearest(&c.Facets)
	}
}

// rehome counts a request in flight in the cell that its facets now put it in.
func (s *Reported) rehome(c *Claim, v facet.Values) {
	if v = v.Without(s.ignored); c.cell != nil && c.cell.Facets == v {
		return
	}
	if c.cell != nil {
		c.cell.Sent--
	}
	c.Facets, c.cell, c.After = v, s.cell(&v), 0 // Any of the cell's may have been counted after it.
	c.cell.Sent++
}

// publish lets a cell speak for new cells that are like it. One that draws on nothing does not
// outvote one with a budget, since a wrong charge costs less than a missing one.
func (s *Reported) publish(c *cell) {
	s.index.Put(&c.Facets, c, func(old *cell) facet.Vote {
		switch {
		case c.overlaps(old) || len(old.links) == 0:
			return facet.For
		case len(c.links) == 0:
			return facet.Abstain
		}
		return facet.Against
	})
}

// release settles the request with the budgets that it was charged to, and that its response did
// not report. least is what remained of those that it did, or -1.
func (e *settling) release(reports []report, least int64) {
	c, kept := e.claim, e.claim.Draws[:0]
	for _, draw := range c.Draws {
		b := draw.budget
		if slices.ContainsFunc(reports, func(r report) bool { return r.budget == b }) {
			kept = append(kept, draw)
			continue
		}
		// If it has the same kind of budget elsewhere, that was weighed when it was placed.
		moved := slices.ContainsFunc(reports, func(r report) bool { return r.budget != nil && r.budget.kind == b.kind })
		lingers := !moved && e.lingers(b)
		// A budget that was not in doubt keeps its count right in case this answer misleads.
		// So does one whose headers are merely missing, as they are from some pages that count.
		elsewhere := len(reports) > 0 || draw.Scout && draw.Receipt.Probe()
		draw.drop(draw.Presumed && elsewhere && !lingers, e.Heard)
		if lingers || len(reports) == 0 && !draw.Presumed {
			e.miss(&draw, least)
		}
		switch l := e.cell.link(b.kind.ID); {
		case moved:
		case lingers && l == nil:
			e.cell.links = append(e.cell.links, link{budget: b, proved: true})
		case lingers:
			l.own.excuse()
		case l != nil:
			e.cell.links = slices.DeleteFunc(e.cell.links, func(l link) bool { return l.budget == b })
			e.epoch++
		case e.via != nil && !e.cell.Known && elsewhere:
			e.divide(b.kind, &e.via.Facets, true)
		}
	}
	c.Draws = kept
}

// maxLinks is how many budgets a cell is charged to at most, if its last answer reported fewer.
const maxLinks = 4

// lingers reports whether the cell goes on drawing on a budget that its response left out. Many
// servers report only the tightest of an endpoint's budgets.
func (e *settling) lingers(b *budget) bool {
	differ := e.cell.Facets.Differ(&b.Witness)
	last := &b.Trail.Last
	recent := e.Heard.Sub(last.Heard) < 2*max(b.ledger.Period(), last.Late.Sub(last.Heard), time.Minute)
	return recent && b.kind.Partition == "" && b.kind.Lead == 0 && len(e.cell.links) <= maxLinks &&
		differ&^facet.Minor == 0 && b.kind.Evidence.Open(differ) == 0
}

// maxMisses is how many successes in a row may lack headers before they count as gone.
const maxMisses = 3

// miss notes that a response left out a budget. That is dormant once the headers have stopped, or
// if its ledger would hold us although the tightest budget has room.
func (e *settling) miss(draw *Draw, least int64) {
	b, d := draw.budget, gate.Demand{Cost: 1, Weight: 1}
	b.Missed++
	switch {
	case least >= 0:
		b.Assured = max(b.Assured, draw.After+1+least/b.dear(&d))
		b.Dormant = b.Dormant || b.Sent < b.Assured && !b.ledger.Hold(&d, e.Heard).Open()
	case b.Missed >= maxMisses || draw.Receipt.Probe():
		b.Dormant, b.Assured = true, math.MaxInt64
	}
}

// adopt charges the requests in flight to the budgets that they now turn out to draw on.
func (e *settling) adopt(reports []report) {
	for _, c := range e.flights {
		via := e.enrol(c)
		if !via.Known {
			via = e.index.Nearest(&c.Facets)
		}
		for i := range reports {
			b := reports[i].budget
			if b == nil || c.draw(b) != nil {
				continue
			}
			if l := via.link(b.kind.ID); l != nil && l.budget == b {
				if relation := via.relate(&c.Facets, l); relation != facet.Apart {
					c.adopt(b, relation)
				}
			}
		}
	}
}

func (c *Claim) adopt(b *budget, relation facet.Relation) {
	d, draw := c.demand(b.kind.Unit), c.open(b, relation)
	if c.Sent <= b.Trail.Last.Heard {
		draw.After = min(draw.After, b.Trail.Anchor.After) // It may have been counted before those.
	}
	b.ledger.Adopt(&draw.Receipt, &d, c.Sent)
}

// hear settles the request with a budget that its response reported.
func (e *settling) hear(r *report, done *Settlement) {
	b, draw := r.budget, e.claim.draw(r.budget)
	trail := &e.cell.link(b.kind.ID).own
	if e.uncounted() {
		trail.excuse()
		b.Trail.excuse()
	}
	trail.follow(&r.sighting, e.claim.After, e.cell.Sent, r.own)
	b.Trail.follow(&r.sighting, draw.After, b.Sent, r.shared)
	b.Missed, b.Dormant, b.Assured = 0, false, 0

	draw.close()
	explains := b.ledger.Hear(&draw.Receipt, &ledger.Answer{
		Bucket: r.bucket, Clock: &e.Clock, Sent: e.Sent, Heard: e.Heard,
		Refusal: e.Refusal, Jitter: e.Jitter, Free: e.Status == http.StatusNotModified, Apart: e.Apart,
	})
	if explains {
		done.Explained, done.Proved = true, done.Proved || b.ledger.Served()
	}
	if r.news {
		done.News = append(done.News, b.status(e.Heard))
	}
}
