package ledger

import (
	"math"
	"time"

	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/refill"
)

// A plan says when a request goes that finds little or no credit. The zero value is at once.
type plan struct {
	// free is when it may go beside others, and due when it may go alone.
	free, due instant.Time
	// sure and stated are as in a [gate.Hold].
	sure, stated instant.Time
	// patient is set if it first waits for every answer, and scout if it spends its credit late
	// in order to learn.
	patient, scout bool
}

const (
	// A probe goes first even when the candidates agree, if its trip is less than this part of a
	// window. It then costs nothing, and meets alone whatever has changed.
	briefTrip = 100
	// So do the first few, since the candidates have yet to be right about a refill.
	provingProbes = 2
	// dearDoubt is the expected loss, in windows, from which a probe waits for every answer.
	dearDoubt = 0.1
)

// borneOut reports whether the candidates have been put to the test, by answers that had figures.
// Until then only the server's own word can fail a request.
func (b *Budget) borneOut() bool {
	f := &b.facts
	return f.Probes >= provingProbes && (b.omitted == 0 || f.Ended-b.omitted > f.Size())
}

// hand returns the most credit that is ever held back from requests like c: enough for a few of
// another spender's to come between two of ours.
func (b *Budget) hand(c claim) int64 {
	size := b.facts.Size()
	if c.units > 1 {
		size /= c.units
	}
	return min(size/2, 6+size/100) * c.units
}

// low reports whether a request finds so little credit that it needs a plan.
func (b *Budget) low(c claim) bool {
	return b.credit()-c.need < b.hand(c) && len(b.facts.Answers) > 0
}

func (b *Budget) plan(c claim, d *gate.Demand) (p plan) {
	f, shape := &b.facts, b.candidates().Shape()
	k := f.Sent.Total() + c.need
	var safe instant.Time
	if shape.Shared {
		if shape.Spare == 0 && c.need == 1 && b.flying() == 0 && f.Tail.echoes() {
			return p
		}
		// A request that spends credit in hand cannot be refused, whoever else takes what comes.
		spare := min(int64(math.Round(shape.Spare*float64(f.Size())*100)/100), b.hand(c), f.Size()-c.need)
		if k+spare > f.Edge {
			p, safe = b.planProbe(k, spare, d)
		}
		if shape.Timed || k > f.Edge || b.contested() {
			return p // Others may take a credit that is held back, so it scouts only for want of a reset.
		}
	} else if k > f.Edge {
		p, safe = b.planProbe(k, 0, d)
	}
	// One that has yet to be given its credit can scout only where that credit keeps, and delay costs.
	if d.Weight <= 1 && f.Strikes == 0 && (k <= f.Edge || shape.Spare > 0 && !shape.Flows) {
		if at := b.scout(c, k); at > safe {
			p.free, p.due, p.patient, p.scout = instant.Never, at, true, true
		}
	}
	return p
}

// planProbe plans a request that needs the edge to reach k, and would like it to reach spare more.
// It also returns when that can hardly be refused.
func (b *Budget) planProbe(k, spare int64, d *gate.Demand) (p plan, safe instant.Time) {
	f, shape := &b.facts, b.lineup.Shape()
	fc := b.forecast(k+spare, max(int64(d.Refusals), min(f.Strikes, refill.LastTry-1)))
	p = plan{free: fc.Safe, due: fc.Due, patient: fc.Loss > dearDoubt}
	switch {
	case shape.Shared || f.Strikes > 0 || d.Weight > 1:
		p.free, p.patient = instant.Never, true // Our count is not the whole of it.
	case f.Trip < shape.Period/briefTrip || f.Probes < provingProbes:
		p.free = instant.Never
	}
	if f.Contested && !shape.Flows {
		// A spender on a timer that took the last credit under our request would do so again.
		p.due = p.due.Add(time.Duration(f.Races) * 3 * f.Trip % max(b.Period()/25, 1))
	}
	p.sure, p.stated = b.certain(&fc, spare)
	b.heed(&p)
	if p.due == instant.Never && b.flying() == 0 {
		p.due = f.LastSent.Add(max(b.Period(), time.Second)) // No answer is coming that could tell.
	}
	return p, fc.Safe
}

