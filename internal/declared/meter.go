package declared

import (
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/tally"
)

// A Meter is one owner's budget under a rule. Its fields are all facts, and may be stored.
type Meter struct {
	Size
	Name    string
	Scope   Scope
	Owner   digest.ID
	Assumed bool
	// Seeded is set once a limits endpoint has reported this budget. Such a report
	// does not say how the budget refills, so both Log and Tokens are kept.
	Seeded bool
	// Yielded is set while the server's reports stand in for this meter.
	Yielded bool

	Flying int64
	Log    tally.Log
	Tokens Tokens
	// Banked is the part of a bucket's level that would take longer than [instant.Longest] to
	// come, and so does not fit in Tokens.
	Banked int64
	Even   Tokens
	Used   instant.Time
	// Pause follows a refusal that this limit explains. Guessed is set if another could too.
	Pause   gate.Pause
	Guessed bool
}

// NewMeter returns an owner's full budget under a rule.
func NewMeter(rule *Rule, owner digest.ID) *Meter {
	return &Meter{Size: rule.Size, Name: rule.Name, Scope: rule.Scope, Owner: owner, Assumed: rule.Assumed}
}

func (s Size) refill() refill {
	r := refill{Gap: float64(s.Per) / float64(s.N), Burst: s.Burst}
	if s.Kind != Bucket {
		r.Burst = s.N
	}
	return r
}

// Gap returns the time for each request of a limit that admits fewer than n at once, or 0.
func (s Size) Gap(n int64) time.Duration {
	if r := s.refill(); s.Kind != Concurrent && r.Burst < n {
		return r.span(1)
	}
	return 0
}

// briefest is the shortest wait worth a timer while the room is taken by requests in flight. Such a
// wait starts afresh each time that it is judged, until one of them is answered.
const briefest = 10 * time.Millisecond

// Hold judges a request. With flows set, a seeded meter counts as a token bucket.
func (m *Meter) Hold(d *gate.Demand, flows bool, now instant.Time) gate.Hold {
	if m.Kind == Concurrent {
		return gate.Slots(m.N, m.Flying, d, now)
	}
	lapse := m.lapse()
	if now >= lapse {
		rest := *m
		rest.Flying = 0
		return rest.Hold(d, flows, now)
	}
	size, opens := m.N, m.windowOpens
	if m.Kind == Bucket || m.Seeded && flows {
		size, opens = m.refill().Burst, m.bucketOpens
	}
	room := size - d.Reserved(size)
	n := min(d.Cost*d.Weight, room) * (d.Ahead + 1)
	h := gate.Until(gate.Spent, opens(room, n, now), now)
	if !h.Open() && d.Ahead == 0 && m.Flying+n > room && h.Wake.Sub(now) < briefest {
		h = gate.Awaiting(gate.Spent, instant.Never, now)
	}
	if h.Wake = min(h.Wake, lapse); d.Ahead == 0 {
		h.Sure, h.Stated = min(h.Sure, lapse), min(h.Stated, lapse)
	}
	if d.Even {
		h = h.Or(gate.Until(gate.Spaced, m.spacing().when(m.Even.level(m.spacing(), now), d.Ahead+1, now), now))
	}
	return h
}

// Paused returns the hold of the meter's pause.
func (m *Meter) Paused(now instant.Time) gate.Hold {
	if m.Guessed {
		return m.Pause.Hold(now).Guess()
	}
	return m.Pause.Hold(now)
}

// lapse returns when the units in flight stop counting, if none is answered until then. A server
// has counted a request within a minute if it ever will, and one that hangs must not hold the
// rest for ever.
func (m *Meter) lapse() instant.Time {
	if m.Flying == 0 || m.Kind == Concurrent {
		return instant.Never
	}
	return m.Used.Add(time.Minute).Add(max(m.Per, m.refill().span(float64(m.Flying))))
}

// bucketOpens returns when a bucket, of which room may be spent, will have had n more units.
func (m *Meter) bucketOpens(room, n int64, now instant.Time) instant.Time {
	r := m.refill()
	return r.when(m.level(now), m.Flying+r.Burst-room+n, now)
}

