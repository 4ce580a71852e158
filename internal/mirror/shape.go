package mirror

import (
	"time"

	"github.com/politely-go/politely/internal/dialect"
)

// A form is what a budget was seen to do when its reset passed.
type form uint8

const (
	unseen  form = iota
	stepped      // it refilled at once: a fixed window
	partial      // it refilled in part, and we have yet to find out how it goes on
	logged       // each reset frees a little: a sliding log, or a bucket's next token
	sliding      // the last window's count fades over this one: a sliding counter
)

// A shape is the evidence of how a budget refills. Servers mean several things by
// "reset" under the same header names, and only their behaviour tells them apart.
type shape struct {
	Form form `json:"form,omitempty"`

	// First is the first lead that was stated, and Longest bounds them all from above.
	First   time.Duration `json:"first,omitempty"`
	Longest time.Duration `json:"longest,omitempty"`
	// Varies is set once leads have differed, and Doubted once a reset has disappointed.
	// A reset that is doubted and never varies is a constant, of no use.
	Varies  bool `json:"varies,omitempty"`
	Doubted bool `json:"doubted,omitempty"`

	// If the reset is when a bucket is full, the lead is the units in use times the time
	// that one takes to come back. That time lies from MinGap to Gap nanoseconds.
	MinGap float64 `json:"min_gap,omitempty"`
	Gap    float64 `json:"gap,omitempty"`
	// Repaid logs the latest that each reset can mean, which is when that request's units are back.
	Repaid history `json:"repaid,omitzero"`
	// Grew is set once the lead has grown with use, and Refuted once no gap fits.
	FirstUsed int64 `json:"first_used,omitempty"`
	Grew      bool  `json:"grew,omitempty"`
	Refuted   bool  `json:"refuted,omitempty"`

	// Shallow fits a bucket that holds less than its limit, and was full at the first answer.
	Shallow gaps `json:"shallow,omitzero"`

	// Span is the lead given to requests that opened a window, of which Openings agreed.
	// Openings is negative if they differed, as they do for windows on the clock.
	Span     time.Duration `json:"span,omitempty"`
	Openings int           `json:"openings,omitempty"`

	// Current is the latest reset and Period the least time between two. Count is what
	// we spent towards the current reset, and Previous towards the one before.
	Current  reset         `json:"current,omitzero"`
	Period   time.Duration `json:"period,omitempty"`
	Count    int64         `json:"count,omitempty"`
	Previous int64         `json:"previous,omitempty"`
	// Turned is set if the current reset replaced the last while our requests were flowing.
	Turned bool `json:"turned,omitempty"`
	// Cap is the most that the edge can be until the current reset, if this is a window.
	Cap int64 `json:"cap,omitempty"`
	// Roomy is above 0 if one of the last few resets freed more than a bucket's next token,
	// and Lean counts those in a row that did not.
	// Whole is set once the leads have proved to be those of a whole window.
	Roomy int  `json:"roomy,omitempty"`
	Lean  int  `json:"lean,omitempty"`
	Whole bool `json:"whole,omitempty"`
}

// gaps bounds the time in which one unit comes back to a bucket, in nanoseconds.
type gaps struct {
	Least float64 `json:"least"`
	Most  float64 `json:"most"`
}

// narrow adds what an answer says, if its reset is when used units are back.
func (g gaps) narrow(a *answer, used int64) gaps {
	// What remains is rounded too, so the true use is within one of used.
	g.Least = max(g.Least, float64(a.reset.Early.Sub(a.now))/float64(used))
	if most := float64(a.reset.Late.Sub(a.sent)) / max(float64(used-1), 0.5); g.Most == 0 || most < g.Most {
		g.Most = most
	}
	return g
}

func (g gaps) fit() bool { return g.Least <= g.Most*1.1 }

// fills reports whether the budget is a token bucket whose reset is when it is full.
func (s *shape) fills() bool { return s.Grew && !s.Refuted }

