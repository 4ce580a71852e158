package mirror

import (
	"iter"
	"math"
	"time"
)

// A counter is a sliding counter that a server may be running: it counts in windows on the
// clock, and lets the previous window's count fade evenly over the current one.
type counter struct {
	Per time.Duration `json:"per"`
	// One of its windows begins from Early to Late.
	Early Time `json:"early"`
	Late  Time `json:"late"`
	// Bias is added to the faded count before that is rounded down.
	Bias float64 `json:"bias,omitempty"`
}

// counters yields every counter that a person is likely to have configured, with windows from a
// second to a day. Each comes once for each quarter of the window before t in which it may turn.
func counters(t Time) iter.Seq[counter] {
	return func(yield func(counter) bool) {
		for per := time.Second; per <= 24*time.Hour; per += roundStep(per) {
			for _, bias := range [...]float64{0, 0.5, 0.9999} {
				for quarter := range time.Duration(4) {
					late := t.Add(-quarter * per / 4)
					if !yield(counter{per, late.Add(-per / 4), late, bias}) {
						return
					}
				}
			}
		}
	}
}

// roundStep returns the distance from one likely window length to the next.
func roundStep(per time.Duration) time.Duration {
	switch {
	case per < time.Minute:
		return time.Second
	case per < 2*time.Minute:
		return 5 * time.Second
	case per < 5*time.Minute:
		return 10 * time.Second
	case per < 20*time.Minute:
		return time.Minute
	case per < time.Hour:
		return 5 * time.Minute
	default:
		return time.Hour
	}
}

// turned returns how much later than turn the window of t begins.
func (c counter) turned(turn, t Time) time.Duration {
	into := t.Sub(turn) % max(c.Per, time.Second) // A stored value may hold anything.
	if into < 0 {
		into += c.Per
	}
	return t.Sub(turn) - into
}

// used returns what counts at t, in a window that began at start. What the log has after from
// is taken to be in that window, except for the latest skip units, which had yet to be spent.
func (c counter) used(log *history, skip int64, from, start, t Time) int64 {
	current := max(log.since(from)-skip, 0)
	previous := max(log.since(from.Add(-c.Per))-skip, 0) - current
	left := 1 - ratio(int64(t.Sub(start)), int64(c.Per))
	return current + int64(math.Floor(float64(previous)*left+c.Bias))
}

// explains reports whether c can have given the answer s.
func (c counter) explains(log *history, s *sample) bool {
	skip := log.total() - s.Spent
	shift := c.turned(c.Late, s.Sent)
	if c.used(log, skip, c.Early.Add(shift), c.Late.Add(shift), s.Sent) < s.Used {
		return false
	}
	shift = c.turned(c.Early, s.Heard)
	return s.Refused || c.used(log, skip, c.Late.Add(shift+s.Lag), c.Early.Add(shift), s.Heard) <= s.Used
}

// narrow cuts off the earliest and latest turns that do not explain the samples, and reports
// whether any is left.
func (c *counter) narrow(log *history, samples []sample) bool {
	fits := func(early, late Time) bool {
		for i := range samples {
			if !(counter{c.Per, early, late, c.Bias}).explains(log, &samples[i]) {
				return false
			}
		}
		return true
	}
	if !fits(c.Early, c.Late) {
		return false
	}
	for step := c.Late.Sub(c.Early) / 2; step > max(c.Per, time.Second)/1024 && c.Early < c.Late; {
		switch {
		case !fits(c.Early, c.Early.Add(step)):
			c.Early = c.Early.Add(step)
		case !fits(c.Late.Add(-step), c.Late):
			c.Late = c.Late.Add(-step)
		default:
			step /= 2
		}
	}
	return c.Early < c.Late && fits(c.Early, c.Late)
}

// opens returns the time from t on by which at most allowed units still count, wherever c turns.
func (c counter) opens(log *history, allowed int64, t Time) Time {
	shift := c.turned(c.Late, t)
	for range 2 { // The window of t may be full, and the next may already hold the latest units.
		if log.since(c.Early.Add(shift)) > allowed {
			shift += c.Per
		}
	}
	from, start := c.Early.Add(shift), c.Late.Add(shift)
	current := log.since(from)
	previous := max(log.since(from.Add(-c.Per))-current, 1)
	left := (float64(allowed-current+1) - c.Bias) / float64(previous)
	return max(t, start.Add(scale(c.Per, 1-left)+time.Millisecond))
}
