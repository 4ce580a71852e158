package fleet

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
)

const (
	// Lease is how long a process's grants outlive its last sign of life.
	Lease = 6 * time.Second
	// Renewal is how often a process with grants or waiting requests gives one.
	Renewal = Lease / 3

	// membership is how long a silent process still counts towards the fleet's size.
	membership = time.Minute
	// regrouping is how long the others get to come back after an outage.
	regrouping = 3 * time.Second
	// starvation is how long a process waits for a slot before the others make way.
	starvation = time.Second
)

// A member is one process.
type member struct {
	// Wrote is the time of its last entry, or 0 if its grants have lapsed since. Seen is the same, or
	// the end of an outage.
	Wrote  instant.Time      `json:"wrote,omitempty"`
	Seen   instant.Time      `json:"seen"`
	Want   want              `json:"want,omitzero"`
	Grants map[uint64]*grant `json:"grants,omitempty"`
}

// A want says since when a process has been given no slot in a lane.
type want struct {
	Lane  digest.ID    `json:"lane"`
	Since instant.Time `json:"since"`
}

// A grant is credits that a process took together. Which of them a request used makes no difference.
type grant struct {
	At      instant.Time  `json:"at"`
	Request storedRequest `json:"request"`
	// Open have no outcome yet, and Held have one but keep their slots. They are counted only for a checkpoint.
	Open int `json:"open,omitempty"`
	Held int `json:"held,omitempty"`

	open, held []*mirror.Ticket
}

// flying returns how many of m's credits have not ended.
func (m *member) flying() (n int) {
	for _, g := range m.Grants {
		n += len(g.open) + len(g.held)
	}
	return n
}

// member returns a process, which it adds if need be.
func (v *view) member(id uint64) *member {
	m := v.members[id]
	if m == nil {
		m = &member{Grants: make(map[uint64]*grant)}
		v.members[id] = m
	}
	return m
}

// expire ends the grants of the processes that have died, and reports whether there were any. Every
// mirror does so at the same entries, so the log need not tell of it.
func (v *view) expire(alive uint64, now instant.Time) (ended bool) {
	for id, m := range v.members {
		silent := now.Sub(m.Seen)
		switch {
		case id == alive || silent <= Lease:
		case id == v.self:
			v.disowned = v.disowned || len(m.Grants) > 0
		case len(m.Grants) > 0:
			v.ground(m)
			m.Wrote, ended = 0, true
		}
		if silent > membership && id != alive && id != v.self {
			v.Dropped = max(v.Dropped, m.Seen)
			delete(v.members, id)
		}
	}
	return ended
}

// ground ends a member's grants. Their requests may have reached the server, so they count as spent.
func (v *view) ground(m *member) {
	for _, g := range sorted(m.Grants) {
		for _, t := range g.open {
			v.state.Settle(t, new(mirror.Outcome), v.now)
		}
		for _, t := range slices.Concat(g.open, g.held) {
			v.state.Release(t, v.now)
		}
	}
	clear(m.Grants)
}

// seenSince returns how many processes have been seen from t on, counting ours.
func (v *view) seenSince(t instant.Time) int {
	n := 1
	for id, m := range v.members {
		if m.Seen >= t && id != v.self {
			n++
		}
	}
	return n
}

func (v *view) regroups(now instant.Time) bool { return now.Sub(v.Regrouped) < regrouping }

// weight returns how many requests each must count as. That is 1, except just after an outage: those
// who are not back yet are still spending their shares.
func (v *view) weight(now instant.Time) int64 {
	if !v.regroups(now) {
		return 1
	}
	back := v.seenSince(v.Regrouped)
	return int64((len(v.members) + back - 1) / back)
}

// place returns a number below the state's weight that, as far as v can tell, is no other member's.
func (v *view) place() int64 {
	if weight := v.state.Weight; weight > int64(len(v.members)) {
		return int64(v.self >> 1 % uint64(weight)) // Some are unknown, so draw lots.
	}
	return int64(slices.Index(slices.Sorted(maps.Keys(v.members)), v.self))
}

// yields reports whether we must leave a lane's next slot to another member. Whoever frees a slot is
// the first to know, so a busy process would otherwise keep its slots for ever.
func (v *view) yields(lane digest.ID, now instant.Time) bool {
	me := v.members[v.self]
	for _, m := range v.members {
		starved := m.Want.Lane == lane && m.Want.Since != 0 && now.Sub(m.Want.Since) > starvation
		behind := me.Want.Lane == lane && me.Want.Since <= m.Want.Since
		if starved && !behind && now.Sub(m.Seen) < Renewal && m.flying() <= me.flying() {
			return true
		}
	}
	return false
}

// sorted yields a table in the order of its keys, so that every process does the same with it.
func sorted[K cmp.Ordered, V any](table map[K]V) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for _, key := range slices.Sorted(maps.Keys(table)) {
			if !yield(key, table[key]) {
				return
			}
		}
	}
}
