package mirror

import "time"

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
	s.Whole = s.Whole || s.Period > 0 && s.Varies && s.Count >= max(b.Limit/2, 12)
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
