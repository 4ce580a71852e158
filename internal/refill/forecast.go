package refill

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// A Forecast says when the edge reaches some total. A time is Never if it depends on an answer
// that is still to come.
type Forecast struct {
	// Safe is when all but a negligible few of the candidates have room.
	Safe instant.Time
	// Due is the time of least expected loss, for a request that goes alone. Risk is the chance
	// that it is refused, and Loss what that and idle waiting are expected to cost, in windows.
	Due        instant.Time
	Risk, Loss float64
	// Likely is when there is more likely room than not, and Soonest when there may well be.
	Likely, Soonest instant.Time
	// Telling is the time up to Due at which an answer is worth most, and Saves how much of each
	// later window it is expected to save. Waste is the chance that credit kept until then is gone.
	Telling      instant.Time
	Saves, Waste float64
	// WasteIfDue is the same for credit kept until Due.
	WasteIfDue float64
}

const (
	// RefusalLoss is how many windows of waiting a refusal is as bad as.
	RefusalLoss = 5
	// At the first wait a refusal counts for more, since caution then is paid for only once.
	firstStakes = 2
	// once is what a delay counts for that does not recur, beside one that does in each window.
	once = 0.3
	// safeRisk is the chance of refusal at which requests need not go alone.
	safeRisk = 0.002
	// unlikely is the chance below which an outcome is not planned for.
	unlikely = 0.1
	// drift is how fast the server's clock and ours may part: one part in this many.
	drift = 10_000
)

// LastTry is after how many refusals of its own a request is lost by another, with the default retries.
const LastTry = 3

// These say how much worse a refusal is after so many others. Without a reset the first few count
// for less, since there may be no other way to learn.
var (
	timedStakes = [LastTry + 1]float64{1, 2.5, 5, 30}
	blindStakes = [LastTry + 1]float64{0.1, 0.2, 0.2, 10}
)

// A chance is the range in which one candidate has room, and how likely that candidate is.
type chance struct {
	early, late int64
	odds        float64
	period      float64
	// recurs is the time from which being late puts off every later refill too.
	recurs int64
	// keeps is set if unspent credit outlasts a refill.
	keeps bool
	// aligned is set if its grid may turn at round times, and so seldom that this is hardly chance.
	aligned bool
}

func early(c chance) int64 { return c.early }
func late(c chance) int64  { return c.late }

// open returns how likely c has room at t.
func (c *chance) open(t int64) float64 {
	switch {
	case t >= c.late:
		return 1
	case t <= c.early || c.late == int64(instant.Never):
		return 0
	}
	return float64(t-c.early) / float64(c.late-c.early)
}

// quantile sorts chances by key, and returns the least value that a share q of them do not exceed.
func quantile(chances []chance, key func(chance) int64, q float64) int64 {
	slices.SortFunc(chances, func(a, b chance) int { return cmp.Compare(key(a), key(b)) })
	return sortedQuantile(chances, key, q)
}

func sortedQuantile(chances []chance, key func(chance) int64, q float64) (value int64) {
	for _, c := range chances {
		if value, q = key(c), q-c.odds; q <= 0 {
			break
		}
	}
	return value
}

// A Question is what a forecast is about.
type Question struct {
	// Edge is the total that has to be reached.
	Edge int64
	// Refusals is how often the request has been refused.
	Refusals int64
	// First is set until a request has waited for more than the proved credit.
	First bool
}

// Forecast answers q.
func (l *Lineup) Forecast(e *Evidence, q Question) Forecast {
	if l.candidates == nil {
		l.lineUp(e)
	}
	l.chances = l.chances[:0]
	for i := range l.candidates {
		l.chances = append(l.chances, l.candidates[i].chance(e, q.Edge))
	}
	tries := min(max(q.Refusals, 0), LastTry)
	stakes := timedStakes[tries]
	switch {
	case !l.shape.Timed:
		// What a refusal could teach has been learned.
		stakes = blindStakes[max(tries, min(e.refusals(), LastTry-1))]
	case q.First:
		firstWait(l.chances, e.Latest())
		stakes *= firstStakes
	}
	f := Forecast{Soonest: instant.Time(quantile(l.chances, early, unlikely))}
	f.Likely = instant.Time(quantile(l.chances, late, 0.5))
	f.Safe = instant.Time(sortedQuantile(l.chances, late, 1-safeRisk))
	f.Due, f.Risk, f.Loss = leastLoss(l.chances, RefusalLoss*stakes)
	f.Telling, f.Saves = telling(l.chances, f.Due)
	trip := e.Latest().Heard.Sub(e.Latest().Sent) // By so much may our times be off, either way.
	for i := range l.chances {
		if c := &l.chances[i]; !c.keeps {
			f.WasteIfDue += c.odds * c.open(int64(f.Due))
			f.Waste += c.odds * c.open(int64(f.Telling.Add(2*trip)))
		}
	}
	return f
}