// certain returns the part of a forecast that can fail a request, and when to tell it to come back.
func (b *Budget) certain(fc *refill.Forecast, spare int64) (sure, stated instant.Time) {
	a, shape := b.facts.Latest(), b.lineup.Shape()
	reset := a.Reset.Late.Add(a.Reset.Grain)
	switch guess := !shape.Timed && fc.Due.Sub(fc.Soonest) > fc.Due.Sub(a.Heard)/4; {
	case spare > 0:
		return fc.Soonest.Add(-instant.Scale(shape.Period, float64(spare)/float64(b.facts.Size()))), fc.Due
	case guess && a.Lacked == 0:
		// No refusal has shown that there is a wait, but a reset that is a window away does.
		return a.Heard.Add(max(a.Reset.Late.Sub(a.Heard), 0) / time.Duration(b.facts.Size())), fc.Due
	case guess:
		return a.Heard.Add(min(fc.Due, fc.Likely).Sub(a.Heard) / 2), fc.Due
	case a.Reset.Stated() && fc.Likely >= a.Reset.Early.Add(-a.Reset.Grain) && fc.Likely <= reset.Add(shape.Period/briefTrip):
		return min(fc.Likely, reset), a.Reset.Late // The candidates say what the server does.
	case a.Reset.Stated() && !b.borneOut():
		return min(fc.Likely, reset), fc.Due
	}
	return fc.Likely, fc.Due
}

// heed lets the server's own word outrank the candidates.
func (b *Budget) heed(p *plan) {
	f, shape := &b.facts, b.lineup.Shape()
	a := f.Latest()
	switch reset := a.Reset.Late.Add(a.Reset.Grain); {
	case !a.Reset.Stated() || b.flying() > 0:
	case f.Served == 0:
		p.due, p.sure, p.stated = reset, reset, a.Reset.Late // Refusals alone tell nothing of how it refills.
	case !shape.Timed || shape.Shared:
		// A reset may be doubted, but not without end.
		p.due = min(p.due, max(reset, a.Heard).Add(instant.Scale(max(b.Period(), time.Minute), float64(f.Strikes+1))))
	case b.credit() < 0 && f.Strikes == 0 && f.Probes < provingProbes:
		p.due = min(p.due, reset) // Only requests that brought no figures say that it is overdrawn.
	}
	if f.Told > 0 {
		// Retry-After outranks a reset. Each time that it proves too short, it counts four times as long.
		told := f.Pause.Until
		if f.Served > 0 {
			told = told.Add(instant.Scale(f.Told, math.Pow(4, float64(f.Strikes-1))-1))
		}
		p.due, p.sure, p.stated = min(p.due, told), f.Pause.Until, f.Pause.Stated
	}
}

// candidates returns the lineup, which it makes if need be.
func (b *Budget) candidates() *refill.Lineup {
	if b.lineup == nil {
		b.lineup, b.cached = refill.NewLineup(&b.facts.Evidence), new(forecasts)
	}
	return b.lineup
}

// forecasts are the latest two, kept for the requests that wait for them.
type forecasts [2]struct {
	refill.Question
	refill.Forecast
	valid bool
}

func (f *forecasts) expire() {
	if f != nil {
		f[0].valid, f[1].valid = false, false
	}
}

// forecast says when the edge reaches k, for a request that has been refused so often.
func (b *Budget) forecast(k, refusals int64) refill.Forecast {
	lineup, q := b.candidates(), refill.Question{Edge: k, Refusals: refusals, First: b.facts.Probes == 0}
	c := &b.cached[k&1]
	if !c.valid || c.Question != q {
		c.Question, c.Forecast, c.valid = q, lineup.Forecast(&b.facts.Evidence, q), true
	}
	return c.Forecast
}
