package mirror

import (
	"iter"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
)

// An inference tells the algorithm of a budget with no usable reset from what it said remained.
//
// Trial alone does badly on a sliding counter: the pace of the refill follows what we spent in the
// last window, and a burst blocks the rest of this one. But a counter has only three unknowns: its
// window's length, when that turns, and how it rounds. So once no simpler algorithm fits, the
// inference keeps every counter that would have given the answers so far, and they time the probes.
//
// It starts when the budget is found untouched, since only then is all that counts our own. If no
// algorithm is left it returns to its zero value, and [blind] carries on.
type inference struct {
	// Log is our spending, further back than the budget's own log goes.
	Log history `json:"log,omitzero"`
	// Full is when the budget was last found untouched, and Base the log's total then.
	Full Time  `json:"full"`
	Base int64 `json:"base,omitempty"`

	// Gradual is set once the budget has refilled in part, which rules out a fixed window. Gap and
	// Span are what a bucket's time for one unit, and a sliding log's window, would have to be.
	Gradual bool `json:"gradual,omitempty"`
	Gap     gaps `json:"gap,omitzero"`
	Span    gaps `json:"span,omitzero"`
	// Doubts counts the samples since a sliding log was the simplest fit. At maxDoubts it is believed.
	Doubts int `json:"doubts,omitempty"`

	// Samples are kept while too many counters explain them. Then Counters take their place.
	Samples  []sample  `json:"samples,omitempty"`
	Counters []counter `json:"counters,omitempty"`
	// Scouted is the log's total up to which probes spend credit that was held back.
	Scouted int64 `json:"scouted,omitempty"`
}

// A sample is the answer to a probe that was alone in flight.
type sample struct {
	Sent  Time `json:"sent"`
	Heard Time `json:"heard"`
	// Lag is how much later than the server's count the log's times may be.
	Lag time.Duration `json:"lag"`
	// Spent is the log's total and Used what the server still counted, both without the probe.
	// A refusal shows only that Used is the least.
	Spent   int64 `json:"spent"`
	Used    int64 `json:"used"`
	Refused bool  `json:"refused,omitempty"`
}

const (
	maxSamples  = 8
	maxCounters = 96
	maxDoubts   = 4
	// loggedWindows is how many the log covers: two before the oldest sample, and one since.
	loggedWindows = 3
)

// observe reads an answer, before the budget has.
func (n *inference) observe(b *budget, a *answer, refused bool) {
	if b.Shape.Varies || b.Unit != dialect.Requests || b.Rival > 0 && a.most < a.Edge {
		*n = inference{}
		return
	}
	used := b.Limit - a.remaining - a.N
	if n.Full != 0 && a.Probe && a.Number == b.Sent && a.Done+a.N == a.Number {
		s := sample{Sent: a.sent, Heard: a.now, Lag: 2 * b.Trip, Spent: n.Log.total(), Used: used, Refused: refused}
		if refused {
			s.Used = b.Limit - a.N + 1
		}
		if loggedWindows*b.Limit >= maxMarks {
			s.Lag += n.Log.blur()
		}
		n.Gradual = n.Gradual || !refused && used > 0 && a.least > b.Ceiling
		n.weigh(s, b.Limit)
	}
	if refused {
		return
	}
	if used <= 0 {
		n.Full, n.Base = a.sent, n.Log.total()
	}
	n.spend(a.N, b.Limit, a.now.coarse())
}

// spend logs units that the server has counted by now.
func (n *inference) spend(units, limit int64, now Time) {
	if n.Full != 0 {
		n.Log.add(now, units, loggedWindows*limit)
	}
}

