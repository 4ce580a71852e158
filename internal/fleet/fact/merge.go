package fact

import (
	"cmp"
	"slices"

	"github.com/politely-go/politely/internal/facet"
)

// Merge makes s at least as strict as other, which is on the same clock and must not be used again.
//
// It takes the stricter of two figures and never their sum, so it can be repeated. A process that has
// lost its store counts each request once for every process, and the stricter is then the fleet's total.
func (s *Set) Merge(other *Set) {
	if other.Clock.At > s.Clock.At {
		s.Clock = other.Clock
	}
	s.MetAnonymous, s.MetAuthenticated = s.MetAnonymous || other.MetAnonymous, s.MetAuthenticated || other.MetAuthenticated
	s.Selector, s.OneUse, s.Division = cmp.Or(s.Selector, other.Selector), s.OneUse || other.OneUse, cmp.Or(s.Division, other.Division)

	s.Meters = join(s.Meters, other.Meters, func(a, b *Meter) bool { return a.ID == b.ID }, (*Meter).merge)
	s.Budgets = join(s.Budgets, other.Budgets, (*Budget).is, (*Budget).merge)
	s.Free = union(s.Free, other.Free)
	s.Limits = join(s.Limits, other.Limits, (*Limit).is, (*Limit).merge)
	s.Caps = join(s.Caps, other.Caps, func(a, b *Cap) bool { return a.Key == b.Key }, (*Cap).merge)
}

// join merges each of theirs into the same one of ours, or else adds it.
func join[T any](ours, theirs []T, same func(a, b *T) bool, merge func(into, from *T)) []T {
	known := len(ours)
	for j := range theirs {
		i := 0
		for i < known && !same(&ours[i], &theirs[j]) {
			i++
		}
		if i < known {
			merge(&ours[i], &theirs[j])
		} else {
			ours = append(ours, theirs[j])
		}
	}
	return ours
}

// union returns the facets of both lists, with those of later last.
func union(earlier, later []facet.Values) []facet.Values {
	return append(slices.DeleteFunc(earlier, func(v facet.Values) bool { return slices.Contains(later, v) }), later...)
}

func (p *Pause) merge(other Pause) {
	p.Stated, p.Until = max(p.Stated, other.Stated), max(p.Until, other.Until)
}

func (m *Meter) merge(other *Meter) {
	if other.Seeded && !m.Seeded {
		*m, *other = *other, *m // The server's word for its size stands.
	}
	if m.Empty == 0 || other.Empty != 0 && other.Banked < m.Banked {
		m.Banked = other.Banked
	}
	if other.Pause.Until > m.Pause.Until {
		m.Guessed = other.Guessed
	}
	m.Empty, m.Spaced, m.Used, m.Until = max(m.Empty, other.Empty), max(m.Spaced, other.Spaced), max(m.Used, other.Used), max(m.Until, other.Until)
	m.Spent.Merge(&other.Spent.Log, 0)
	m.Pause.merge(other.Pause)
}

// is reports whether b and other are one counter of the server.
func (b *Budget) is(other *Budget) bool {
	if b.Name != other.Name || b.Unit != other.Unit || b.Limit != other.Limit || b.Window != other.Window || b.Partition != other.Partition {
		return false
	}
	shared := b.Division.Shares | other.Division.Shares
	return slices.ContainsFunc(b.Facets, func(ours facet.Values) bool {
		return slices.ContainsFunc(other.Facets, func(theirs facet.Values) bool { return ours.Differ(&theirs)&^shared == 0 })
	})
}

// Latest returns the answer that tells most of the present, which is zero if there is none.
func (b *Budget) Latest() Answer {
	if len(b.Answers) == 0 {
		return Answer{}
	}
	return b.Answers[len(b.Answers)-1]
}

// merge keeps the budget with the later answer.
func (b *Budget) merge(other *Budget) {
	if other.Latest().Heard > b.Latest().Heard {
		*b, *other = *other, *b
	}
	if other.Latest().Heard == b.Latest().Heard {
		b.Facets, other.Facets = other.Facets, b.Facets // Those that are being added count as the latest.
	}
	if last := b.Latest(); len(b.Answers) > 0 && other.LastSent >= last.Sent && other.Credit < b.Credit {
		// That answer may not count all of the other's requests, so the evidence starts again from here.
		total := b.Done.Total()
		last.Done, last.Begun, last.Edge, last.Unsure = total, total, total+other.Credit, b.Unsure
		last.Remaining = min(last.Remaining, max(other.Credit, 0))
		b.Credit, b.Answers = other.Credit, []Answer{last}
	}
	b.Facets, b.Division = union(other.Facets, b.Facets), cmp.Or(b.Division, other.Division)
	b.LastSent, b.Until = max(b.LastSent, other.LastSent), max(b.Until, other.Until)
	b.Pause.merge(other.Pause)
}

func (l *Limit) is(other *Limit) bool {
	return l.By == other.By && l.Facets.Differ(&other.Facets)&l.By == 0
}

func (l *Limit) merge(other *Limit) {
	c, theirs := &l.Ceiling, other.Ceiling
	*c = Ceiling{Next: max(c.Next, theirs.Next), Gap: cmp.Or(c.Gap, theirs.Gap), Width: cmp.Or(c.Width, theirs.Width)}
	l.Until = max(l.Until, other.Until)
	l.Pause.merge(other.Pause)
	l.Windows = join(l.Windows, other.Windows, func(a, b *Window) bool { return a.Per == b.Per }, func(into, from *Window) {
		into.Spent.Merge(&from.Spent.Log, 0)
	})
}

func (c *Cap) merge(other *Cap) {
	if other.Until > c.Until {
		*c = *other
	}
}
