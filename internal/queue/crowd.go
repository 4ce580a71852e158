package queue

import (
	"container/heap"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/instant"
)

// ManyLanes is the number of lanes up to which every round judges them all.
const ManyLanes = 64

// A crowd is lanes that one shared gate holds, as when thousands of credentials with limits of
// their own wait for an origin's. While the gate is shut for the first it is shut for the rest, so
// a round passes them over, and costs little more than the turns that it gives.
type crowd struct {
	key   laneKey
	lanes ordered[*lane]
	// told is the gate's opening as the lanes last heard it together.
	told instant.Time
}

// crowdKey returns the crowd that a held lane belongs in, if any. Requests that state a cost may
// each find the gate different.
func (l *lane) crowdKey() (key laneKey, ok bool) {
	key = l.key
	key.gates = l.held.Gate
	return key, key.gates != 0 && !key.costly
}

// park puts a held lane in its crowd, and reports whether it has one.
func (q *Queue) park(l *lane) bool {
	key, ok := l.crowdKey()
	if !ok || len(q.lanes) <= ManyLanes {
		return false
	}
	c := q.crowds[key]
	if c == nil {
		if q.crowds == nil {
			q.crowds, q.parked = make(map[laneKey]*crowd), make(map[digest.ID][]*lane)
		}
		c = &crowd{key: key, told: l.held.Sure}
		q.crowds[key] = c
	}
	l.crowd, l.owner = c, l.waiters[0].Request.Key
	q.parked[l.owner] = append(q.parked[l.owner], l)
	heap.Push(&c.lanes, l)
	return true
}

// unpark takes l out of its crowd, if it is in one.
func (q *Queue) unpark(l *lane) {
	if l.crowd == nil {
		return
	}
	heap.Remove(&l.crowd.lanes, l.index)
	l.crowd = nil
	if others := slices.DeleteFunc(q.parked[l.owner], func(other *lane) bool { return other == l }); len(others) > 0 {
		q.parked[l.owner] = others
	} else {
		delete(q.parked, l.owner)
	}
}

// rouse makes l one of the lanes that the next round judges.
func (q *Queue) rouse(l *lane) {
	if !l.awake {
		q.unpark(l)
		q.waken(l)
		l.awake, q.awake = true, append(q.awake, l)
	}
}

// Recall has the next round judge the lanes of a credential that has had an answer. That may have
// shut a gate of its own, of which a crowd would not hear.
func (q *Queue) Recall(key digest.ID) {
	for len(q.parked[key]) > 0 {
		q.rouse(q.parked[key][0])
	}
}

// RecallAll has the next round judge every lane.
func (q *Queue) RecallAll() {
	for _, l := range q.lanes {
		q.rouse(l)
	}
}

// call opens the first lane of a crowd, to try the gate for the rest.
func (q *Queue) call(c *crowd) {
	if len(c.lanes) == 0 {
		delete(q.crowds, c.key)
		return
	}
	l := c.lanes[0]
	q.reopen(l)
	l.leads = c
}

// follow calls the next lane of the crowd that l leads, unless the gate still holds l. If it has
// shut for long they all have to hear of it, since some may now be too late.
func (q *Queue) follow(l *lane, held bool, now instant.Time) {
	c := l.leads
	l.leads = nil
	if key, _ := l.crowdKey(); !held || key != c.key || l.held.Sure > max(c.told, now).Add(time.Second) {
		q.call(c)
	}
}
