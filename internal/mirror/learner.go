package mirror

import (
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
)

// A learner paces one credential's requests to a server that refuses without
// reporting a budget. Each refusal marks a moment at which the budget is empty, so the
// successes between two of them measure it.
//
// A wait that is long beside the time between successes means a window, which the
// learner then keeps to. A short one means a token bucket, and it drips at the measured
// rate. Either way it tries for more now and then, and in time forgets.
type learner struct {
	Class ID `json:"class,omitempty"`
	// Reads is set when it holds reads too. Many APIs limit writes alone, and few reads alone.
	Reads bool  `json:"reads,omitempty"`
	Pause pause `json:"pause,omitzero"`

	// Refused is when the refusal came that began this run of successes, Wait is what it
	// asked for, and Resumed is when the first request after it left.
	Refused Time          `json:"refused,omitempty"`
	Wait    time.Duration `json:"wait,omitempty"`
	Resumed Time          `json:"resumed,omitempty"`
	Served  int64         `json:"served,omitempty"`
	// Idled is set when the caller paused during the run, which then measures nothing.
	Idled bool `json:"idled,omitempty"`
	// Lifted is set when the run outgrew its drip, and so is not the count of one window.
	Lifted bool `json:"lifted,omitempty"`
	// Burst is how many requests succeeded before the first refusal.
	Burst int64 `json:"burst,omitempty"`

	Flying int64         `json:"flying,omitempty"`
	Active Time          `json:"active,omitempty"` // the latest request or answer
	Trip   time.Duration `json:"trip,omitempty"`

	Windows []*window `json:"windows,omitempty"`
	Drip    drip      `json:"drip,omitzero"`
}

const (
	// A refusal that names no wait pauses everyone for barePause, and for three times
	// as long with each further one in a row.
	barePause    = 500 * time.Millisecond
	maxBarePause = time.Minute
	maxWindows   = 4
	// forgetAfter is how long what was learned outlives the last request that it paced.
	forgetAfter = 10 * time.Minute
)

func (l *learner) covers(r *Request) bool { return l.Class == r.Class && (l.Reads || r.Write) }

// expires returns when the learner no longer knows anything worth keeping.
func (l *learner) expires() Time {
	keep := forgetAfter + scale(1, l.Drip.Gap*float64(l.Burst))
	for _, w := range l.Windows {
		keep = max(keep, forgetAfter+2*w.Per)
	}
	return max(l.Active, l.Pause.Until).Add(keep)
}

func (l *learner) judge(q *query) {
	q.add(l.Pause.hold(q.now), "", dialect.Requests, -1)
	for _, w := range l.Windows {
		q.add(w.hold(q, l.Flying), "", dialect.Requests, w.N)
	}
	if l.Drip.Gap > 0 {
		q.add(l.Drip.hold(l, q), "", dialect.Requests, -1)
	} else if l.Flying > 0 && l.Refused != 0 {
		q.add(l.holdWidth(q.now), "", dialect.Requests, -1)
	}
}

// step is how often the number of requests in flight may grow.
func (l *learner) step() time.Duration {
	return max(min(l.Wait/8, 10*time.Second), 4*l.Trip, time.Millisecond)
}

// holdWidth keeps few requests in flight, since all that are in flight when the budget runs
// out are refused. The number grows ever faster as time passes without a refusal, up to what
// the known windows can use.
func (l *learner) holdWidth(now Time) hold {
	since, step := l.Resumed, l.step()
	if since == 0 {
		since = now
	}
	if steps := min(int64(now.Sub(since)/step), 1<<20); l.Flying >= 1+steps*(steps+3)/4 {
		return precaution(Paused, since.Add(scale(step, float64(steps+1))), now)
	}
	for _, w := range l.Windows {
		if float64(l.Flying) >= 2+4*float64(w.N)*ratio(int64(l.Trip), int64(w.Per)) && w.Per <= time.Hour {
			return precaution(Paused, l.Active.Add(max(time.Second, 4*l.Trip)), now)
		}
	}
	return hold{}
}

func (l *learner) charge(r *Request, weight int64, now Time) {
	if l.Resumed == 0 {
		l.Resumed = now
	}
	ready := max(l.Active, l.Pause.Until)
	lull := l.Flying == 0 && now.Sub(ready) > max(2*time.Second, l.Wait, scale(4, l.Drip.Gap))
	// A window or a rest makes a lull of our own, which is not the caller's pause.
	if lull && len(l.Windows) == 0 && (l.Drip.Gap == 0 || !rests(r)) {
		l.Idled = true
	}
	for _, w := range l.Windows {
		w.send(weight, now)
	}
	if l.Drip.Gap > 0 {
		l.Drip.charge(l, r, weight, now)
	}
	l.Flying++
	l.Active = now
}

