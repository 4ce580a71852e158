package scope

import (
	"slices"

	"github.com/politely-go/politely/internal/facet"
)

// A fit says how an answer compares with a group of earlier ones, if all came from one counter.
type fit struct {
	// conflict is an answer of the group that rules this out, or nil.
	conflict *Sample
	// disputed is set if any of the group does, however old.
	disputed bool
	// short is set if more is gone than the group's requests took.
	short bool
	// falls is set if the count has gone down as they explain, and sharply if by just one request or two.
	falls, sharply bool
	// above and below are set if the count is higher, or lower, than an earlier one.
	above, below bool
	// whole is set if the group's requests account for all that is in use.
	whole bool
	// seen is set if the group has any answer.
	seen bool
	// differ are the facets in which the answer differs from those that it was compared with.
	differ facet.Set
}

// explains reports whether the group accounts for the answer.
func (f *fit) explains() bool { return f.conflict == nil && !f.short }

// baffled reports whether a budget of its own for each value of a minor facet would explain the answer no
// better than none: the value is new, and yet part of its budget is gone. Several nodes look like that.
func (f *fit) baffled(by facet.Facet) bool { return facet.Minor.Has(by) && !f.seen && f.short }

// compared is how far back a new answer is compared: to so many that had come when its request left. More
// would keep one jump in the count in evidence for too long.
const compared = 4

// compare fits s to a group of samples, the newest first. omitted are its answers without figures, unseen is
// how many of its requests are in flight, and dear the most that one takes.
func compare(s *Sample, group, omitted []*Sample, unseen, dear int64) (f fit) {
	if len(group) == 0 {
		f.short = float64(s.used) > float64(unseen+int64(len(omitted))+s.counted())*float64(dear) // It would have been full.
		return f
	}
	base := group[0]
	f.seen = true
	for i, earlier := 0, 0; i < len(group) && earlier < compared; i++ {
		old := group[i]
		if s.follows(old) {
			earlier, f.above, f.below = earlier+1, f.above || s.Remaining > old.Remaining, f.below || s.Remaining < old.Remaining
		}
		if f.differ |= s.Facets.Differ(&old.Facets); f.conflict == nil && excludes(old, s, group[:i]) {
			f.conflict = old
		}
		if i < compared && !s.follows(base) && s.follows(old) {
			base = old
		}
	}
	between := unseen + 1
	for _, old := range group {
		f.disputed = f.disputed || f.conflict != nil || excludes(old, s, nil)
		if old != base && !base.follows(old) {
			between++
		}
	}
	for _, old := range omitted {
		if !base.follows(old) {
			between++
		}
	}
	fell, slack := base.Remaining-s.Remaining, float64(between)*float64(dear)
	if !s.follows(base) {
		// The server may have seen s first, and have refilled since.
		regained, bounded := s.refill(base.Heard)
		if !bounded {
			return f
		}
		slack += float64(regained)
	}
	f.short = float64(fell) > slack
	f.falls = f.explains() && fell > 0
	f.sharply, f.whole = f.falls && between <= 2, s.used == int64(len(group)+len(omitted))+1
	return f
}

// excludes reports whether one counter cannot have given both old and s. since are its answers in between.
func excludes(old, s *Sample, since []*Sample) bool {
	if old.partition != s.partition || s.follows(old) && old.outlasts(s) {
		return true
	}
	var needed int64 // what must have come back
	if s.follows(old) {
		needed = s.Remaining - old.Remaining + s.counted()
		for _, mid := range since {
			if mid.follows(old) && (s.follows(mid) || mid.Remaining >= s.Remaining) {
				needed += mid.counted()
			}
		}
	}
	if s.Remaining == old.Remaining && !s.Free && !old.Free {
		needed = max(needed, 1+repeats(old, since))
	}
	if needed <= 0 {
		return false
	}
	regained, bounded := old.refill(s.Heard)
	return bounded && needed > regained
}

// repeats counts the figures that were given again by the requests that left with old or later. In whichever
// order it sees them, a counter needs a unit back for each.
func repeats(old *Sample, since []*Sample) (n int64) {
	counts := func(s *Sample) bool { return !s.Free && s.Sent >= old.Sent }
	for i, s := range since {
		same := func(other *Sample) bool { return other.Remaining == s.Remaining && counts(other) }
		if counts(s) && (same(old) || slices.ContainsFunc(since[:i], same)) {
			n++
		}
	}
	return n
}
