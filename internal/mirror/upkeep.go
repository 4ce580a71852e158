package mirror

import (
	"maps"
	"slices"
	"time"
)

// makeRoom bounds the tables before an entry is added. Whatever has a request in flight
// stays, and of the rest those go first that restrict for the shortest time.
func (s *State) makeRoom(now Time) {
	if len(s.Accounts)+len(s.Meters) < max(maxOwners, s.crowded) {
		return
	}
	if len(s.Accounts) > maxOwners/4 {
		evict(s.Accounts, func(a *account) Time { return a.restricts(now) })
	}
	if len(s.Meters) > maxOwners/4 {
		evict(s.Meters, func(m *meter) Time { return m.restricts(now) })
	}
	s.crowded = (len(s.Accounts) + len(s.Meters)) * 9 / 8
}

// restricts returns until when the meter holds something that must not be forgotten.
func (m *meter) restricts(now Time) Time {
	if m.Flying > 0 {
		return Never
	}
	if full := m.full(now); full > now {
		return full
	}
	return m.Used
}

// Restricts returns until when forgetting s could let a request go too early. If that
// is over, it returns when s was last used. It is Never while requests are in flight.
func (s *State) Restricts(now Time) Time {
	var t Time
	for _, a := range s.Accounts {
		t = max(t, a.restricts(now))
	}
	for _, m := range s.Meters {
		t = max(t, m.restricts(now))
	}
	return t
}

// Horizon returns the latest time to which anything in s refers.
func (s *State) Horizon(now Time) Time {
	t := now
	for _, a := range s.Accounts {
		t = max(t, a.horizon())
	}
	for _, m := range s.Meters {
		t = max(t, m.horizon(now))
	}
	return t
}

func (a *account) horizon() Time {
	t := a.Used
	for _, b := range a.Budgets {
		t = max(t, b.Pause.Until, b.Reset.Late, b.Heard.Add(b.period()))
	}
	for _, l := range a.Learners {
		t = max(t, l.expires())
	}
	return t
}

func (m *meter) horizon(now Time) Time {
	if m.Flying > 0 {
		return m.full(now).Add(m.Per)
	}
	return m.restricts(now)
}

// Prune drops what has been of no use for idle.
func (s *State) Prune(idle time.Duration, now Time) {
	cutoff := now.Add(-idle)
	maps.DeleteFunc(s.Accounts, func(_ ID, a *account) bool { return max(a.restricts(now), a.horizon()) < cutoff })
	maps.DeleteFunc(s.Meters, func(_ ID, m *meter) bool { return m.restricts(now) < cutoff })
}

// inUse reports whether any route still draws on a budget.
func (a *account) inUse(id ID) bool {
	for _, rt := range a.Routes {
		if slices.Contains(rt.Budgets, id) {
			return true
		}
	}
	return false
}

// Footprint estimates the bytes of memory that s holds.
func (s *State) Footprint() int {
	const table, perAccount, perBudget, perRoute, perLearner, perMeter, perMark, perClue = 320, 560, 1024, 112, 512, 208, 16, 48
	n := 2 * table
	for _, a := range s.Accounts {
		n += perAccount + perRoute*(len(a.Routes)+len(a.Contacts)+len(a.Guesses))
		for _, b := range a.Budgets {
			n += perBudget + perMark*(cap(b.Log.Marks)+cap(b.Shape.Repaid.Marks)+cap(b.Inference.Log.Marks))
			n += perClue * (cap(b.Inference.Samples) + cap(b.Inference.Counters))
		}
		for _, l := range a.Learners {
			n += perLearner
			for _, w := range l.Windows {
				n += perMeter + perMark*cap(w.Log.Marks)
			}
		}
	}
	for _, m := range s.Meters {
		n += perMeter + perMark*cap(m.Log.Marks)
	}
	return n
}

// Shrink drops the accounts and meters that matter least until s fits in size bytes, or
// holds only what is in flight.
func (s *State) Shrink(size int, now Time) {
	for left := -1; s.Footprint() > size && left != len(s.Accounts)+len(s.Meters); {
		left = len(s.Accounts) + len(s.Meters)
		if len(s.Accounts) > 1 {
			evict(s.Accounts, func(a *account) Time { return a.restricts(now) })
		}
		if len(s.Meters) > maxOwners/4 {
			evict(s.Meters, func(m *meter) Time { return m.restricts(now) })
		}
	}
}
