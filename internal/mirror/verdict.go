package mirror

// A Cause says why a request must wait.
type Cause uint8

// The causes.
const (
	Spent   Cause = iota + 1 // a budget has no room
	Paused                   // the server refused a request
	Crowded                  // too many requests are in flight
	Contact                  // the first request to a host or route is unanswered
	Spaced                   // requests are being spread out
)

// A Verdict says whether a request may go, and if not, when.
type Verdict struct {
	// Cause is 0 when the request may go.
	Cause Cause
	// Wake is when to ask again. It is Never when only an answer can help.
	Wake Time
	// Sure is a time before which the request is known not to go, or 0.
	Sure Time
	// Stated is when to come back: Sure without our margins, or a guess that lies beyond it.
	Stated Time
	// Name, Unit and Limit describe the budget that holds it longest.
	Name, Unit string
	Limit      int64
	// Soft is set when [Request.Hurry] would let it go at Sure.
	Soft bool
	// Lane is the same for requests that face the same gates.
	Lane ID
	// Gate stands for those that set Wake and Sure, if they are ceilings which credentials share.
	// Otherwise it is 0.
	Gate ID
}

// Go reports whether the request may go now.
func (v *Verdict) Go() bool { return v.Cause == 0 }

// A hold is one gate's part of a verdict. The zero value is an open gate.
type hold struct {
	cause              Cause
	wake, sure, stated Time
	soft               bool
	gate               ID // see Verdict.Gate
}

// until holds a request until t, for certain.
func until(cause Cause, t, now Time) hold {
	if t <= now {
		return hold{}
	}
	return hold{cause: cause, wake: t, sure: t, stated: t}
}

// awaiting holds a request until an answer comes, or t at the latest.
func awaiting(cause Cause, t, now Time) hold {
	if t <= now {
		return hold{}
	}
	return hold{cause: cause, wake: t}
}

// precaution is as awaiting, for a wait that a request in a hurry skips.
func precaution(cause Cause, t, now Time) hold {
	h := awaiting(cause, t, now)
	h.soft = true
	return h
}

// or returns h, or other if h is open.
func (h hold) or(other hold) hold {
	if h.cause == 0 {
		return other
	}
	return h
}

// A query is a request being judged, and the verdict so far.
type query struct {
	*Request
	now    Time
	ahead  int64 // requests that go first
	weight int64 // see State.Weight
	// firm is Wake as it would be in a hurry.
	firm Time
	// longest and surest are the gates of the holds that set Wake and Sure.
	longest, surest ID
	Verdict
}

// add folds one gate's hold into the verdict.
func (q *query) add(h hold, name, unit string, limit int64) {
	if h.soft && q.Hurry {
		h.wake, h.soft = h.sure, false
		if h.sure <= q.now {
			return
		}
	}
	if h.cause == 0 {
		return
	}
	if h.sure > q.Sure || h.sure == q.Sure && h.gate != 0 {
		q.surest = h.gate
	}
	if q.Cause == 0 || h.sure > q.Sure {
		q.Cause, q.Sure, q.Stated = h.cause, h.sure, h.stated
		q.Name, q.Unit, q.Limit = name, unit, limit
	}
	if h.wake > q.Wake || h.wake == q.Wake && h.gate != 0 {
		q.Wake, q.longest = h.wake, h.gate
	}
	if q.Gate = 0; q.longest != 0 && q.surest != 0 {
		q.Gate = q.longest.With(q.surest)
	}
	if h.soft {
		h.wake = h.sure
	}
	q.firm = max(q.firm, h.wake)
	q.Soft = q.firm < q.Wake && q.firm <= q.Sure
}

// faces notes that the request has to pass a gate.
func (q *query) faces(gate ID) { q.Lane = q.Lane.With(gate) }
