package mirror

import (
	"maps"
	"slices"
	"time"
)

// A route lists the budgets that its latest response reported.
type route struct {
	Budgets []ID `json:"budgets,omitempty"`
	Used    Time `json:"used"`
	// Misses counts the successes in a row that reported none.
	Misses int `json:"misses,omitempty"`
}

// A guess lists the budgets that most new routes of one kin turned out to draw on.
type guess struct {
	Kin     ID   `json:"kin"`
	Write   bool `json:"write,omitempty"`
	Budgets []ID `json:"budgets,omitempty"`
	// Votes is by how many routes this guess leads all others.
	Votes int `json:"votes"`
}

const (
	maxRoutes  = 256
	maxGuesses = 16
	maxVotes   = 8
	maxMisses  = 3
)

// draws returns the budgets that r draws on, and whether that is known or a guess.
// Crawlers meet new routes all the time, so those cannot simply go uncharged.
func (a *account) draws(r *Request) (budgets []ID, known bool) {
	if len(a.Budgets) == 0 {
		return nil, a.Contacted
	}
	if rt := a.Routes[r.Route]; rt != nil {
		return rt.Budgets, true
	}
	if a.Split {
		return nil, false
	}
	var other []ID
	for _, g := range a.Guesses {
		switch {
		case g.Kin == r.Kin:
			return g.Budgets, false
		case r.Class == 0 && (r.Write || !g.Write) && (other == nil || g.Write == r.Write):
			// A limit on reads is usually one on everything; one on writes is not.
			other = g.Budgets
		}
	}
	return other, false
}

// mapRoute records that r drew on budgets.
func (a *account) mapRoute(r *Request, budgets []ID, now Time) {
	rt := a.Routes[r.Route]
	if rt == nil {
		if a.Routes == nil {
			a.Routes = make(map[ID]*route)
		}
		if len(a.Routes) >= maxRoutes {
			evict(a.Routes, func(rt *route) Time { return rt.Used })
		}
		rt = &route{Budgets: a.vote(r, budgets)}
		a.Routes[r.Route] = rt
	}
	if !slices.Equal(rt.Budgets, budgets) {
		a.follow(rt.Budgets, budgets, r.Kin)
		rt.Budgets = slices.Clone(budgets)
	}
	rt.Used, rt.Misses = now, 0
}

// miss records a success of r that reported no budget. A few in a row, or one that had
// to wait for room, mean that the headers have stopped.
func (a *account) miss(r *Request, probe bool, now Time) {
	if rt := a.Routes[r.Route]; rt != nil && !probe && rt.Misses+1 < maxMisses {
		rt.Used = now
		rt.Misses++
	} else if len(a.Budgets) > 0 {
		a.mapRoute(r, nil, now)
	}
}

// vote counts a new route towards its kin's guess. It returns a copy of budgets, shared
// with the guess where they agree; no such list is ever changed in place.
func (a *account) vote(r *Request, budgets []ID) []ID {
	i := slices.IndexFunc(a.Guesses, func(g *guess) bool { return g.Kin == r.Kin })
	if i < 0 {
		if len(a.Guesses) >= maxGuesses {
			a.Guesses = a.Guesses[1:]
		}
		i = len(a.Guesses)
		a.Guesses = append(a.Guesses, &guess{Kin: r.Kin, Write: r.Write})
	}
	switch g := a.Guesses[i]; {
	case slices.Equal(g.Budgets, budgets):
		g.Votes = min(g.Votes+1, maxVotes)
		return g.Budgets
	case g.Votes > 0:
		g.Votes--
		return slices.Clone(budgets)
	default:
		g.Budgets, g.Votes = slices.Clone(budgets), 1
		return g.Budgets
	}
}

// follow moves a guess along with a route whose limit has changed.
func (a *account) follow(from, to []ID, kin ID) {
	for _, g := range a.Guesses {
		if g.Kin == kin && len(to) > 0 && slices.Equal(g.Budgets, from) {
			g.Budgets = slices.Clone(to)
		}
	}
}

// evict drops the quarter of a table that matters for the shortest time.
func evict[V any](table map[ID]V, matters func(V) Time) {
	times := make([]Time, 0, len(table))
	for _, v := range table {
		times = append(times, matters(v))
	}
	slices.Sort(times)
	quota := len(times)/4 + 1
	cutoff := min(times[quota-1], Never-1)
	older, _ := slices.BinarySearch(times, cutoff)
	ties := quota - older
	maps.DeleteFunc(table, func(_ ID, v V) bool {
		t := matters(v)
		if t == cutoff {
			ties--
			return ties >= 0
		}
		return t < cutoff
	})
}

// A contact lets requests go to a host or route that has not answered yet: one at
// first, and twice as many after each failure or each second without an answer.
type contact struct {
	Allowed int64 `json:"allowed"`
	Flying  int64 `json:"flying"`
	Grown   Time  `json:"grown"`
}

const contactPatience = time.Second

func (c *contact) hold(now Time) hold {
	if c.Flying < c.Allowed {
		return hold{}
	}
	return precaution(Contact, c.Grown.Add(contactPatience), now)
}

func (c *contact) grow(now Time) { c.Allowed, c.Grown = min(2*c.Allowed, maxUnits), now }

// contactID returns what a request that is new to the server makes contact with.
func (a *account) contactID(route ID) ID {
	if a.Contacted {
		return route
	}
	return 0
}

func (a *account) approach(route ID, now Time) {
	id := a.contactID(route)
	c := a.Contacts[id]
	if c == nil {
		if a.Contacts == nil {
			a.Contacts = make(map[ID]*contact)
		}
		if len(a.Contacts) >= maxRoutes {
			evict(a.Contacts, func(c *contact) Time { return c.Grown })
		}
		c = &contact{Allowed: 1}
		a.Contacts[id] = c
	}
	if c.Flying >= c.Allowed {
		c.grow(now)
	} else if c.Flying == 0 {
		c.Grown = now
	}
	c.Flying++
}

// meet ends the flight of a request that approached.
func (a *account) meet(route ID, answered bool, now Time) {
	id := a.contactID(route)
	if answered {
		a.Contacted = true
		delete(a.Contacts, id)
	} else if c := a.Contacts[id]; c != nil {
		c.Flying = max(c.Flying-1, 0)
		c.grow(now)
	}
}
