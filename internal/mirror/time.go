package mirror

import (
	"math"
	"time"
)

// Time is an instant in nanoseconds on a clock that never steps back, and that reads
// about the same as Unix time. Zero is the distant past.
type Time int64

// Never is later than any other Time.
const Never Time = math.MaxInt64

const second = Time(time.Second)

// longest caps every computed duration, so that sums of a few cannot overflow.
const longest = 20 * 365 * 24 * time.Hour

// Add returns t+d, or Never if that is out of range.
func (t Time) Add(d time.Duration) Time {
	if sum := t + Time(d); t != Never && (d <= 0 || sum > t) {
		return sum
	}
	return Never
}

// Sub returns t-u.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

// coarse rounds t up to about a millisecond, so that a busy budget's log has few marks.
func (t Time) coarse() Time { return t | (1<<20 - 1) }

// scale returns d×f, rounded up and kept between 0 and longest.
func scale(d time.Duration, f float64) time.Duration {
	product := math.Ceil(float64(d) * f)
	if !(product > 0) {
		return 0
	}
	return time.Duration(min(product, float64(longest)))
}

// ratio returns n/d as a fraction.
func ratio(n, d int64) float64 { return float64(n) / float64(d) }

// A clock bounds the offset of the server's clock from ours. A Date header is the
// server's time, rounded down to a second, at some moment between a request and its
// response, so responses at different points of the second narrow the bounds.
type clock struct {
	Least time.Duration `json:"least"`
	Most  time.Duration `json:"most"`
	At    Time          `json:"at"`
}

// drift is how fast two clocks are taken to part: one part in this many.
const drift = 50_000

func (c *clock) observe(date time.Time, sent, now Time) {
	stamp := unixTime(date)
	least, most := stamp.Sub(now), stamp.Add(time.Second).Sub(sent)
	if c.At != 0 {
		slack := now.Sub(c.At) / drift
		// Bounds that exclude each other mean that a clock was set: start again.
		if l, m := max(least, c.Least-slack), min(most, c.Most+slack); l <= m {
			least, most = l, m
		}
	}
	*c = clock{Least: least, Most: most, At: now}
}

// unixTime converts a time that a server stated, however absurd, without overflow.
func unixTime(t time.Time) Time {
	const last = 1 << 32 // seconds; the year 2106
	return Time(min(max(t.Unix(), 0), last)*int64(time.Second) + int64(t.Nanosecond()))
}
