package mock

import (
	"math"
	"time"
)

// A meter is one algorithm's count for one budget. It takes the size as a
// parameter because the size can change mid-run. Call advance with each new time
// before any other method, and never with an earlier one.
type meter interface {
	// advance forgets what no longer counts at now.
	advance(s size, now time.Time)
	// remaining returns how many whole units fit; less than 0 when overdrawn.
	remaining(s size, now time.Time) int
	// wait returns how long until cost fits, given that it does not fit now and is
	// within the capacity.
	wait(s size, now time.Time, cost int) time.Duration
	// take charges cost, whether it fits or not.
	take(s size, now time.Time, cost int)
	// refund gives back units of what was taken at a time, as far as that still counts.
	refund(s size, taken time.Time, units int)
	// reset returns the moment that a response calls the reset.
	reset(s size, now time.Time) time.Time
}

func newMeter(r *Rule, s size, now time.Time) meter {
	switch r.Algorithm {
	case TokenBucket, TokenBucketNext:
		resetIsNext := r.Algorithm == TokenBucketNext
		if r.Lump > 0 {
			return &lumpBucket{lump: r.Lump, tokens: s.capacity, at: now, resetIsNext: resetIsNext}
		}
		return &bucket{tokens: float64(s.capacity), at: now, resetIsNext: resetIsNext}
	case SlidingLog:
		return &slidingLog{}
	case SlidingCounter:
		return &slidingCounter{rounding: r.Rounding}
	case Concurrency:
		return &slots{}
	default:
		return &window{onClock: r.Algorithm == ClockWindow}
	}
}

// A window counts units from its start until one period later.
type window struct {
	onClock bool
	start   time.Time
	used    int
}

func (w *window) advance(s size, now time.Time) {
	// An unused window has not opened yet, so its start keeps moving.
	if w.used > 0 && now.Sub(w.start) < s.per {
		return
	}
	w.start, w.used = now, 0
	if w.onClock {
		w.start = now.Truncate(s.per)
	}
}

func (w *window) remaining(s size, _ time.Time) int { return s.n - w.used }

func (w *window) wait(s size, now time.Time, _ int) time.Duration { return w.reset(s, now).Sub(now) }

func (w *window) take(_ size, _ time.Time, cost int) { w.used += cost }

func (w *window) refund(_ size, taken time.Time, units int) {
	if !taken.Before(w.start) {
		w.used -= units
	}
}

func (w *window) reset(s size, _ time.Time) time.Time { return w.start.Add(s.per) }

// A bucket gains tokens continuously, up to its capacity.
type bucket struct {
	resetIsNext bool
	tokens      float64
	at          time.Time
}

func (b *bucket) advance(s size, now time.Time) {
	gained := float64(now.Sub(b.at)) * float64(s.n) / float64(s.per)
	b.tokens, b.at = min(b.tokens+gained, float64(s.capacity)), now
}

func (b *bucket) remaining(s size, _ time.Time) int {
	// Waits are rounded to a nanosecond, so a token due within one has come.
	slack := min(float64(s.n)/float64(s.per), 0.5)
	return int(math.Floor(b.tokens + slack))
}

func (b *bucket) wait(s size, _ time.Time, cost int) time.Duration {
	return s.timeFor(float64(cost) - b.tokens)
}

func (b *bucket) take(s size, _ time.Time, cost int) {
	b.tokens = max(b.tokens-float64(cost), -float64(s.capacity))
}

func (b *bucket) refund(s size, _ time.Time, units int) {
	b.tokens = min(b.tokens+float64(units), float64(s.capacity))
}

func (b *bucket) reset(s size, now time.Time) time.Time {
	goal := s.capacity
	if b.resetIsNext {
		goal = min(max(b.remaining(s, now), 0)+1, goal)
	}
	return now.Add(s.timeFor(float64(goal) - b.tokens))
}

// A lumpBucket gains a lump of tokens at even steps, up to its capacity.
type lumpBucket struct {
	resetIsNext  bool
	lump, tokens int
	at           time.Time // of the last step
}

func (b *lumpBucket) step(s size) time.Duration {
	return max(s.timeFor(float64(b.lump)), time.Nanosecond)
}

// stepsTo returns how many steps it takes to hold so many tokens.
func (b *lumpBucket) stepsTo(tokens int) int { return (max(tokens-b.tokens, 0) + b.lump - 1) / b.lump }

func (b *lumpBucket) advance(s size, now time.Time) {
	steps := now.Sub(b.at) / b.step(s)
	useful := int(min(steps, time.Duration(b.stepsTo(s.capacity))))
	b.tokens, b.at = min(b.tokens+useful*b.lump, s.capacity), b.at.Add(steps*b.step(s))
}

func (b *lumpBucket) remaining(size, time.Time) int { return b.tokens }

func (b *lumpBucket) wait(s size, now time.Time, cost int) time.Duration {
	return b.at.Add(time.Duration(b.stepsTo(cost)) * b.step(s)).Sub(now)
}

