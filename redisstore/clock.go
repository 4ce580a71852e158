package redisstore

import "time"

// A clock follows a Redis server's, from its replies and the local monotonic clock. Each key
// has its own, since the nodes of a Cluster need not agree. The zero value knows nothing.
//
// A reply that was slow to arrive shows a time that is long past. So the clock keeps the latest
// time that any reply proves, and is behind by no more than the fastest took.
type clock struct {
	reading time.Time // the server's clock read at least this
	at      time.Time // at this local moment
	trip    time.Duration
}

// drift is how fast two clocks are taken to part: one part in this many.
const drift = 20_000

func (c *clock) known() bool { return !c.at.IsZero() }

func (c *clock) now() time.Time { return c.when(time.Now()) }

// when returns the least that the server's clock reads at a local moment.
func (c *clock) when(local time.Time) time.Time {
	elapsed := local.Sub(c.at)
	return c.reading.Add(elapsed - elapsed/drift)
}

// observe enters a reading that the server took between sent and received.
func (c *clock) observe(reading, sent, received time.Time) {
	c.trip = received.Sub(sent)
	// Unless the new reading refutes it, the old one stands if it proves more.
	if c.known() && !c.when(sent).After(reading) && c.when(received).After(reading) {
		return
	}
	c.reading, c.at = reading, received
}
