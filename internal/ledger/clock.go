package ledger

import (
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/refill"
)

// A Clock bounds by how much a server's clock leads ours. The zero value takes them to agree.
type Clock struct {
	Least, Most time.Duration
	// At is when the bounds were last narrowed.
	At instant.Time
}

// drift is how fast two clocks are taken to part: one part in this many.
const drift = 50_000

// Observe takes in a Date header. That is the server's time, rounded down to a second, at some
// moment from sent to now, so responses at different points of the second narrow the bounds.
func (c *Clock) Observe(date time.Time, sent, now instant.Time) {
	stamp := instant.Of(date)
	least, most := stamp.Sub(now), stamp.Add(time.Second).Sub(sent)
	if c.At != 0 {
		slack := now.Sub(c.At) / drift
		// Bounds that exclude each other mean that a clock was set: start again.
		if l, m := max(least, c.Least-slack), min(most, c.Most+slack); l <= m {
			least, most = l, m
		}
	}
	*c = Clock{Least: least, Most: most, At: now}
}

// bounds returns the most and the least by which the server's clock leads ours.
func (c *Clock) bounds() (most, least time.Duration) {
	if c.At == 0 {
		return time.Second, -time.Second // With no Date, the clocks can only be hoped to agree.
	}
	return c.Most, c.Least
}

// farthestReset leaves room for a yearly quota.
const farthestReset = 400 * 24 * time.Hour

// place puts a reset on our clock, from the response at heard to a request that left at sent.
func (c *Clock) place(m *dialect.Moment, sent, heard instant.Time) refill.Reset {
	if !m.Stated() {
		return refill.Reset{}
	}
	r := refill.Reset{Grain: min(max(m.Grain, time.Millisecond), time.Hour), Relative: m.At.IsZero()}
	if r.Grain < time.Second && m.At.Nanosecond() == 0 && m.After%time.Second == 0 {
		r.Grain = time.Second // Whole seconds, though written as milliseconds.
	}
	if r.Relative {
		lead := min(max(m.After, 0), instant.Longest)
		r.Early, r.Late = sent.Add(lead), heard.Add(lead)
	} else {
		stamp := instant.Of(m.At)
		r.Early, r.Late = stamp.Add(-c.Most), stamp.Add(-c.Least)
	}
	// One that had passed before we asked tells nothing. Nor does a stand-in for "never", such
	// as the largest integer: no request would go again to correct it.
	if r.Late.Add(r.Grain) <= sent || r.Early.Sub(heard) > farthestReset {
		return refill.Reset{}
	}
	return r
}