func (b *lumpBucket) take(s size, _ time.Time, cost int) { b.tokens = max(b.tokens-cost, -s.capacity) }

func (b *lumpBucket) refund(s size, _ time.Time, units int) {
	b.tokens = min(b.tokens+units, s.capacity)
}

func (b *lumpBucket) reset(s size, now time.Time) time.Time {
	goal := s.capacity
	if b.resetIsNext {
		goal = min(max(b.tokens, 0)+1, goal)
	}
	return now.Add(max(b.wait(s, now, goal), 0))
}

// A slidingLog remembers every charge for one period.
type slidingLog struct {
	entries []logEntry // oldest first
	used    int
}

type logEntry struct {
	at   time.Time
	cost int
}

func (l *slidingLog) advance(s size, now time.Time) {
	for len(l.entries) > 0 && now.Sub(l.entries[0].at) >= s.per {
		l.used -= l.entries[0].cost
		l.entries = l.entries[1:]
	}
}

func (l *slidingLog) remaining(s size, _ time.Time) int { return s.n - l.used }

func (l *slidingLog) wait(s size, now time.Time, cost int) time.Duration {
	excess := l.used + cost - s.n
	for _, e := range l.entries {
		if excess -= e.cost; excess <= 0 {
			return s.per - now.Sub(e.at)
		}
	}
	return s.per
}

func (l *slidingLog) take(_ size, now time.Time, cost int) {
	l.entries = append(l.entries, logEntry{at: now, cost: cost})
	l.used += cost
}

func (l *slidingLog) refund(_ size, taken time.Time, units int) {
	for i := range l.entries {
		if e := &l.entries[i]; e.at.Equal(taken) {
			back := min(units, e.cost)
			e.cost, l.used, units = e.cost-back, l.used-back, units-back
		}
	}
}

func (l *slidingLog) reset(s size, now time.Time) time.Time {
	if len(l.entries) == 0 {
		return now
	}
	return l.entries[0].at.Add(s.per)
}

// A slidingCounter estimates a sliding log from the counts of two windows on the
// clock.
type slidingCounter struct {
	rounding          Rounding
	start             time.Time
	previous, current int
}

func (c *slidingCounter) advance(s size, now time.Time) {
	age := now.Sub(c.start)
	if age < s.per {
		return
	}
	c.start, c.previous, c.current = now.Truncate(s.per), c.current, 0
	if age-s.per >= s.per {
		c.previous = 0
	}
}

func (c *slidingCounter) remaining(s size, now time.Time) int {
	weight := 1 - float64(now.Sub(c.start))/float64(s.per)
	round, _ := c.rounding.rule()
	return s.n - c.current - int(round(float64(c.previous)*weight))
}

// rule returns the function that rounds so, and how far above a whole number an
// estimate can be and still round to it.
func (r Rounding) rule() (round func(float64) float64, margin float64) {
	switch r {
	case RoundDown:
		return math.Floor, 1
	case RoundUp:
		return math.Ceil, 0
	default:
		return math.Round, 0.5
	}
}

func (c *slidingCounter) wait(s size, now time.Time, cost int) time.Duration {
	start, fading, room := c.start, c.previous, s.n-cost-c.current
	if room < 0 { // not in this window; in the next, this one's count fades
		start, fading, room = start.Add(s.per), c.current, s.n-cost
	}
	_, margin := c.rounding.rule()
	weight := (float64(room) + margin) / float64(fading) // anything less rounds to room
	return start.Sub(now) + time.Duration(math.Round((1-weight)*float64(s.per))) + time.Nanosecond
}

func (c *slidingCounter) take(_ size, _ time.Time, cost int) { c.current += cost }

func (c *slidingCounter) refund(s size, taken time.Time, units int) {
	switch {
	case !taken.Before(c.start):
		c.current -= units
	case !taken.Before(c.start.Add(-s.per)):
		c.previous -= units
	}
}

func (c *slidingCounter) reset(s size, _ time.Time) time.Time { return c.start.Add(s.per) }

// slots counts what is in flight, and forgets it after an idle period.
type slots struct {
	used      int
	lastUse   time.Time
	forgotten time.Time // what was taken before this no longer counts
}

func (c *slots) advance(s size, now time.Time) {
	if s.per > 0 && now.Sub(c.lastUse) >= s.per {
		c.used, c.forgotten = 0, now
	}
}

func (c *slots) remaining(s size, _ time.Time) int { return s.n - c.used }

// wait is a guess: nobody knows when a request in flight will end.
func (c *slots) wait(size, time.Time, int) time.Duration { return time.Second }

func (c *slots) take(_ size, now time.Time, cost int) {
	c.used += cost
	c.lastUse = now
}

func (c *slots) refund(_ size, taken time.Time, units int) {
	if !taken.Before(c.forgotten) {
		c.used -= units
	}
}

func (c *slots) reset(_ size, now time.Time) time.Time { return now }

func (c *slots) release(taken, now time.Time, cost int) {
	if !taken.Before(c.forgotten) {
		c.lastUse = now
	}
	c.refund(size{}, taken, cost)
}