func (s *shape) observe(b *budget, a *answer) {
	if !a.reset.known() {
		return
	}
	used := max(b.Limit-a.remaining, 1)
	if s.Longest == 0 {
		s.First, s.FirstUsed, s.Current, s.Cap = a.reset.Lead, used, a.reset, a.most
	}
	s.vary(&a.reset)
	if r := &a.reset; r.Stamp == s.Current.Stamp && r.Stamp != 0 && b.Served > 1 && a.sent >= b.Heard && a.now.Sub(b.Asked) > 20*r.Grain {
		s.Varies = true // It has stood still, which is too fine for Date to show.
	}
	if rest := a.sent.Sub(b.Heard); a.Covered && rest > 2*a.reset.Grain+a.reset.noise() && rest < a.reset.Lead/2 {
		s.Doubted = true // If the lead has not shrunk by that much, it is a constant.
	}
	if a.Probe && a.Prompt && !s.fills() {
		s.classify(b, a)
	}
	used -= s.fitShallow(b, a, used)
	s.fitBucket(b, a, used)
	if used <= a.N {
		s.open(&a.reset)
	}
	if s.slides(b, a, used) {
		s.Form = sliding
	}
	s.count(a)
}

// gained reports whether credit has appeared well before the reset, as it cannot in a window.
func (s *shape) gained(a *answer) bool {
	const slack = 2 // A server may leave a request or two uncounted.
	return a.least > s.Cap+slack && a.now < s.Current.Early
}

