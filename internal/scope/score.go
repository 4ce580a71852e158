package scope

import "github.com/politely-go/politely/internal/facet"

// A Relation says how surely a request draws on a budget.
type Relation uint8

// The relations.
const (
	// Untested holds nobody: one request at a time goes to find out.
	Untested Relation = iota
	// Likely may delay a request, but cannot fail it.
	Likely
	// Own is for a budget that has answered this very request, or has counted many like it as one.
	Own
)

// A Score is the evidence that a facet divides budgets, if positive, or that it does not.
type Score int8

// The levels of a score.
const (
	certain Score = 16
	// A facet divides from dividing on. On reaching that it is given established, so that one odd
	// answer does not undo it.
	established Score = 8
	dividing    Score = 3
	likely      Score = -8
	proved      Score = -20
)

// The weights of evidence. A count seldom continues another by chance. One that conflicts with it may
// come from another node, unless a budget of its own explains it.
const (
	continuation Score = 4
	conflict     Score = 2
	explained    Score = dividing
)

// Divides reports whether the facet is taken to divide budgets.
func (s Score) Divides() bool { return s >= dividing }

// relation returns how requests that differ in the facet stand to one budget.
func (s Score) relation() Relation {
	switch {
	case s <= proved:
		return Own
	case s <= likely:
		return Likely
	}
	return Untested
}

// raise enters evidence of a division. Any at all means that the opposite is no longer proved.
func (s *Score) raise(weight Score) {
	if *s = min(max(*s, likely-continuation)+weight, certain); s.Divides() {
		*s = max(*s, established)
	}
}

// lower enters evidence against a division, which can take the score down to floor.
func (s *Score) lower(weight, floor Score) { *s = min(*s, max(*s-weight, floor)) }

// Scores has the score of each facet.
type Scores [facet.Count]Score

// Divides returns the facets that have been found to divide.
func (s *Scores) Divides() (set facet.Set) {
	for f, score := range s {
		if score.Divides() {
			set |= 1 << f
		}
	}
	return set
}

// blame returns the facet to hold responsible if requests that differ in those of a set, which must
// not be empty, draw on different budgets. Only one of them need be the cause.
func (s *Scores) blame(differ facet.Set) facet.Facet {
	blamed := differ.First()
	for f := range differ.Facets() {
		if s[f] > s[blamed] {
			blamed = f
		}
	}
	return blamed
}
