package trouble

import (
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

// A Controller holds the requests that share in one kind of trouble. The zero value has seen none,
// and is ready to use. A request's life is [Controller.Hold], [Controller.Send], [Controller.Settle]
// if it has an outcome, and [Controller.Leave].
type Controller struct {
	alarm    alarm
	luck     luck
	suspects suspects
	pause    *pause // nil while the host is open
	start    slowStart
	width    width
	pace     pace

	// symptom is the latest, and broken that of a page which held the host up on its own.
	symptom, broken Symptom
	// served counts the successes since the host was last down.
	served int
	down   bool
	run    run
	// reopened is when the last pause ended that was no matter of chance, and trigger the page that began it.
	reopened instant.Time
	trigger  digest.ID
	// burst is the longest run that no pace held, or 0 before the first of the outages.
	burst, outages int
	// excused is how many more pauses are taken for outages, since a pace did not put them off.
	excused int
	// doubted is the share that was thought to fail by chance, until a limit was guessed.
	doubted float64
	undo    undo
	// epoch counts the times that the controller has acted. An attempt from before tells nothing of that.
	epoch int

	flying, scouts int
	// sent is when a request last left, active the same or when one was served, and trip a recent slow round trip.
	sent, active instant.Time
	trip         time.Duration
}

// StartSlowly bounds the requests in flight until the host has shown that it takes more.
func (c *Controller) StartSlowly() {
	if c.served <= 1 && c.epoch == 0 && c.start.room == 0 {
		c.start.room = firstRoom
	}
}

// Calm reports whether the controller holds no request whatever.
func (c *Controller) Calm(now instant.Time) bool {
	return c.pause == nil && !c.limits(now) && (c.start.room == 0 || c.flying < int(c.start.room))
}

// limits reports whether a limit has been guessed.
func (c *Controller) limits(now instant.Time) bool { return c.width.holds(now) || c.pace.holds(now) }

// Served reports whether the host has served a request.
func (c *Controller) Served() bool { return c.served > 0 }

// Send enters a request that leaves now, whether or not it is held.
func (c *Controller) Send(r *Request, now instant.Time) Attempt {
	a := Attempt{Sent: now, Flying: c.flying + 1, epoch: c.epoch}
	if !c.Calm(now) {
		h := c.hold(now)
		if a.Scout = (h.Cause == gate.Paused || h.Cause == gate.Spaced) && c.standing(r, now).scouts(); a.Scout {
			c.scouts++
		} else if c.pause == nil {
			c.pace.take(r.Weight, now)
		}
		if c.start.room > 0 && h.Open() && float64(c.flying+1) > c.start.room {
			c.start.room *= 2 // Those in flight have had time to be refused.
		}
	}
	c.flying, c.sent, c.active = c.flying+1, now, max(c.active, now)
	return a
}

// Unsend gives back the turn of an attempt that was never made. [Controller.Leave] must follow.
func (c *Controller) Unsend(a *Attempt) {
	if gap := c.pace.gap(a.Sent); gap > 0 && !a.Scout && a.epoch == c.epoch && c.pause == nil {
		c.pace.next, c.pace.n = c.pace.next.Add(-gap), max(c.pace.n-1, 0)
	}
}

// Leave ends the flight of an attempt.
func (c *Controller) Leave(a *Attempt) {
	if c.flying--; a.Scout {
		c.scouts--
	}
}
