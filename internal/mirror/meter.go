package mirror

import "time"

// A meter enforces a declared limit. No report corrects it, so it assumes the worst
// of the network: a request counts from the moment that it is sent, and ages only
// from the moment that it is answered.
type meter struct {
	Size
	Name    string `json:"name,omitempty"`
	Scope   Scope  `json:"scope,omitempty"`
	Owner   ID     `json:"owner,omitempty"`
	Assumed bool   `json:"assumed,omitempty"`
	// Seeded is set once a limits endpoint has reported this budget. Such a report
	// does not say how the budget refills, so both Log and Tokens are kept.
	Seeded bool `json:"seeded,omitempty"`
	// Yielded is set while the server's reports stand in for this meter.
	Yielded bool `json:"yielded,omitempty"`

	Flying int64   `json:"flying,omitempty"`
	Log    history `json:"log,omitzero"`
	Tokens tokens  `json:"tokens,omitempty"`
	Even   tokens  `json:"even,omitempty"`
	Used   Time    `json:"used"`
}

func (m *meter) refill() refill {
	r := refill{Gap: float64(m.Per) / float64(m.N), Burst: m.Burst}
	if m.Kind != Bucket {
		r.Burst = m.N
	}
	return r
}

// hold judges a request that takes cost. With flows set, a seeded meter counts as a
// token bucket.
func (m *meter) hold(q *query, cost int64, flows bool) hold {
	if m.Kind == Concurrent {
		if room := m.N - q.reserved(m.N); m.Flying+min(q.weight, room) > room {
			return awaiting(Crowded, Never, q.now)
		}
		return hold{}
	}
	lapse := m.lapse()
	if q.now >= lapse {
		rest := *m
		rest.Flying = 0
		return rest.hold(q, cost, flows)
	}
	var h hold
	if m.Kind == Bucket || m.Seeded && flows {
		h = m.holdBucket(q, cost)
	} else {
		room := m.N - q.reserved(m.N)
		h = until(Spent, m.opens(room, min(cost, room)*(q.ahead+1), q.now), q.now)
	}
	if h.wake = min(h.wake, lapse); q.ahead == 0 {
		h.sure, h.stated = min(h.sure, lapse), min(h.stated, lapse)
	}
	if q.Even {
		h = h.or(until(Spaced, m.Even.when(m.spacing(), q.ahead+1, q.now), q.now))
	}
	return h
}

// lapse returns when the units in flight stop counting, if none is answered until then. A server
// has counted a request within a minute if it ever will, and one that hangs must not hold the
// rest for ever.
func (m *meter) lapse() Time {
	if m.Flying == 0 || m.Kind == Concurrent {
		return Never
	}
	return m.Used.Add(time.Minute).Add(max(m.Per, m.refill().span(float64(m.Flying))))
}

func (m *meter) holdBucket(q *query, cost int64) hold {
	r := m.refill()
	keep := q.reserved(r.Burst)
	need := m.Flying + keep + min(cost, r.Burst-keep)*(q.ahead+1)
	h := until(Spent, m.Tokens.when(r, need, q.now), q.now)
	if need > r.Burst {
		h.wake = Never
	}
	return h
}

// opens returns when a window of size room will have had space for n more units. A
// log of the last room units is safe wherever the server's window starts.
func (m *meter) opens(room, n int64, now Time) Time {
	if n == 0 {
		return now
	}
	last := m.Flying + n - 1
	slot := max(now, m.Log.nthLast(room-last%room).Add(m.Per))
	return slot.Add(scale(m.Per, float64(last/room)))
}

func (m *meter) spacing() refill { return spacing(m.Per / time.Duration(m.N)) }

func (m *meter) charge(n int64, even bool, now Time) {
	if now >= m.lapse() {
		m.Flying = 0
	}
	m.Flying += n
	m.Used = now
	if even && m.Kind != Concurrent {
		m.Even.take(m.spacing(), n, now)
	}
}

// settle ends the flight of n units.
func (m *meter) settle(n int64, now Time) {
	m.Flying = max(m.Flying-n, 0)
	m.Used = now
	if m.Kind == Bucket || m.Seeded {
		m.Tokens.take(m.refill(), n, now)
	}
	if m.Kind == Window {
		// What exceeds a whole window is paid for with later ones.
		at := now.Add(scale(m.Per, ratio(n, m.N)-1))
		m.Log.forget(now.Add(-m.Per))
		m.Log.add(at, min(n, m.N), m.N)
	}
}

// remaining returns how much could be sent at now.
func (m *meter) remaining(now Time) int64 {
	left := m.N
	switch m.Kind {
	case Window:
		left -= m.Log.since(now.Add(-m.Per))
	case Bucket:
		left = int64(m.Tokens.level(m.refill(), now))
	}
	return max(left-m.Flying, 0)
}

// full returns when all that has been answered will have stopped counting.
func (m *meter) full(now Time) Time {
	switch m.Kind {
	case Window:
		return max(now, m.Log.nthLast(1).Add(m.Per))
	case Bucket:
		return m.Tokens.when(m.refill(), m.Burst, now)
	default:
		return now
	}
}

// seed adopts the figures of a limits endpoint. It never restores what was spent,
// since the report may be older than some of our own requests.
func (m *meter) seed(limit, remaining int64, reset, now Time) {
	if limit > 0 && limit != m.N {
		m.N, m.Burst, m.Seeded = limit, min(m.Burst, limit), false
	}
	if remaining < 0 {
		remaining = m.N
	}
	r := m.refill()
	if !m.Seeded || float64(remaining) < m.Tokens.level(r, now) {
		m.Tokens.set(r, float64(min(remaining, r.Burst)), now)
	}
	if others := m.remaining(now) - remaining; others > 0 && m.Kind == Window {
		m.Log.backfill(min(reset.Add(-m.Per), now), others)
	}
	m.Seeded, m.Used = true, now
}
