package mirror

import (
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

// Contacts let requests go whose budgets nobody knows yet: one at first, and twice as many after
// each failure or each second without an answer, or [slowAnswer] while just [harmless] are in flight.
type contacts struct {
	byID map[digest.ID]*contact
	// met are the kinds of caller that the host has answered.
	met digest.ID
}

type contact struct {
	allowed, flying int64
	grown           instant.Time
}

// Callers with and without a credential are often limited differently, so each kind makes its
// own first contact with a host.
const (
	anonymousContact digest.ID = iota + 1
	authenticatedContact
)

const (
	// Few limits are under harmless, but many are under the next few doublings. So a slow server gets
	// longer to answer before more than that many go.
	harmless, slowAnswer = 8, 4 * time.Second
	// maxContacts is how many are remembered after their requests have failed.
	maxContacts = 256
)

// judge holds a request for the contact with an ID, which is 0 for none, and reports whether it does.
func (cs *contacts) judge(q *query, id digest.ID) (held bool) {
	if cs.needless(id) || cs.byID[id] == nil {
		return false
	}
	c, wait := cs.byID[id], time.Second
	if q.Face(id); c.flying < c.allowed {
		return false
	}
	if c.allowed == harmless {
		wait = slowAnswer
	}
	h := gate.Precaution(gate.Contact, c.grown.Add(wait), q.Now)
	q.Add(h, gate.Label{Unit: dialect.Requests, Limit: -1})
	return !h.Open() && !q.Hurry
}

func (cs *contacts) needless(id digest.ID) bool { return id <= authenticatedContact && id&^cs.met == 0 }

// approach counts a request in a contact, and returns its ID, or 0 if none is needed.
func (cs *contacts) approach(id digest.ID, now instant.Time) digest.ID {
	if cs.needless(id) {
		return 0
	}
	c := cs.byID[id]
	if c == nil {
		c = &contact{allowed: 1}
		put(&cs.byID, id, c)
	}
	if c.flying >= c.allowed {
		c.grow(now)
	} else if c.flying == 0 {
		c.grown = now
	}
	c.flying++
	return id
}

func (c *contact) grow(now instant.Time) { c.allowed, c.grown = min(2*c.allowed, gate.MaxUnits), now }

// meet ends the flight of a request that approached.
func (cs *contacts) meet(id digest.ID, answered bool, now instant.Time) {
	if id == 0 {
		return
	}
	if answered && id <= authenticatedContact {
		cs.met |= id
	}
	if c := cs.leave(id); c != nil {
		if c.grow(now); answered || c.flying == 0 && len(cs.byID) > maxContacts {
			delete(cs.byID, id)
		}
	}
}

// leave takes a request out of a contact, and returns that, or nil if it is over.
func (cs *contacts) leave(id digest.ID) *contact {
	c := cs.byID[id]
	if c != nil {
		c.flying = max(c.flying-1, 0)
	}
	return c
}
