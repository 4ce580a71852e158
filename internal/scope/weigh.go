package scope

import "github.com/politely-go/politely/internal/facet"

const (
	// A count that continues another hardly does so by chance, and one settles the matter. One that
	// contradicts it may come from another node or a refill, so that takes three.
	continuation  = facet.Proof
	contradiction = (facet.Proof + 2) / 3
)

// divide notes that the request does not draw on the budget of a kind that other does. That is
// certain if the server has reported another kind.
func (e *settling) divide(k *kind, other *facet.Values, certain bool) {
	differ := e.cell.Facets.Differ(other) &^ e.ignored
	e.weigh(k, func(evidence *facet.Evidence) {
		if certain {
			differ = differ.Major()
			evidence.Except(differ)
		}
		evidence.Divide(differ, contradiction)
	})
}

// share notes that the request draws on b with others, and reports whether that proves all who are
// on b to be together. For a new cell the one most like it is explanation enough.
func (e *settling) share(b *budget, l *link) bool {
	other, proved := b.stranger(&e.cell.Facets), true
	// A cell speaks once. The one that a budget began with is proved on it without having spoken, but
	// its refusal says nothing of the others.
	unspoken := other != nil && e.Refusal == nil && b.kind.Evidence.Blank(e.cell.Facets.Differ(other))
	if l != nil && l.budget == b && l.proved && !unspoken {
		return true
	}
	if l == nil && e.via != nil && e.via != e.cell {
		if theirs := e.via.link(b.kind.ID); theirs != nil && theirs.budget == b {
			other, proved = &e.via.Facets, theirs.proved
		}
	}
	// So is one in flight that is more like it, and may have been counted first.
	for i := 0; i < len(e.flights) && b.kind.Evidence.Open(e.cell.Facets.Differ(other)) != 0; i++ {
		c := e.flights[i]
		differ, theirs := e.cell.Facets.Differ(other), e.cell.Facets.Differ(&c.Facets)
		elsewhere := c.cell != nil && c.cell.Known && c.cell.link(b.kind.ID) == nil
		if theirs != 0 && theirs != differ && theirs&^differ == 0 && !elsewhere {
			other, proved = &c.Facets, false
		}
	}
	differ := e.cell.Facets.Differ(other)
	e.weigh(b.kind, func(evidence *facet.Evidence) {
		if e.Refusal == nil {
			evidence.Share(differ&other.Known()&e.cell.Facets.Known(), continuation)
			return
		}
		evidence.Refute(differ)
		if e.Refusal.Wait <= longWait {
			evidence.Share(differ, continuation) // Its figures fit too, and little is at stake.
		}
	})
	return proved
}

// weigh changes a kind's evidence, and draws the consequences.
func (s *Reported) weigh(k *kind, change func(*facet.Evidence)) {
	before, now := k.Evidence, &k.Evidence
	change(now)
	if now.Leaning() != before.Leaning() || now.Mixed != before.Mixed || now.Open(facet.All) != before.Open(facet.All) {
		s.epoch++
		s.survey()
	}
}

// survey works out what divides any kind of budget and what divides none, and keeps the index in
// that order.
func (s *Reported) survey() {
	var shared, doubted facet.Set
	s.found = 0
	for _, k := range s.kinds {
		s.found |= k.Evidence.Leaning()
		shared |= facet.Minor &^ k.Evidence.Open(facet.Minor)
		doubted |= k.Evidence.Mixed | k.Evidence.Open(k.Stated)
		if k.Partition != "" {
			doubted = facet.All
		}
	}
	s.ignored = shared &^ doubted &^ s.found
	if order := s.found | facet.Class.Set(); order != s.index.Divides() {
		s.reindex(order)
	}
}