func (s *shape) vary(r *reset) {
	s.Longest = max(s.Longest, r.Lead+r.Grain)
	s.Varies = s.Varies || (r.Lead-s.First).Abs() > r.noise()
}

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
	if s.MinGap, s.Gap, s.Refuted = g.Least, g.Most, !g.fit(); s.Refuted {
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

// open notes the lead given to a request that found the budget untouched.
func (s *shape) open(r *reset) {
	span := r.Lead
	if r.Stamp == 0 {
		span += r.Grain
	}
	switch {
	case s.Openings == 0:
		s.Span, s.Openings = span, 1
	case s.Openings > 0 && (span-s.Span).Abs() <= time.Second:
		s.Span, s.Openings = max(s.Span, span), 2
	default:
		s.Openings = -1
	}
}

// classify reads the answer to a probe.
func (s *shape) classify(b *budget, a *answer) {
	room := a.remaining + a.N + b.flying()
	resets := ratio(int64(a.now.Sub(b.Asked)), int64(max(s.Longest-2*a.reset.Grain-a.reset.noise(), 1)))
	roomy := a.reset.distant() && float64(a.least-b.Ceiling) > 1.3*(resets+1)
	s.Roomy, s.Lean = max(s.Roomy-1, 0), min(s.Lean+1, 8)
	if roomy {
		s.Roomy, s.Lean, s.Whole = 4, 0, s.Whole || room >= b.Limit
	}
	switch {
	case a.Covered:
		// A scout, well ahead of the reset: only a sliding counter has made room by then.
		if s.Form == partial && b.Rival == 0 && !a.reset.after(&s.Current) && a.reset.distant() {
			s.Form = logged
			if a.least > s.Cap {
				s.Form = sliding
			}
		}
	case room >= b.Limit || s.cleared(b, a, room):
		if s.Form == stepped && room < b.Limit {
			b.suspect() // Someone was at the new window before us.
		}
		if s.refilled(b, a, room) {
			s.Form = stepped
		}
	case s.Form == logged || s.Form == sliding:
	case b.Rival > 0 && s.Roomy > 0:
		// Someone else may have been first at a new window.
	case a.reset.Lead < s.Longest/3 && s.Longest >= 10*a.reset.Grain:
		s.Form = logged // No window that has just begun ends so soon.
	case s.Form != stepped && s.onClock(a) && b.Rival == 0:
		s.Form = sliding
	default:
		s.Form, s.Doubted = partial, s.Doubted || roomy || s.Whole
	}
}

// cleared reports whether a probe found most of a new window's room, and clearly more than a
// sliding counter would have left after our count in the last.
func (s *shape) cleared(b *budget, a *answer, room int64) bool {
	more := b.Rival > 0 || room+s.Count > b.Limit+1+b.Limit/16
	return 2*room > b.Limit && more && s.Varies && a.reset.Lead >= 10*a.reset.Grain
}

// refilled reports whether the room that a probe found proves a window that refills at once.
// After a window that we missed, or hardly used, every algorithm has room.
func (s *shape) refilled(b *budget, a *answer, room int64) bool {
	switch r := &a.reset; s.Form {
	case unseen:
		return r.Stamp == 0 || r.Lead <= r.Grain || r.since(&s.Current) < 2*r.Lead
	case sliding:
		return 2*s.Count > b.Limit && room >= b.Limit
	default:
		return 2*s.Count > b.Limit
	}
}

// onClock reports whether the very first request was told of a shorter wait than this one,
// as happens only where windows follow the clock.
func (s *shape) onClock(a *answer) bool {
	return s.FirstUsed == 1 && a.reset.Lead > s.First+2*time.Second
}

// slides reports whether an answer that was no probe shows a sliding counter.
func (s *shape) slides(b *budget, a *answer, used int64) bool {
	switch {
	case !s.Refuted || s.Form == stepped || b.Rival > 0:
		return false
	case a.reset.after(&s.Current):
		s.Turned = !a.Probe && s.onClock(a) && a.sent.Sub(b.Heard) < b.patience()
		return s.Turned && used > b.flying()+a.N+1
	case s.Current.after(&a.reset):
		return false
	default:
		// More is in use than we can have spent since the window turned, or credit has come.
		return s.Turned && used > s.Count+b.flying()+a.N+1 || s.Period > 0 && s.gained(a)
	}
}

// count keeps the tally that a sliding counter would.
func (s *shape) count(a *answer) {
	switch {
	case a.reset.after(&s.Current):
		step := a.reset.since(&s.Current)
		if s.Form != sliding || s.Period == 0 || step < s.Period {
			s.Period = step
		}
		s.Whole = s.Whole || s.Varies && 2*step < s.Longest-3*a.reset.Grain-a.reset.noise()
		s.Previous, s.Count, s.Current, s.Cap = s.Count, a.N, a.reset, a.most
		if step > s.Period+s.Period/2 {
			s.Previous = 0 // A whole window went by unused.
		}
	case s.Current.after(&a.reset):
		s.Previous += a.N
	default:
		s.Count += a.N
		s.Current.narrow(&a.reset)
		if a.most < s.Cap || a.now >= s.Current.Early {
			s.Cap = a.most
		}
	}
}

// refuse revises the shape after a refusal.
func (s *shape) refuse(b *budget, a *answer) {
	if a.reset.known() && s.Longest > 0 {
		s.vary(&a.reset)
		// Leads that were all seen early in a window look constant, but its ends are round times.
		step := a.reset.Stamp - s.Current.Stamp
		s.Varies = s.Varies || step >= 30*second && a.reset.Stamp%step == 0
	}
	if !a.Probe || a.Covered || s.fills() {
		return
	}
	s.Doubted = true
	sooner := b.Pause.Stated > a.now && b.Pause.Stated.Sub(a.now) < a.reset.Lead/2-a.reset.Grain
	switch {
	case s.Form != sliding && s.Varies && a.reset.after(&s.Current) && (s.Refuted && (sooner || b.Rival == 0) || s.Form == unseen && s.onClock(a)):
		s.Form = sliding // We came before its first slot.
		s.count(&answer{reset: a.reset, most: a.most, now: a.now})
	case s.Form == unseen:
		s.Form = partial
	case s.Form == sliding && b.Rival > 0:
		s.Form = logged
	default:
		s.Openings = -1
	}
}