// windowOpens returns when a window of size room will have had space for n more units. A
// log of the last room units is safe wherever the server's window starts.
func (m *Meter) windowOpens(room, n int64, now instant.Time) instant.Time {
	if n == 0 {
		return now
	}
	last := m.Flying + n - 1
	slot := max(now, m.Log.NthLast(room-last%room).Add(m.Per))
	return slot.Add(instant.Scale(m.Per, float64(last/room)))
}

func (m *Meter) spacing() refill { return spacing(m.Per / time.Duration(m.N)) }

// Charge takes a request whether or not it fits, and returns the units that it took.
func (m *Meter) Charge(d *gate.Demand, now instant.Time) int64 {
	n := d.Weight
	if m.Kind != Concurrent {
		n *= d.Cost
	}
	if now >= m.lapse() {
		m.Flying = 0
	}
	m.Flying += n
	m.Used = now
	if d.Even && m.Kind != Concurrent {
		m.Even.take(m.spacing(), n, now)
	}
	return n
}

// Settle ends the flight of n units.
func (m *Meter) Settle(n int64, now instant.Time) {
	m.Flying = max(m.Flying-n, 0)
	m.Used = now
	if m.Kind == Bucket || m.Seeded {
		m.setLevel(m.level(now)-float64(n), now)
	}
	if m.Kind == Window {
		// What exceeds a whole window is paid for with later ones.
		at := now.Add(instant.Scale(m.Per, float64(n)/float64(m.N)-1))
		m.Log.Forget(now.Add(-m.Per))
		m.Log.Add(at, min(n, m.N), m.N)
	}
}

// Remaining returns how much could be sent at now.
func (m *Meter) Remaining(now instant.Time) int64 {
	left := m.N
	switch m.Kind {
	case Window:
		left -= m.Log.Since(now.Add(-m.Per))
	case Bucket:
		left = int64(m.level(now) + dust)
	}
	return max(left-m.Flying, 0)
}

// full returns when all that has been answered will have stopped counting.
func (m *Meter) full(now instant.Time) instant.Time {
	switch m.Kind {
	case Window:
		return max(now, m.Log.NthLast(1).Add(m.Per))
	case Bucket:
		return m.refill().when(m.level(now), m.Burst, now)
	default:
		return now
	}
}

// Status returns the meter as it stands at now.
func (m *Meter) Status(now instant.Time) gate.Status {
	return gate.Status{
		Limit: m.N, Remaining: m.Remaining(now), Burst: m.Burst, InFlight: m.Flying, Window: m.Per,
		Reset: m.full(now).Ahead(now), Paused: m.Pause.Until.Ahead(now),
	}
}

// Seed adopts the figures of a limits endpoint. It never restores what was spent,
// since the report may be older than some of our own requests.
func (m *Meter) Seed(limit, remaining int64, reset, now instant.Time) {
	if limit > 0 && limit != m.N {
		m.N, m.Burst, m.Seeded = limit, min(m.Burst, limit), false
	}
	if remaining < 0 {
		remaining = m.N
	}
	if !m.Seeded || float64(remaining) < m.level(now) {
		m.setLevel(float64(min(remaining, m.refill().Burst)), now)
	}
	if others := m.Remaining(now) - remaining; others > 0 && m.Kind == Window {
		m.Log.Backfill(min(reset.Add(-m.Per), now), others)
	}
	m.Seeded, m.Used = true, now
}

// Restricts returns until when the meter holds something that must not be forgotten. If that is
// over, it returns when the meter was last used.
func (m *Meter) Restricts(now instant.Time) instant.Time {
	if m.Flying > 0 {
		return instant.Never
	}
	return max(m.full(now).Ahead(now), m.Pause.Until, m.Used)
}

// Horizon returns the latest time to which the meter refers.
func (m *Meter) Horizon(now instant.Time) instant.Time {
	if m.Flying > 0 {
		return max(m.full(now).Add(m.Per), m.Pause.Until)
	}
	return m.Restricts(now)
}
