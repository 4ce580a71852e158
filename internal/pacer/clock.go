package pacer

import (
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// A clock is the monotonic clock, so that setting the wall clock moves no wait, plus the time for which
// the machine was suspended. The monotonic clock stops then, on Linux and macOS, while budgets go on
// refilling. A suspension shows as a leap of the wall clock alone.
//
// The zero value starts at its first reading. It is not safe for concurrent use.
type clock struct {
	// wall, if not nil, stands in for the wall clock in tests.
	wall func() time.Time

	born time.Time
	// epoch is the reading at born, plus all suspensions.
	epoch instant.Time
	// checked is how long after born the wall clock was last read, and origin is what it then made of born.
	checked time.Duration
	origin  instant.Time
	// setBack is the wall clock's last leap backwards.
	setBack time.Duration
}

const (
	// minSuspension is the least leap that is taken for a suspension, and not for a correction.
	minSuspension = 10 * time.Second
	// checkEvery spares a busy pacer the second clock. Suspending takes longer than this.
	checkEvery = time.Millisecond
	// longestSleep is how late a timer may be for having stopped with the monotonic clock.
	longestSleep = 10 * time.Second
)

func (c *clock) now() instant.Time {
	if c.born.IsZero() {
		c.born = time.Now()
		c.epoch = c.onWall(c.born)
		c.origin = c.epoch
	}
	elapsed := time.Since(c.born)
	if elapsed-c.checked >= checkEvery {
		c.check(time.Now())
	}
	return c.epoch.Add(elapsed)
}

// check compares the two clocks by one reading of both.
func (c *clock) check(now time.Time) {
	c.checked = now.Sub(c.born)
	origin := c.onWall(now).Add(-c.checked)
	switch leap := origin.Sub(c.origin); {
	case leap <= -minSuspension:
		c.setBack = -leap
	case leap < minSuspension:
	case (leap - c.setBack).Abs() < minSuspension:
		c.setBack = 0 // It was put right again.
	default:
		c.epoch = c.epoch.Add(leap)
	}
	c.origin = origin
}

func (c *clock) onWall(now time.Time) instant.Time {
	if c.wall != nil {
		now = c.wall()
	}
	return instant.Time(now.UnixNano())
}
