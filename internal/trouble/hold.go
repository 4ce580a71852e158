package trouble

import (
	"math"
	"time"

	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

// A Standing is the same for requests that a controller holds alike.
type Standing uint8

const (
	inLine Standing = iota
	scouting
	yielding
	bypassing
)

// scouts reports whether a request goes while others are held.
func (s Standing) scouts() bool { return s == scouting || s == bypassing }

func (c *Controller) standing(r *Request, now instant.Time) Standing {
	switch p := c.pause; {
	case p != nil && !p.spread && r.Route != p.first.Route && !c.limits(now) && !c.suspects.has(r.Target):
		return bypassing // So far only one route has failed.
	case p != nil && p.probes == 0 && p.stated.Sub(p.first.Heard) <= placeholder:
		// It is about to be probed anyway.
	case r.Stranger:
		return scouting
	case p == nil || c.limits(now):
	case c.suspects.has(r.Target) && p.probes == 0:
	case c.suspects.has(r.Target):
		return yielding // As a probe it may fail for reasons of its own, so others go first.
	case p.pages == 1 && p.probes > 1 && p.stated == 0:
		return scouting // So far only one page has failed.
	}
	return inLine
}

// Hold judges a request, and changes nothing. Every hold is a precaution.
func (c *Controller) Hold(r *Request, now instant.Time) (gate.Hold, Standing) {
	h, standing := c.hold(now), c.standing(r, now)
	switch {
	case standing == bypassing && c.pause.stated == 0:
		h = gate.Hold{}
	case standing == yielding && c.pause.next.Add(time.Millisecond) > h.Wake:
		h = c.pause.hold(time.Millisecond, now)
	case standing.scouts() && (h.Cause == gate.Paused || h.Cause == gate.Spaced):
		// The answers that are on their way may tell as much at no risk.
		var wake instant.Time
		if c.scouts > 0 || c.pause != nil && c.flying > 0 {
			wake = c.active.Add(min(c.overdue(), time.Second))
		}
		h = gate.Precaution(gate.Contact, min(wake, h.Wake), now)
	}
	return h, standing
}

// hold judges a request that has no standing of its own.
func (c *Controller) hold(now instant.Time) gate.Hold {
	if p := c.pause; p != nil {
		h := p.hold(0, now)
		if h.Open() && c.flying > 0 {
			// A probe that has taken much longer than the failure did is likely to be served.
			return gate.Precaution(gate.Paused, c.sent.Add(max(4*p.first.Heard.Sub(p.first.Sent), time.Second)), now)
		}
		return h
	}
	room, patience, next := c.start.room, doubling, instant.Time(0)
	cause := gate.Crowded
	if c.epoch == 0 {
		cause = gate.Starting
	}
	if c.start.cautious {
		patience = c.overdue()
	}
	if c.pace.holds(now) {
		// More than this would be in flight only if the host had stopped answering.
		room, patience, next = 2+2*c.trip.Seconds()*c.pace.level(), c.overdue(), c.pace.next
		if w := &c.pace.window; w.size > 0 {
			room = 1 + float64(w.sent)/2 // The first of a burst meets alone a window that is still shut.
		}
	}
	if c.width.holds(now) {
		room, patience, next = min(float64(1+c.run.served), c.width.level()), 4*c.overdue(), max(next, c.width.rest)
	}
	h := gate.Precaution(gate.Spaced, next, now)
	if room > 0 && float64(c.flying) >= math.Floor(room) {
		since := c.active
		if patience == doubling {
			since = c.sent
		}
		h = h.Or(gate.Precaution(cause, since.Add(patience), now))
	}
	return h
}

// hold keeps a request until a little after the next probe is due.
func (p *pause) hold(after time.Duration, now instant.Time) gate.Hold {
	h := gate.Precaution(gate.Paused, p.next.Add(after), now)
	if !h.Open() {
		h.Presumed = p.stated
	}
	return h
}

// overdue returns when to stop waiting for an answer.
func (c *Controller) overdue() time.Duration { return max(4*c.trip, time.Second) }
