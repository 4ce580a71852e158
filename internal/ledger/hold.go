package ledger

import (
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

// Hold judges a request. It changes no facts.
func (b *Budget) Hold(d *gate.Demand, now instant.Time) gate.Hold {
	c, h := b.claim(d), b.facts.Pause.Hold(now)
	switch {
	case len(b.facts.Answers) == 0:
		return h
	case d.Ahead > 0:
		return b.holdQueued(c, d, h, now)
	case h.Open() && b.low(c):
		h = b.holdLow(c, d, now)
	}
	if h.Open() && b.flying() > 0 && b.credit() >= c.need {
		h = b.holdUnsure(c, now)
	}
	if h.Open() && d.Even && b.facts.LastSent > 0 {
		h = gate.Awaiting(gate.Spaced, b.facts.LastSent.Add(b.spacing(c, now)), now)
	}
	return h
}

// Ample is a quick test that [Budget.Hold] is open: the request asks for one unit and nothing else,
// requests are known to take one each, nobody else spends, and over half of the budget is left.
func (b *Budget) Ample(d *gate.Demand, now instant.Time) bool {
	f := &b.facts
	return *d == gate.Demand{Cost: 1, Weight: 1} && b.credit() > f.Size()/2 && now >= f.Pause.Until && f.Missed == 0 && f.Falls.ones() && f.Unit == dialect.Requests
}

// patience is how long an answer may take before we stop waiting for it.
func (b *Budget) patience() time.Duration { return max(time.Second, 4*b.facts.Trip) }

// probePatience is the least patience with a probe, since a second one would likely be refused.
const probePatience = 5 * time.Second

// holdUnsure slows down towards the end of a budget whose ledger may be too kind: it keeps no more
// in flight than the rest of the credit covers, and checks an old figure first.
func (b *Budget) holdUnsure(c claim, now instant.Time) gate.Hold {
	f := &b.facts
	stale := false
	if b.contested() {
		c.worst = max(c.worst, c.units)
		stale = f.LastSent.Sub(f.Latest().Heard) > b.patience()
	}
	if stale || c.worst > 0 && b.credit()-c.need < times(b.flying(), c.worst) {
		return gate.Precaution(gate.Spent, f.LastSent.Add(b.patience()), now)
	}
	return gate.Hold{}
}

// holdLow judges a request that finds little or no credit.
func (b *Budget) holdLow(c claim, d *gate.Demand, now instant.Time) gate.Hold {
	f, p := &b.facts, b.plan(c, d)
	if now >= p.free {
		return gate.Hold{}
	}
	covered := b.credit() >= c.need
	// A request that goes alone waits for the answers that may make it needless.
	var answered instant.Time
	switch {
	case b.flying() == 0:
	case p.due == instant.Never:
		answered = f.LastSent.Add(max(b.patience(), b.Period()))
		p.due = answered
	case f.Alone != 0 && !covered:
		answered = f.Alone.Add(max(b.patience(), min(b.Period(), probePatience)))
	case f.Alone != 0 || p.patient:
		answered = f.LastSent.Add(b.patience())
	}
	wake := min(max(p.due, answered), p.free)
	switch expected := f.LastSent.Add(b.patience()); {
	case covered:
		return gate.Precaution(gate.Spent, wake, now)
	case now < answered:
		return gate.Awaiting(gate.Spent, min(wake, answered), now).Expecting(p.stated)
	case b.flying() > 0 && now < expected:
		return gate.Awaiting(gate.Spent, min(wake, expected), now).Expecting(p.stated) // They may yet bring credit.
	case wake <= now:
		return gate.Hold{}
	}
	// A guess is no reason to fail a request: one that is out of time tries its luck.
	sure := min(p.sure, wake)
	return gate.Hold{Cause: gate.Spent, Wake: wake, Sure: sure, Stated: min(p.stated, wake), Soft: sure < wake}
}

// holdQueued judges a request that others go before, beyond the budget's pause. What is sure errs on the
// early side, since requests are failed on the strength of it.
func (b *Budget) holdQueued(c claim, d *gate.Demand, pause gate.Hold, now instant.Time) gate.Hold {
	short := c.need - max(b.credit(), 0) + times(c.units, d.Ahead)
	if short <= 0 || !c.stated && c.worst > 0 {
		return pause
	}
	shape := b.candidates().Shape()
	if stated := b.statedPeriod(); stated == 0 || !b.borneOut() {
		shape.Shortest = min(shape.Shortest, stated)
	}
	sure := b.gains(short, shape.Shortest)
	likely := max(sure, b.gains(short, shape.Period))
	if likely <= max(pause.Sure, now) {
		return pause
	}
	return gate.Hold{Cause: gate.Spent, Wake: likely, Sure: max(sure.Ahead(now), pause.Sure), Stated: likely}
}

// gains returns when the budget has so many more units if it refills in a period, or 0 if that is unknown.
func (b *Budget) gains(short int64, period time.Duration) instant.Time {
	f := &b.facts
	shape, a := b.lineup.Shape(), f.Latest()
	windows := float64((short - 1) / f.Size())
	switch {
	case shape.Flows:
		return a.Sent.Add(instant.Scale(period, float64(short-1-(f.Sent.Total()-a.Done))/float64(f.Size())))
	case !shape.Timed || b.flying() > 0 && b.credit() < 0:
		return 0
	}
	first := b.forecast(max(f.Edge, f.Sent.Total())+1, 0).Soonest
	if f.Told > 0 {
		first = f.Pause.Stated
	}
	if first == instant.Never {
		return 0
	}
	return min(first, max(a.Reset.Late, f.Pause.Stated)).Add(instant.Scale(period, windows))
}

// spacing returns the gap that spreads what remains over the time to the reset.
func (b *Budget) spacing(c claim, now instant.Time) time.Duration {
	f := &b.facts
	a, shape := f.Latest(), b.candidates().Shape()
	var gap time.Duration
	switch credit := b.credit(); {
	case shape.Flows:
		gap = instant.Scale(shape.Shortest, float64(c.units)/float64(f.Size()))
	case shape.Timed && credit > 0:
		gap = instant.Scale(a.Reset.Late.Sub(f.LastSent), float64(c.units)/float64(credit+c.units))
	case !shape.Timed:
		gap = instant.Scale(max(f.Window, shape.Shortest), float64(c.units)/float64(f.Size()))
	}
	if now < a.Reset.Late || !a.Reset.Stated() {
		gap = max(gap, f.Interval)
	}
	return gap
}