// weigh rules out what cannot have given s.
func (n *inference) weigh(s sample, limit int64) {
	if n.found() {
		n.keep(n.sift(slices.Values(n.Counters), []sample{s}), s.Lag, limit)
		// A slow counter is not refuted while we keep to its pace, so scout again, ever more rarely.
		differs := func(c counter) bool { return c.Per != n.Counters[0].Per || c.Bias != n.Counters[0].Bias }
		if s.Spent > n.Scouted+n.Scouted/2 && slices.ContainsFunc(n.Counters, differs) {
			n.Scouted = s.Spent + 2*limit
		}
		return
	}
	n.Samples = slices.DeleteFunc(append(n.Samples, s), func(old sample) bool { return old.Spent < s.Spent-limit-1 })
	if len(n.Samples) > maxSamples {
		n.Samples = slices.Delete(n.Samples, 1, 2) // The first and the latest tell most.
	}
	if bucket, log := n.fitsBucket(&s), n.fitsLog(&s); bucket || !n.Gradual || log && n.Doubts == maxDoubts {
		return
	}
	switch left := n.sift(counters(s.Sent), n.Samples); {
	case n.Span.open() && len(left) == 0:
		n.Doubts = maxDoubts
	case n.Span.open():
		n.Doubts++
	case len(left) <= maxCounters:
		n.Samples, n.Scouted = nil, s.Spent+max(2*limit, 20)
		n.keep(left, s.Lag, limit)
	}
}

// sift returns the candidates that explain the samples. It stops once there are too many.
func (n *inference) sift(candidates iter.Seq[counter], samples []sample) []counter {
	var left []counter
	for c := range candidates {
		if !c.narrow(&n.Log, samples) {
			continue
		}
		if left = append(left, c); len(left) > maxCounters {
			break
		}
	}
	return left
}

// keep makes left the counters. It halves wide ones, so that the odds tell an early turn from a late.
func (n *inference) keep(left []counter, lag time.Duration, limit int64) {
	for i := 0; i < len(left) && len(left) < maxCounters/4; i++ {
		if c := left[i]; c.Late.Sub(c.Early) > max(c.Per/time.Duration(8*limit), lag) {
			c.Early += (c.Late - c.Early) / 2
			left[i].Late, left = c.Early, append(left, c)
		}
	}
	if n.Counters = left; len(left) == 0 {
		*n = inference{}
	}
}

// fitsBucket reports whether one token bucket can have given s and the samples before it.
func (n *inference) fitsBucket(s *sample) bool {
	back := float64(s.Spent - n.Base - s.Used) // Up to one more may have come.
	if s.Used > 0 {
		n.Gap.above(float64(s.Sent.Sub(n.Full)-s.Lag) / max(back+1, 1))
	}
	if !s.Refused && back > 0 {
		n.Gap.below(float64(s.Heard.Sub(n.Full)) / back)
	}
	return n.Gap.open()
}

// fitsLog reports the same of a sliding log.
func (n *inference) fitsLog(s *sample) bool {
	if counted := n.Log.nthLast(s.Used); counted != 0 {
		n.Span.above(float64(s.Sent.Sub(counted)))
	}
	if freed := n.Log.nthLast(s.Used + 1); freed != 0 && !s.Refused {
		n.Span.below(float64(s.Heard.Sub(freed) + s.Lag))
	}
	return n.Span.open()
}

// correct gives trial a sliding log's window, if that is what the budget is. Left to itself, trial
// would take the credit that scouts get back from one for a bucket's refill.
func (n *inference) correct(trial *blind) {
	if n.Doubts == maxDoubts && n.Span.open() && n.Span.Most > 0 {
		*trial = blind{Short: scale(1, n.Span.Least), Enough: scale(1, n.Span.Most), Steps: true, Opened: trial.Opened}
	}
}

// floor returns the earliest time for a probe that may be refused, while both a sliding log and a
// counter fit. Trial would still drip as for a bucket, though a burst blocks either for a window.
// By this time a log is all free again, which tells the two apart.
func (n *inference) floor(d demand, credit int64) Time {
	if n.Doubts == 0 || n.Doubts == maxDoubts || !n.Span.open() || credit >= d.need {
		return 0
	}
	return n.Log.nthLast(1).Add(scale(1, n.Span.Most))
}

// found reports whether the budget is taken for a sliding counter.
func (n *inference) found() bool { return len(n.Counters) > 0 }
