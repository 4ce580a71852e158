package trouble

import (
	"math"

	"github.com/politely-go/politely/internal/instant"
)

// A climb is a level that rises with each request, as CUBIC's window does. With x for the number of
// requests over length, it is
//
//	safe × (edge/safe)^x × e^max(x−1, 0)²
//
// So it goes from a level that is known to be safe to the edge at which trouble came, and then ever
// faster. The zero value is no limit.
type climb struct {
	safe, edge float64
	length, n  float64
	// until is when it lapses for want of use.
	until instant.Time
}

// outgrown is the multiple of the edge at which a climb lapses.
const outgrown = 16

// holds reports whether the climb is in force.
func (c *climb) holds(now instant.Time) bool { return now < c.until }

func (c *climb) level() float64 {
	x := c.n / c.length
	beyond := max(x-1, 0)
	return c.safe * math.Exp(x*math.Log(c.edge/c.safe)+beyond*beyond)
}

// step counts a request, and keeps the climb until a later time.
func (c *climb) step(until instant.Time) {
	c.n, c.until = c.n+1, max(c.until, until)
	if c.level() > outgrown*c.edge {
		*c = climb{}
	}
}
