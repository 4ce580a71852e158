package mirror

import "github.com/politely-go/politely/internal/dialect"

// gaps bounds the time in which one unit comes back, in nanoseconds. A Most of 0 is no bound.
type gaps struct {
	Least float64 `json:"least"`
	Most  float64 `json:"most"`
}

// narrow adds what an answer says, if its reset is when used units are back.
func (g gaps) narrow(a *answer, used int64) gaps {
	// What remains is rounded too, so the true use is within one of used.
	g.above(float64(a.reset.Early.Sub(a.now)) / float64(used))
	g.below(float64(a.reset.Late.Sub(a.sent)) / max(float64(used-1), 0.5))
	return g
}

func (g *gaps) above(least float64) { g.Least = max(g.Least, least) }

func (g *gaps) below(most float64) {
	if g.Most == 0 || most < g.Most {
		g.Most = most
	}
}

// open reports whether the bounds leave anything between them.
func (g gaps) open() bool { return g.Most == 0 || g.Least < g.Most }

// fit is as open, with allowance for a server whose resets are rough.
func (g gaps) fit() bool { return g.Least <= g.Most*1.1 }

// fills reports whether the budget is a token bucket whose reset is when it is full.
func (s *shape) fills() bool { return s.Grew && !s.Refuted }

func (s *shape) fitBucket(b *budget, a *answer, used int64) {
	if s.Refuted {
		return
	}
	g := gaps{s.MinGap, s.Gap}.narrow(a, used)
	if used > s.FirstUsed {
		// The lead's growth has to fit as well, which it does not if the bucket holds less than its limit.
		growth := a.reset.Lead - s.First - a.reset.Grain - a.reset.noise() - 2*b.Trip
		g.Least = max(g.Least, float64(growth)/float64(used-s.FirstUsed+1))
	}
	// A bucket is full once its reset has passed.
	short := !s.Grew && a.sent > s.Current.Late && used > b.flying()+a.N+1
	if s.MinGap, s.Gap, s.Refuted = g.Least, g.Most, short || !g.fit(); s.Refuted {
		s.Repaid = history{}
		return
	}
	s.Repaid.add(a.reset.Late.coarse(), a.N, b.Limit)
	// A window's lead only shrinks as it is spent.
	s.Grew = s.Grew || used >= 2*s.FirstUsed && a.reset.Lead > s.First+a.reset.noise()
	s.Grew = s.Grew || s.putOff(a) // That is all there is to see of a bucket that we found half spent.
}

// fitShallow looks for a bucket whose stated limit is its rate, and more than it holds. On
// finding one it cuts the budget down to that size, and returns by how much.
func (s *shape) fitShallow(b *budget, a *answer, used int64) int64 {
	beyond := s.FirstUsed - a.N
	if beyond <= 0 || used <= beyond || b.Unit != dialect.Requests || s.fills() || !s.Shallow.fit() {
		return 0
	}
	s.Shallow = s.Shallow.narrow(a, used-beyond)
	// One that holds its limit must be ruled out: it does not fit, or was half spent and so
	// cannot have doubled its lead.
	if !s.Shallow.fit() || !s.Refuted && 2*s.FirstUsed <= b.Limit || a.reset.Lead < 2*s.First-a.reset.Grain || !s.putOff(a) {
		return 0
	}
	s.MinGap, s.Gap, s.Repaid = s.Shallow.Least, s.Shallow.Most, history{}
	s.Form, s.FirstUsed, s.Grew, s.Refuted = unseen, a.N, true, false
	b.Limit, b.Beyond = b.Limit-beyond, beyond
	return beyond
}

// putOff reports whether the reset has moved away before it came, as a window's end does not.
func (s *shape) putOff(a *answer) bool {
	return a.now < s.Current.Early && a.reset.after(&s.Current) && a.reset.Lead > s.Current.Lead+a.reset.noise()
}