// firstWait suits the chances to a wait that comes only once. A reset on the hour may end an hour's
// window however near it is, so the wait is weighed against that. But it should end near the stated
// reset: a server that has room only much later, such as a sliding counter with a small limit, is
// left to say so with a refusal.
func firstWait(chances []chance, a *Answer) {
	const muchLater, plausible = 20, 0.02 // a part of its window, and a share of the odds
	long := quantile(chances, func(c chance) int64 {
		if c.aligned {
			return int64(c.period)
		}
		return 0
	}, 1-plausible)
	end, most := int64(a.Reset.Late.Add(a.Reset.Grain)), float64(max(a.lead().hi/muchLater, time.Minute))
	for i := range chances {
		c := &chances[i]
		if a.Reset.Stated() && float64(c.late-end) > min(c.period/muchLater, most) && c.late != int64(instant.Never) {
			c.early, c.late = min(c.early, end), end
		}
		c.period = max(c.period, float64(long))
	}
}

// chance returns when c has room for k. Only the doubt about its range counts, since no answer
// can tell just when our requests were counted.
func (c *candidate) chance(e *Evidence, k int64) chance {
	v := c.view(e, e.Answers, e.Unsure)
	// No request can ask for more than it holds.
	k = min(k, e.Sent.Total()+c.size)
	margin := time.Millisecond + c.window.lo/drift
	latest := c.opens(v, k).Add(margin)
	soonest := latest
	if c.window.width() > 0 || c.phase.width() > 0 {
		luckiest := *c
		luckiest.window.hi, luckiest.phase.hi = c.window.lo, c.phase.lo
		soonest = min(luckiest.opens(v, k).Add(margin), latest)
	}
	heard, traits := v.latest().Heard, c.algorithm.traits()
	var recurs instant.Time
	if traits.punctual {
		recurs = heard.Add(c.period().hi)
	}
	return chance{
		early: int64(max(soonest, heard)), late: int64(max(latest, heard)),
		odds: c.odds(e), period: float64(c.period().hi), keeps: traits.spare > 0, recurs: int64(recurs),
		aligned: c.onGrid() && c.window.lo > time.Minute && c.aligned(e) > 0,
	}
}

// leastLoss returns the time at which refusal and idle waiting together cost least, the chance of
// refusal then, and that cost. The chances are in order of their late ends.
func leastLoss(chances []chance, refusal float64) (due instant.Time, risk, least float64) {
	due, least = instant.Never, math.Inf(1)
	tail, tried := 1.0, 2.0
	for i, at := range chances {
		// Times that differ by little in their risk are not worth trying both.
		if tail -= at.odds; i+1 < len(chances) && (chances[i+1].late == at.late || tail > 0.8*tried) {
			continue
		}
		if tried = tail; at.late == int64(instant.Never) {
			break
		}
		var closed, idle float64
		for j := range chances {
			c := &chances[j]
			open := c.open(at.late)
			closed += c.odds * (1 - open)
			idle += c.odds * open * (float64(at.late-c.early) - float64(min(c.late, at.late)-c.early)/2) / c.period
		}
		// A refusal settles nothing: the same choice comes again, at about the same loss.
		if loss := (closed*refusal + idle) / max(1-closed, negligible); loss < least {
			due, risk, least = instant.Time(at.late), closed, loss
		}
		if idle > least || tail*refusal < min(least, refusal)/100 {
			break
		}
	}
	return due, risk, least
}

// telling returns the time at which finding room would save most, beside waiting until due, and
// how many windows it is expected to save. The chances are in order of their late ends.
func telling(chances []chance, due instant.Time) (at instant.Time, saves float64) {
	at = due
	try := func(t int64) {
		var saved float64
		for i := range chances {
			c := &chances[i]
			recurs := min(max(c.recurs, t), int64(due))
			saved += c.odds * c.open(t) * (float64(recurs-t)*once + float64(int64(due)-recurs)) / c.period
		}
		if saved > saves {
			at, saves = instant.Time(t), saved
		}
	}
	// It is enough to try a few quantiles.
	const step = 1.0 / 16
	var below, tried float64
	for i, c := range chances {
		if c.early >= int64(due) || due == instant.Never {
			continue
		}
		if below += c.odds; below-tried >= step && (i+1 == len(chances) || chances[i+1].late > c.late) {
			try(c.early + (min(c.late, int64(due))-c.early)/2)
			try(min(c.late, int64(due)))
			tried = below
		}
	}
	return at, saves
}
