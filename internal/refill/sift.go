package refill

import (
	"math"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// sift holds c against the answers of e from first up to last, and appends to left what remains
// of it. The latest go first, since they have the most history to contradict.
func (c candidate) sift(e *Evidence, first, last int, left []candidate) []candidate {
	for i := last; i >= first; i-- {
		fits := func() bool { return c.fitsReset(e, i) && (c.loose || c.fitsCount(e, i)) }
		switch {
		case !fits():
			return left
		case c.onGrid():
			shave(&c.phase, time.Millisecond, fits)
		default:
			shave(&c.window, c.window.lo/10_000, fits)
		}
		if c.loose {
			if !c.weigh(e, i) {
				return left
			}
		} else if whole := c.phase; whole.width() > min(c.window.lo/8, widestPhase) {
			// Both ends of a phase can fit while its middle does not.
			third := whole.width() / 3
			c.phase = span[instant.Time]{whole.lo.Add(third), whole.hi.Add(-third)}
			if !fits() {
				c.phase = span[instant.Time]{whole.lo, whole.lo.Add(third)}
				left = c.sift(e, first, i, left)
				c.phase = span[instant.Time]{whole.hi.Add(-third), whole.hi}
				return c.sift(e, first, i, left)
			}
			c.phase = whole
		}
		c.weight *= c.sharpness(e, i)
	}
	return append(left, c)
}

// widestPhase is the width up to which a phase is left in one piece: rounding explains as much.
const widestPhase = 4 * time.Second

// shave cuts off both ends of *s as far as they do not fit, to within a share of its width.
func shave[T ~int64](s *span[T], finest time.Duration, fits func() bool) {
	step := T(max(s.width()/256, finest, 1))
	if s.hi-s.lo <= step {
		return
	}
	whole := *s
	// unfit returns the length of the longest end that does not fit.
	unfit := func(end func(length T) span[T]) (length T) {
		for try, fitting := step, whole.hi-whole.lo; fitting-length > step; try = (length + fitting) / 2 {
			if *s = end(try); fits() {
				fitting = try
			} else {
				length = try
			}
		}
		return length
	}
	whole.lo += unfit(func(length T) span[T] { return span[T]{whole.lo, whole.lo + length} })
	whole.hi -= unfit(func(length T) span[T] { return span[T]{whole.hi - length, whole.hi} })
	*s = whole
}

// fitsCount reports whether c can have had what answer i found, after the answers before it.
func (c *candidate) fitsCount(e *Evidence, i int) bool {
	a := &e.Answers[i]
	if a.Remaining > c.size {
		return false
	}
	if i > 0 {
		if v := c.view(e, e.Answers[:i], a.Unsure); c.short(v, a, 0) || c.over(v, a, 0) || c.partial(v, a) {
			return false
		}
	}
	v := c.view(e, e.Answers[:i+1], a.Unsure)
	// reaches reports whether the edge can rise by n at some time in s.
	reaches := func(n int64, s span[instant.Time]) bool {
		return c.opens(v.opposite(), a.least()+n) <= s.hi && c.opens(v, a.most()+n) >= s.lo
	}
	if c.exactWait && a.Wait > 0 && a.Lacked <= c.size && !reaches(a.Lacked, a.retry()) {
		return false
	}
	switch used := c.size - a.Remaining; {
	case !a.Reset.Stated() || used == 0:
	case c.reset == nextCredit:
		return reaches(1, c.resetOf(a))
	case c.reset == allCredit:
		return reaches(used, c.resetOf(a))
	}
	return true
}

// short reports whether a found less than c must have had, by more than slack.
func (c *candidate) short(worst view, a *Answer, slack int64) bool {
	return c.opens(worst, a.most()+slack+1) < a.Sent
}

// over reports whether a found more than c can have had, by more than slack.
func (c *candidate) over(worst view, a *Answer, slack int64) bool {
	return c.opens(worst.opposite(), a.Edge-slack) > a.Heard
}

// partial reports whether c refills all at once, while a shows that only some has come.
func (c *candidate) partial(worst view, a *Answer) bool {
	last := worst.latest()
	return c.algorithm.traits().whole && a.least() > last.most()+worst.unsure && a.most() < last.Done+c.size
}

// fitsReset reports whether c can have stated the reset of answer i, whoever else spends.
func (c *candidate) fitsReset(e *Evidence, i int) bool {
	a := &e.Answers[i]
	used := c.size - a.Remaining
	if c.reset == nothing || !a.Reset.Stated() || used <= 0 {
		return true
	}
	lead := unround(a.lead(), c.rounding, a.Reset.Grain)
	if c.reset == windowLength {
		return lead.overlaps(c.period())
	}
	if used == 1 && !c.farFetched(e, a) {
		lead.hi += a.Heard.Sub(a.Sent) // The reset may have been worked out after the count.
	}
	if c.onGrid() {
		reset := c.resetOf(a)
		if new(view).turnAfter(c, reset.lo-1).lo > reset.hi {
			return false
		}
	}
	return lead.overlaps(c.algorithm.lead(c, used)) || a.refused() && c.reset == allCredit && !c.algorithm.traits().flows
}

// farFetched reports whether c's window is a few whole seconds that people seldom choose, in a reset of
// whole seconds. A server that rounds a moment's delay down would state it as one less. But no answer
// can refute that, and to allow for it would waste a large part of every window.
func (c *candidate) farFetched(e *Evidence, a *Answer) bool {
	const short = 20 * time.Second
	chosen := c.window.lo == e.Window || slices.ContainsFunc(roundWindows, func(w window) bool { return w.span == c.window })
	return a.Reset.Grain == time.Second && c.window.width() == 0 && c.window.hi < short && !chosen
}

// A loose candidate's weight is multiplied by these for each doubling of its error. Other spenders
// leave less than it expects, which is more common than what leaves more. Credit that it allowed but
// did not promise counts too, or the vaguest would win.
const shortOdds, overOdds, vagueOdds = 0.7, 0.4, 0.7

// movedOdds is the same for a reset that moves before it comes or by too little, refusedOdds for a refusal where
// it had room, and waitOdds for a Retry-After that ends after it has.
const movedOdds, refusedOdds, waitOdds = 0.1, 0.1, 0.01

// nearPower tempers what one reset says, since the next is much like it.
const nearPower = 0.25

// weigh makes a loose candidate less likely by as much as it is wrong about answer i. It reports
// false for one whose reset has led to two refusals in a row.
func (c *candidate) weigh(e *Evidence, i int) bool {
	a := &e.Answers[i]
	if a.Wait > 0 && c.opens(c.view(e, e.Answers[:i+1], 0), a.Edge+a.Lacked) < a.retry().lo {
		c.weight *= waitOdds
	}
	if i == 0 {
		return true
	}
	last := &e.Answers[i-1]
	v := c.view(e, e.Answers[:i], 0)
	v.unsure = a.Unsure - last.Unsure
	if a.refused() && a.Sent > last.Heard && c.short(v, a, a.Lacked-1) {
		if last.refused() && c.reset != nothing && last.lead() == a.lead() {
			return false
		}
		c.weight *= refusedOdds
	}
	for slack := int64(0); slack < c.size && c.short(v, a, slack); slack = 2*slack + 1 {
		c.weight *= shortOdds
	}
	if c.over(v, a, ((a.Begun-last.Done)*(c.nodes-1)+c.nodes-1)/c.nodes) {
		c.weight *= vagueOdds
	}
	elsewhere := (a.Begun - last.Done) * (maxNodes - 1) / maxNodes
	for slack := int64(0); slack < c.size && c.over(v, a, elsewhere+slack+1); slack = 2*slack + 1 {
		c.weight *= overOdds
	}
	for slack := int64(0); slack < c.size && c.opens(v, a.Edge-elsewhere-slack-1) > a.Heard; slack = 2*slack + 1 {
		c.weight *= vagueOdds
	}
	if was := c.resetOf(last); c.reset.names() && a.Reset.Stated() && last.Reset.Stated() && c.resetOf(a).lo > was.hi.Add(wobble) {
		soon := c.algorithm.traits().whole && c.resetOf(a).hi.Sub(was.lo) < c.window.lo-wobble
		if soon || c.reset == nextCredit && was.lo > a.Heard {
			c.weight *= movedOdds
		}
		// One whose resets lie far nearer than they could is unlikely.
		c.weight *= math.Pow(float64(max(a.lead().hi, 0)+wobble)/float64(c.algorithm.lead(c, c.size).hi+wobble), nearPower)
	}
	return true
}
