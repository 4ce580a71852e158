package scope

import (
	"math"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/instant"
)

// A Sample is what one answer said of one budget.
type Sample struct {
	Facets      facet.Values
	Sent, Heard instant.Time
	// Serial numbers the origin's answers, and After is the latest that had come when this request left.
	Serial, After int64
	// Remaining is -1 if the request counted, but its answer reported only a tighter budget.
	Remaining int64
	Reset     dialect.Moment
	// Cost is what the caller said that the request takes, or 0.
	Cost int64
	// Refused is set for a refusal, and Free whenever the server may not have counted the request.
	Refused, Free bool
	// Scout is set if the request went although its budget had no room.
	Scout bool
	// Known is set if its budget has been answered before, perhaps too long ago to be among the samples.
	Known bool
	// Budget is filled in by [Kind.Observe].
	Budget digest.ID

	pool, partition digest.ID
	used            int64
	// The reset lies between early and late, which are 0 if none was stated.
	early, late instant.Time
}

const (
	// wobble is how far real servers' resets stray within one window.
	wobble = 2 * time.Second
	// instantly is how long a budget that states no reset is taken not to refill.
	instantly = time.Second
)

// placeReset puts the reset on our clock. date is the server's.
func (s *Sample) placeReset(date time.Time) {
	if reset := &s.Reset; reset.Stated() {
		lead := reset.Until(date)
		s.early, s.late = s.Sent.Add(lead-reset.Grain), s.Heard.Add(lead+reset.Grain)
		if !reset.At.IsZero() {
			s.early = s.early.Add(-time.Second) // Date is rounded down.
		}
	}
}

// Omitted reports whether the sample has no figures.
func (s *Sample) Omitted() bool { return s.Remaining < 0 }

// follows reports whether the server surely saw s after other.
func (s *Sample) follows(other *Sample) bool { return s.After >= other.Serial && s.Sent >= other.Heard }

// counted returns 1 if the server has counted the request, and otherwise 0.
func (s *Sample) counted() int64 {
	if s.Free {
		return 0
	}
	return 1
}

// refill returns the most that can have come back by t under any algorithm, and whether there is
// such a bound. A bucket that is full at the reset is the quickest, and one that fills in lumps can be
// twice as far as that.
func (s *Sample) refill(t instant.Time) (units int64, bounded bool) {
	reset := s.early
	if reset == 0 {
		reset = s.Heard.Add(instantly)
	}
	if t >= reset {
		return 0, false
	}
	// What was used is rounded up, but is no less than the request itself.
	left := max(1-2*float64(t-s.Sent)/float64(reset-s.Sent), 0)
	return max(s.used-int64(math.Ceil(float64(max(s.used-1, 1))*left)), 0), true
}

// countsDown reports whether two answers show the reset to be a real time. Some servers always say
// that it is one window away.
func (s *Sample) countsDown(other *Sample) bool {
	return s.late != 0 && (s.late.Sub(s.Heard)-other.late.Sub(other.Heard)).Abs() > time.Second
}

// outlasts reports whether the reset of s lies beyond that of a later answer, as no reset can.
func (s *Sample) outlasts(next *Sample) bool {
	return next.late != 0 && next.late.Add(wobble) < s.early
}
