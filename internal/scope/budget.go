package scope

import (
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/ledger"
)

// A Kind is what budgets have in common that the server describes in the same words. That does not
// make them one budget, but they are divided alike.
type Kind struct {
	ID         digest.ID
	Name, Unit string
	// Limit is as stated, or the most that was seen to remain.
	Limit  int64
	Window time.Duration
	// Partition is the server's key for it, if any, which says that it has others.
	Partition string
	// Lead is the budget of requests that a budget in another unit is reported with, or 0. Costs
	// that vary prove little, so such a budget is taken to be divided as that one is.
	Lead     digest.ID
	Evidence facet.Evidence
	// Stated are the minor facets that its requests have had.
	Stated facet.Set
	// Noise counts down the answers since the count last jumped between requests that were alike,
	// as it does when several nodes count. Until then a jump divides nothing.
	Noise int
}

type kind struct {
	Kind
	// recent are its latest budgets, the newest last.
	recent []*budget
}

// maxRecent is among how many budgets a cell that has lost its own looks for it.
const maxRecent = 8

func (k *kind) remember(b *budget) {
	k.recent = append(k.recent[max(len(k.recent)-maxRecent+1, 0):], b)
}

// kindID returns the ID of a bucket's kind.
func kindID(b *dialect.Bucket, lead digest.ID) digest.ID {
	id := digest.ID(b.Limit).With(digest.ID(b.Window)).Text(b.Name)
	if b.Unit != dialect.Requests {
		id = id.Text(b.Unit).With(lead)
	}
	if b.Partition != "" {
		id = id.Text(b.Partition)
	}
	return id
}

// bucket returns the kind as a response would describe it, without figures.
func (k *Kind) bucket() dialect.Bucket {
	return dialect.Bucket{Name: k.Name, Unit: k.Unit, Limit: k.Limit, Remaining: -1, Window: k.Window}
}

// differ returns the facets that matter in which two requests differ. Nearly every request has
// a query of its own, so that counts only once the server has given cause.
func (k *Kind) differ(v, other *facet.Values) facet.Set {
	differ := v.Differ(other)
	if k.Partition == "" && k.Evidence.Scores[facet.Query] <= 0 {
		differ &^= facet.Query.Set()
	}
	return differ
}

// A Counter is who has drawn on one of the server's budgets, and what they saw of it.
type Counter struct {
	ID digest.ID
	Count
	Trail Trail
	// Witness is the cell whose answer came last, and Other an earlier one, if Crowded.
	Witness, Other facet.Values
	Crowded        bool
	// Doubted is set while the last answer came from a cell that may have a budget of its own.
	Doubted bool
	// Missed counts the answers in a row that should have reported the budget and did not. Dormant
	// is set once they have shown that its ledger is out of date.
	Missed  int
	Dormant bool
	// Assured is how far Sent can go by those answers: a server that reports only its tightest budget
	// says that the others have as much.
	Assured int64
}

type budget struct {
	Counter
	kind   *kind
	ledger *ledger.Budget
	// presumed counts the requests in flight whose answers will test a facet, and charged is when
	// the latest request left.
	presumed int64
	charged  instant.Time
}

func (b *budget) label() gate.Label {
	return gate.Label{Name: b.kind.Name, Unit: b.kind.Unit, Limit: b.kind.Limit}
}

func (b *budget) status(now instant.Time) Status {
	return Status{
		Status: b.ledger.Status(now), Name: b.kind.Name, Unit: b.kind.Unit, Gate: b.ID,
		Owner: b.Witness[facet.Credential], Shared: b.kind.Evidence.Open(facet.Credential.Set()) == 0,
	}
}

// hold judges a request. While the budget goes unreported its ledger learns nothing, so the answers
// that left it out come first, and beyond them a dormant one lets requests go one at a time.
func (b *budget) hold(d *gate.Demand, trip time.Duration, now instant.Time) gate.Hold {
	switch {
	case b.Sent < b.Assured || b.Dormant && b.Sent == b.Done:
		return gate.Hold{}
	case b.Dormant:
		return gate.Precaution(gate.Spent, b.charged.Add(overdue(trip)), now)
	}
	return b.ledger.Hold(d, now)
}

// overdue returns when to stop waiting for an answer, on a host with a given round trip.
func overdue(trip time.Duration) time.Duration { return max(patience, 4*trip) }

