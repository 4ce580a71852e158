package mirror

import "time"

// A window is a fixed window that a learner was told of or has measured.
type window struct {
	meter
	// Stated is the limit as the server stated it, or 0 if it was measured.
	Stated int64 `json:"stated,omitempty"`
	// Since is when the size was last confirmed, and Passed the successes since then.
	Since  Time  `json:"since"`
	Passed int64 `json:"passed,omitempty"`
	// Born is when the window was learned. Requests from before then are not in it.
	Born Time `json:"born"`
	// Trying is set from the first request beyond the limit until the next refusal.
	Trying bool `json:"trying,omitempty"`
}

func newWindow(n int64, per time.Duration, stated bool, now Time) *window {
	w := &window{meter: meter{Size: Size{Kind: Window, N: n, Per: per}}, Since: now, Born: now}
	if stated {
		w.Stated = n
	}
	return w
}

// doubted reports whether it is time to find out if the limit was raised. That costs a
// refusal, so it happens once in many requests.
func (w *window) doubted(now Time) bool {
	return now.Sub(w.Since) >= 2*w.Per && (w.Passed >= 250 || w.Passed >= 60 && now.Sub(w.Since) >= time.Hour)
}

func (w *window) hold(q *query, flying int64) hold {
	h := w.meter.hold(q, q.weight, false)
	if w.Trying && flying > 0 {
		h = h.or(precaution(Spent, w.Used.Add(time.Second), q.now)) // Find the limit by one refusal.
	}
	if h.cause != Spent || !w.doubted(q.now) || q.Reserve > 0 || q.weight > 1 {
		return h
	}
	if flying > 0 {
		return awaiting(Spent, h.wake, q.now)
	}
	// A slot that is about to open anyway would prove nothing. But once our requests have
	// spread out, one always is.
	if h.wake.Sub(q.now) < w.Per/8 && q.ahead == 0 && w.Passed < 300+w.N {
		return h
	}
	return hold{}
}

func (w *window) send(weight int64, now Time) {
	if w.remaining(now) == 0 && w.doubted(now) {
		w.Trying = true
		w.N += 1 + w.N/32
	}
	w.charge(weight, true, now)
}

func (w *window) land(weight int64, served bool, sent, now Time) {
	switch {
	case sent < w.Born:
	case served:
		w.Passed++
		w.settle(weight, now)
	default:
		w.Flying = max(w.Flying-weight, 0)
	}
}

// covers reports whether the window can be the cause of so long a wait.
func (w *window) covers(wait time.Duration) bool { return wait <= w.Per+w.Per/8+time.Second }

// filled reports whether most of the window was spent just now, and since its last correction.
// If not, a short wait has another cause, which blaming the window would hide for good.
func (w *window) filled(now Time) bool {
	return 2*min(w.Passed, w.Log.since(now.Add(-w.Per-w.Per/8))) > w.N
}

// refuse corrects the window after a refusal that asked to wait until opens, and
// reports whether the window accounts for it.
func (w *window) refuse(opens Time, wait time.Duration, now Time) bool {
	// The wait is rounded, so leave out what may belong to the window before.
	count := w.Log.since(opens.Add(-w.Per - min(w.Per/8, 2*time.Second)))
	if wait >= w.Per {
		// Some servers always name a whole window, which says nothing of where it began.
		count = max(count, min(w.Log.since(now.Add(-w.Per)), w.N))
	}
	switch {
	case !w.covers(wait) || w.Born == now:
		return false
	case w.Trying && w.Stated > 0 && count <= w.Stated+w.Stated/8:
		w.N = w.Stated
	case !w.Trying && wait <= w.Per/8 && w.Stated == 0 && w.filled(now):
		w.Per += wait // We came back too early.
	case count > 1 && count <= w.N && wait > time.Second+scale(w.Per, 1.5/float64(count)):
		w.N = count
	default:
		return false
	}
	w.Since, w.Passed, w.Trying = now, 0, false
	return true
}
