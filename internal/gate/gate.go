// Package gate is the language in which every kind of limit judges a request: it is shown
// a [Demand], and answers with a [Hold]. A request goes when all of its gates are open.
package gate

import (
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// MaxUnits caps a figure that a server states, so that sums of them cannot overflow.
const MaxUnits = 1 << 50

// A Cost is how much a request takes of the budgets in one unit.
type Cost struct {
	Unit string
	N    int64
}

// A Demand is what a request asks of one limit.
type Demand struct {
	// Cost is what the request takes, in the limit's unit. Unless Stated is set, the caller has
	// not said, and it is 1.
	Cost   int64
	Stated bool
	// Ahead is how many requests like it go first. If there are any, only [Hold.Sure] and
	// [Hold.Stated] of the answer count.
	Ahead int64
	// Weight, which is at least 1, makes the request count as this many. A process that has
	// lost touch with its fleet keeps to its share by it.
	Weight int64
	// Reserve is the share of the limit that the request must leave unspent.
	Reserve float64
	// Refusals is how often the request has been refused.
	Refusals int
	// Even spreads requests over the window.
	Even bool
}

// Reserved returns how much of a limit of size n the request must leave.
func (d *Demand) Reserved(n int64) int64 { return min(int64(d.Reserve*float64(n)+0.5), n-1) }

// A Cause says why a request must wait.
type Cause uint8

// The causes.
const (
	Spent    Cause = iota + 1 // a budget has no room
	Paused                    // the server refused a request
	Crowded                   // too many requests are in flight
	Contact                   // the first request of its kind is unanswered
	Spaced                    // requests are being spread out
	Starting                  // the host has yet to show that it takes so many at once
)

// First reports whether the wait is only for a host's first answers.
func (c Cause) First() bool { return c == Contact || c == Starting }

// A Hold is one gate's answer. The zero value is an open gate.
type Hold struct {
	Cause Cause
	// Wake is when to ask again. It is Never when only an answer can help.
	Wake instant.Time
	// Sure is a time before which the request is known not to go, or 0. Only this can fail it.
	Sure instant.Time
	// Stated is when to come back: Sure without our margins, or a guess that lies beyond it.
	Stated instant.Time
	// Presumed would be Sure, if the request were known to face the gate. One that cannot wait so long
	// gains nothing by waiting, and goes at once to find out.
	Presumed instant.Time
	// Soft is set when the wait beyond Sure is a precaution, which a request in a hurry skips.
	Soft bool
}

// Until holds a request until t, for certain.
func Until(cause Cause, t, now instant.Time) Hold {
	if t <= now {
		return Hold{}
	}
	return Hold{Cause: cause, Wake: t, Sure: t, Stated: t}
}

// Awaiting holds a request until an answer comes, or t at the latest.
func Awaiting(cause Cause, t, now instant.Time) Hold {
	if t <= now {
		return Hold{}
	}
	return Hold{Cause: cause, Wake: t}
}

// Precaution is as [Awaiting], for a wait that a request in a hurry skips.
func Precaution(cause Cause, t, now instant.Time) Hold {
	if t <= now {
		return Hold{}
	}
	return Hold{Cause: cause, Wake: t, Soft: true}
}

// Expecting returns h with a guess at when to come back, unless it is open.
func (h Hold) Expecting(t instant.Time) Hold {
	if !h.Open() {
		h.Stated = t
	}
	return h
}

// Open reports whether the request may pass.
func (h Hold) Open() bool { return h.Cause == 0 }

// Or returns h, or other if h is open.
func (h Hold) Or(other Hold) Hold {
	if h.Open() {
		return other
	}
	return h
}

// Shift returns h on a clock that reads d more.
func (h Hold) Shift(d time.Duration) Hold {
	h.Wake, h.Sure, h.Stated, h.Presumed = h.Wake.Shift(d), h.Sure.Shift(d), h.Stated.Shift(d), h.Presumed.Shift(d)
	return h
}

// A Pause follows a refusal. The zero value is none.
type Pause struct {
	// Stated is its end as the server gave it, and Until the same with jitter.
	Stated, Until instant.Time
}

// Extend makes the pause last for wait and jitter from now, unless it lasts longer already.
func (p *Pause) Extend(wait, jitter time.Duration, now instant.Time) {
	stated := now.Add(min(wait, instant.Longest))
	p.Merge(Pause{stated, stated.Add(jitter)}, 0)
}

// Merge makes p last as long as other, whose clock reads skew more.
func (p *Pause) Merge(other Pause, skew time.Duration) {
	p.Stated, p.Until = max(p.Stated, other.Stated.Shift(-skew)), max(p.Until, other.Until.Shift(-skew))
}

// Hold judges a request.
func (p Pause) Hold(now instant.Time) Hold {
	h := Until(Paused, p.Until, now)
	if !h.Open() {
		h.Stated = p.Stated
	}
	return h
}

// A Status is a limit as it stands at one moment.
type Status struct {
	Limit, Remaining int64 // -1 when unknown
	Burst            int64 // 0 except for a declared bucket
	InFlight         int64
	Window           time.Duration // 0 when unknown
	Reset, Paused    instant.Time  // 0 when there is none ahead
}