// dear returns the most that a request is thought to take.
func (b *budget) dear(d *gate.Demand) int64 {
	cost := max(b.ledger.Cost(), d.Cost)
	if cost == 1 && b.kind.Unit == dialect.Requests {
		return 1
	}
	return 2 * cost
}

// stranger returns a cell other than v that has been answered on b, or nil. Of the last two, it
// prefers one that is not known to belong with v.
func (b *budget) stranger(v *facet.Values) *facet.Values {
	switch {
	case b.Crowded && b.Other != *v && (b.Witness == *v || !b.doubts(v, &b.Witness) && b.doubts(v, &b.Other)):
		return &b.Other
	case b.Witness != *v:
		return &b.Witness
	}
	return nil
}

// doubts reports whether two cells are not known to draw on one budget of b's kind.
func (b *budget) doubts(v, other *facet.Values) bool {
	return b.kind.Evidence.Relate(v.Differ(other)&v.Known()&other.Known()) < facet.Likely
}

// witness notes that a cell has been answered on b. One that is known to belong with the last does
// not displace the one before.
func (b *budget) witness(v *facet.Values) {
	if b.Witness == *v {
		return
	}
	if !b.Crowded || b.Other == *v || b.doubts(v, &b.Witness) {
		b.Other = b.Witness
	}
	b.Witness, b.Crowded = *v, true
}

// A cell is requests that are alike, and the budgets that their answers reported.
type cell struct {
	Facets facet.Values
	Count
	Used instant.Time
	// Known is set once it has been answered.
	Known bool
	// Last is its latest request to be answered, with the facets that the cell ignores.
	Last  facet.Values
	links []link
}

// A link joins a cell to a budget.
type link struct {
	budget *budget
	// own has the cell's answers, among its own requests only.
	own Trail
	// proved is set when the cell is known to draw on the budget, and not only presumed to.
	proved bool
}

// certain reports whether [cell.relate] would find the cell's own requests to share the budget, whatever
// the evidence.
func (l *link) certain() bool { return l.proved && !l.budget.Doubted && l.budget.kind.Lead == 0 }

func (c *cell) link(kind digest.ID) *link {
	for i := range c.links {
		if c.links[i].budget.kind.ID == kind {
			return &c.links[i]
		}
	}
	return nil
}

// overdraws reports whether one more request in flight would exceed what c's own last answer left,
// on a budget that may be several. Equal ones pass for one that refills fast, and its ledger then
// has the credit of the fullest.
func (c *cell) overdraws(l *link, cost int64) bool {
	last := &l.own.Last
	reported := last.Heard != 0 && l.budget.Missed == 0 // Otherwise no answer may ever renew the figure.
	return reported && c.Sent != c.Done && last.Remaining/max(cost, 1) < c.Sent-last.After && c.untested(l.budget)
}

// untested reports whether c is not known to belong with the other cells on b.
func (c *cell) untested(b *budget) bool {
	other := b.stranger(&c.Facets)
	return other != nil && b.doubts(&c.Facets, other)
}

// overlaps reports whether two cells draw on a budget in common, or both on none.
func (c *cell) overlaps(other *cell) bool {
	for i := range c.links {
		if l := other.link(c.links[i].budget.kind.ID); l != nil && l.budget == c.links[i].budget {
			return true
		}
	}
	return len(c.links)+len(other.links) == 0
}

// leader returns the link whose evidence decides for l; see [Kind.Lead].
func (c *cell) leader(l *link) *link {
	if lead := l.budget.kind.Lead; lead != 0 {
		if i := slices.IndexFunc(c.links, func(l link) bool { return l.budget.ID == lead }); i >= 0 {
			return &c.links[i]
		}
	}
	return l
}

// relate returns how a request stands to one of c's budgets. It is of the cell c, or of a new cell
// that c is the most like.
func (c *cell) relate(v *facet.Values, l *link) facet.Relation {
	l = c.leader(l)
	b, relation := l.budget, facet.Shared
	if !l.proved || b.Doubted {
		relation = max(b.kind.Evidence.Relate(b.kind.differ(&c.Facets, &b.Witness)), facet.Untested)
	}
	return min(relation, b.kind.Evidence.Relate(b.kind.differ(v, &c.Facets)))
}

// facesAll reports whether a request is charged to all of c's budgets.
func (c *cell) facesAll(v *facet.Values) bool {
	for i := range c.links {
		if c.relate(v, &c.links[i]) == facet.Apart {
			return false
		}
	}
	return true
}
