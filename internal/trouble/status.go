package trouble

import (
	"time"
	"unsafe"

	"github.com/politely-go/politely/internal/instant"
)

// A Guess is what a controller holds requests to. It is a ceiling of our own, and no word of the host's.
type Guess struct {
	// Rate is in requests a second, and Width in requests in flight. Each is 0 if there is none.
	Rate  float64
	Width int
	// Next is the end of a pause, or 0.
	Next instant.Time
	// Until is when they lapse, unless requests go on.
	Until instant.Time
}

// Kind returns a bit for each of the ceilings that g has.
func (g Guess) Kind() (bits uint8) {
	if g.Rate > 0 {
		bits |= 1
	}
	if g.Width > 0 {
		bits |= 2
	}
	return bits
}

// Capped reports whether there is a width.
func (c *Controller) Capped(now instant.Time) bool { return c.width.holds(now) }

// Forget drops all that the controller has learned.
func (c *Controller) Forget() {
	*c = Controller{flying: c.flying, scouts: c.scouts, epoch: c.epoch + 1}
}

// Guess returns the ceilings that are in force.
func (c *Controller) Guess(now instant.Time) (g Guess) {
	g.Next = c.Paused().Ahead(now)
	if g.Until = g.Next; c.pace.holds(now) {
		g.Rate, g.Until = c.pace.level(), max(g.Until, c.pace.until)
	}
	if c.width.holds(now) {
		g.Width, g.Until = int(c.width.level()), max(g.Until, c.width.until)
	}
	return g
}

// Adopt takes up the ceilings of another process. Having no evidence for them, it soon tries for more.
func (c *Controller) Adopt(g Guess, now instant.Time) {
	const length, rise = 100, 1.03
	if g.Next > now {
		c.open(&Answer{Attempt: Attempt{Sent: now}, Heard: now, Symptom: Refused, Wait: g.Next.Sub(now), Explained: true}, 0)
	}
	if g.Rate > 0 {
		c.pace = pace{climb: climb{safe: g.Rate, edge: rise * g.Rate, length: length, until: g.Until}, memory: time.Minute}
	}
	if n := float64(g.Width); n > 0 {
		c.width.climb = climb{safe: n, edge: n + 1, length: length, until: g.Until}
	}
}

// Paused returns when the next probe may leave, or 0 if there is no pause.
func (c *Controller) Paused() instant.Time {
	if c.pause == nil {
		return 0
	}
	return c.pause.next
}

// Burst returns the longest run that the host has served before trouble came, or 0.
func (c *Controller) Burst() int { return c.burst }

// Flying returns the number of requests in flight.
func (c *Controller) Flying() int { return c.flying }

// Horizon returns the latest time to which the controller refers.
func (c *Controller) Horizon() instant.Time {
	return max(c.active, c.Paused(), c.pace.until, c.width.until)
}

// Footprint estimates the bytes of memory that c refers to.
func (c *Controller) Footprint() int {
	const perSuspect = 48
	n := perSuspect * len(c.suspects.byID)
	if c.pause != nil {
		n += int(unsafe.Sizeof(*c.pause))
	}
	return n
}
