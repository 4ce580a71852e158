package mirror

import (
	"math"
	"time"
)

// A drip is the token bucket that a learner has measured. It runs a little under the
// measured rate for a while, and then speeds up ever faster until the next refusal.
// What it leaves unspent at first collects in the server's bucket, so little is lost.
type drip struct {
	// Gap is the measured time for each request in nanoseconds, or 0.
	Gap float64 `json:"gap,omitempty"`
	// Margin is the share by which it starts out slower, and Horizon the number of
	// successes by which it is back at the measured rate.
	Margin  float64 `json:"margin,omitempty"`
	Horizon float64 `json:"horizon,omitempty"`
	// Depth is how many requests the server's bucket is thought to take beyond its rate, and
	// Bold is set while Gap rests on that.
	Depth int64 `json:"depth,omitempty"`
	Bold  bool  `json:"bold,omitempty"`
	// Since is the moment that the next measurement starts from.
	Since  Time   `json:"since,omitempty"`
	Tokens tokens `json:"tokens,omitempty"`
}

// speed returns the rate after served successes, as a multiple of the measured one.
func (d *drip) speed(served int64) float64 {
	x, power := float64(served)/d.Horizon, min(2+d.Horizon/100, 5)
	// If the measure was right, what was left unspent at first is used up by this point.
	overdue := max(x-math.Pow(power+1, 1/power), 0)
	return 1 - d.Margin + d.Margin*math.Pow(x, power) + min(d.Horizon/10, 6)*overdue*overdue
}

// empty leaves one token for when the budget opens.
func (d *drip) empty(opens Time) { d.Tokens = tokens(opens.Add(-scale(1, d.Gap))) }

// outgrown reports whether the limit that was measured is evidently gone.
func (d *drip) outgrown(served int64) bool { return d.Gap > 0 && d.speed(served) > 50 }

func (d *drip) refill(l *learner) refill {
	// Only half of the first burst is trusted, as some of it was refill.
	return refill{Gap: max(d.Gap/d.speed(l.Served), 1), Burst: max(l.Burst/2, 1)}
}

// rests reports whether r cannot afford to be the one that finds the limit again, and so waits
// for several tokens.
func rests(r *Request) bool { return r.Refusals > 1 }

func (d *drip) hold(l *learner, q *query) hold {
	r := d.refill(l)
	h := until(Spaced, d.Tokens.when(r, min(1+q.reserved(r.Burst), r.Burst), q.now), q.now)
	if rests(q.Request) {
		rest := scale(1, float64(min(q.Refusals+1, 5))*max(d.Gap, r.Gap)) + l.Trip
		h = h.or(precaution(Spaced, Time(d.Tokens).Add(rest), q.now))
	}
	if q.ahead > 0 {
		h.sure = 0 // The rate is a guess that grows; do not fail a queue on it.
	}
	return h
}

func (d *drip) charge(l *learner, r *Request, weight int64, now Time) {
	d.Tokens.take(d.refill(l), weight, now)
	if rests(r) {
		// Those behind it would leave with it on the other tokens, and might get there first.
		d.Tokens = max(d.Tokens, tokens(now))
	}
}

// measure takes the rate from the run that began when the budget opened, and that a refusal has
// ended at now.
func (d *drip) measure(l *learner, opened Time, wait time.Duration, now Time) {
	served := float64(max(l.Served, 1))
	// The bucket was empty at both ends of the run, so this is right to within one request,
	// unless it was full at some time in between.
	gap := float64(now.Sub(d.Since)) / served
	switch {
	case l.Idled && d.Gap == 0:
		return
	case l.Idled:
		gap = min(gap, 1.1*d.Gap)
	}
	least, most := d.bounds(l, opened, wait)
	switch {
	case d.Gap == 0:
		// The first pause may have been for more than a token: a window's is.
		gap, d.Depth = min(gap, most), max(l.Burst-l.Burst/8-1, 0)
	case d.Bold && served < d.Horizon/3:
		d.Depth = 2*d.Depth + 2
	}
	// A short run can read this slow by chance.
	chance := (1.5*d.Gap*(served+2) + float64(l.Trip)) / served
	lately := d.lately(l)
	d.Bold = lately < gap
	switch {
	case d.Bold:
		gap, served = lately, min(served, 40)
	case d.Gap == 0 && d.Depth < 8 && served <= float64(d.Depth+2):
		// So small a bucket was full long before the pause was over. Start well above the
		// average, and climb fast.
		d.Gap, d.Margin, d.Horizon = gap/2, 0.25, 2+float64(d.Depth)
		return
	case d.Gap == 0 || gap <= d.Gap || served >= 20 || gap >= chance:
		// The run stands as it was measured.
	case least > 1.1*d.Gap && least < chance:
		// The limit was lowered; a still longer wait would come from another limit. The figure is
		// as exact as that of a longer run.
		gap, served = least, max(served, 8)
	default:
		// So short a run does not contradict the longer one before it.
		d.Gap *= 1.05
		d.Horizon = max(d.Horizon, 5*served)
		return
	}
	d.Gap = max(gap, 1)
	d.Margin = min(max(0.5/served, 0.02), 0.25)
	// A refusal costs a pause as well, so space them out in time as well as in requests.
	// But where requests are rare, a raised limit must not go unnoticed for hours.
	farthest := min(max(float64(time.Hour/2)/d.Gap, 40), 300)
	d.Horizon = min(max(5*served, 5), max(farthest, 20*float64(wait)/d.Gap))
}

// bounds returns what the waits at both ends of the run say of the gap. An honest wait ends as a
// token comes, to within its rounding.
func (d *drip) bounds(l *learner, opened Time, wait time.Duration) (least, most float64) {
	served := float64(max(l.Served, 1))
	// A tiny bucket overflows during a wait that is overstated, and so never shows that it was.
	if wait > 0 && !l.Idled && l.Burst > 4 {
		least = float64(l.period(opened)-time.Second-l.Trip) / served
	}
	if l.Refused > d.Since {
		return least, math.Inf(1) // It took several refusals to open, so the waits are understated.
	}
	return least, float64(l.Pause.Stated.Sub(opened)+time.Second) / served
}

// lately returns a gap that the last part of the run proves to be enough, even if the bucket
// was full when that part began. It is what counts after a limit was raised, or where the
// bucket is so small that it overflows during a pause.
func (d *drip) lately(l *learner) float64 {
	best, took := math.Inf(1), 0.0
	if d.Gap == 0 || l.Idled {
		return best
	}
	for n := int64(1); n < min(l.Served, 2000); n++ {
		took += d.Gap / d.speed(l.Served-n)
		if n > d.Depth+min(d.Depth, 4) {
			best = min(best, took/float64(n-d.Depth))
		}
	}
	return best
}