// settle ends the flight of a request that was charged weight.
func (l *learner) settle(weight int64, served bool, sent, now Time) {
	l.Flying = max(l.Flying-1, 0)
	l.Active, l.Trip = now, max(now.Sub(sent), l.Trip-l.Trip/8)
	for _, w := range l.Windows {
		w.land(weight, served, sent, now)
	}
	if served && !l.overtaken(sent) {
		l.Served++
		if l.Drip.outgrown(l.Served) {
			l.Drip, l.Resumed, l.Lifted = drip{Since: l.Drip.Since}, now.Add(-8*l.step()), true
		}
	}
}

// overtaken reports whether a request was in flight when the run began. A refusal pauses
// everyone, so that includes one that left at the same reading of the clock.
func (l *learner) overtaken(sent Time) bool { return sent <= l.Refused }

// refuse learns from the refusal of a request that left at sent.
func (l *learner) refuse(r *dialect.Refusal, jitter time.Duration, sent, now Time) {
	wait := r.Wait
	switch {
	case wait > 0:
	case l.overtaken(sent):
		return
	case l.Refused != 0 && l.Served == 0:
		wait = min(3*l.Wait, maxBarePause)
	case l.Drip.Gap > 0:
		wait = min(scale(1, 1.5*l.Drip.refill(l).Gap)+l.Trip/2, maxBarePause)
	default:
		wait = barePause
	}
	opened := l.Pause.Stated
	l.Pause.extend(wait, jitter, now)
	explained := r.Limit > 0 && r.Window > 0 && l.state(r.Limit, r.Window, now)
	l.Trip = max(l.Trip, now.Sub(sent))
	if l.overtaken(sent) {
		// It was in flight when the run began. Where refusals count, it has put the start off.
		l.Wait = min(l.Wait, wait)
		l.Drip.Since = max(l.Drip.Since, l.Pause.Stated.Add(-l.Wait-l.Trip))
		l.Drip.empty(l.Pause.Stated)
		return
	}
	if l.Refused != 0 && l.Served == 0 && !l.Idled && !explained {
		l.Refused, l.Wait, l.Resumed = now, wait, 0
		l.Drip.empty(l.Pause.Stated)
		return
	}

	for _, w := range l.Windows {
		if !explained && (r.Window == 0 || r.Window == w.Per) {
			explained = w.refuse(l.Pause.Stated, wait, now)
		}
	}
	if !explained && l.Refused != 0 && !l.outer(wait) {
		l.measure(opened, r.Wait, now)
	}
	l.Refused, l.Wait, l.Resumed, l.Served = now, wait, 0, 0
	l.Idled, l.Lifted = false, false
	l.Drip.Since = now
	l.Drip.empty(l.Pause.Stated)
}

// outer reports whether a refusal comes from a longer window than the one that began the run,
// of which the run is then only the tail.
func (l *learner) outer(wait time.Duration) bool {
	return slices.ContainsFunc(l.Windows, func(w *window) bool { return w.covers(l.Wait) && !w.covers(wait) })
}

// period returns the time from the run's first request to the end of the wait that follows it.
func (l *learner) period(opened Time) time.Duration {
	return l.Pause.Stated.Sub(max(opened, l.Resumed))
}

// measure learns from a run that began when the budget opened and has ended at now.
func (l *learner) measure(opened Time, wait time.Duration, now Time) {
	period := l.period(opened)
	if l.Served > 1 && wait > time.Second+scale(period, 1.5/float64(l.Served)) && l.Drip.Gap == 0 && !l.Lifted {
		if !l.Idled && len(l.Windows) < maxWindows {
			l.Windows = append(l.Windows, newWindow(l.Served, period, false, now))
		}
		return
	}
	l.Drip.measure(l, opened, wait, now)
}

// state adopts a limit that the server states outright, and reports whether it is news.
func (l *learner) state(n int64, per time.Duration, now Time) bool {
	n, per = min(n, maxUnits), min(per, longest)
	for _, w := range l.Windows {
		if w.Stated > 0 && w.Per == per {
			news := w.Stated != n
			if news {
				w.Stated, w.N, w.Since, w.Passed, w.Trying = n, n, now, 0, false
			}
			return news
		}
	}
	if len(l.Windows) == maxWindows {
		l.Windows = l.Windows[1:]
	}
	l.Windows = append(l.Windows, newWindow(n, per, true, now))
	return true
}

// confirm adopts a limit that a success states. As there is then no need to try for
// more, it puts off the doubt. If the request was not charged here, it is now.
func (l *learner) confirm(n int64, per time.Duration, uncharged bool, now Time) {
	l.state(n, per, now)
	for _, w := range l.Windows {
		if w.Stated > 0 && w.Per == per {
			w.Since = now
			if uncharged {
				w.Log.add(now, 1, w.N)
			}
		}
	}
}
