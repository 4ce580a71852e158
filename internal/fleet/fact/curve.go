package fact

import (
	"encoding/json"
	"errors"

	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/tally"
)

// A Curve is a running total over time. It is stored as its base, and then by how much each mark's
// time and total exceed those before.
type Curve struct{ tally.Log }

// CurveOf returns a copy of l.
func CurveOf(l *tally.Log) Curve { return Curve{l.Clone()} }

// MarshalJSON implements [json.Marshaler].
func (c Curve) MarshalJSON() ([]byte, error) {
	steps, last := append(make([]int64, 0, 1+2*len(c.Marks)), c.Base), tally.Mark{N: c.Base}
	for _, m := range c.Marks {
		steps, last = append(steps, int64(m.At-last.At), m.N-last.N), m
	}
	return json.Marshal(steps)
}

// UnmarshalJSON implements [json.Unmarshaler].
func (c *Curve) UnmarshalJSON(text []byte) error {
	var steps []int64
	if err := json.Unmarshal(text, &steps); err != nil {
		return err
	}
	if len(steps)%2 == 0 {
		return errors.New("it has half a mark")
	}
	c.Log = tally.Log{Base: steps[0]}
	for last := (tally.Mark{N: c.Base}); len(steps) > 1; steps = steps[2:] {
		last = tally.Mark{At: last.At + instant.Time(steps[1]), N: last.N + steps[2]}
		c.Marks = append(c.Marks, last)
	}
	return nil
}

// maxTotal is more than is ever spent, and leaves room to add to it.
const maxTotal = 1 << 61

// rises reports whether c can be true: its times and totals only rise.
func (c *Curve) rises() bool {
	last := tally.Mark{N: c.Base}
	for _, m := range c.Marks {
		if m.At < last.At || m.N < last.N {
			return false
		}
		last = m
	}
	return c.Base >= 0 && last.N <= maxTotal
}
