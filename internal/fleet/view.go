package fleet

import (
	"slices"

	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
)

// A view is one process's mirror of the whole fleet.
type view struct {
	state   mirror.State
	members map[uint64]*member
	history
	// now is when the latest thing in it happened, and cursor is the latest entry.
	now    instant.Time
	cursor cursor

	// self is whose view it is, and applied the number of its latest [Change] that is in it.
	self, applied uint64
	// disowned is set if the others have taken self for dead, and ended its grants.
	disowned bool
	// hasty is set while it has answers that were entered on a value which may have been stale.
	hasty bool
}

// misordered reports whether r has requests that may have left before answers which v has already. If
// they were entered now, their answers would seem to count ours, and to leave more than there is.
func (v *view) misordered(r *record) bool {
	return v.hasty && slices.ContainsFunc(r.after(v.cursor.number), func(e entry) bool { return e.credits > 0 })
}

// restore returns a view that starts from c, as of now. It is nobody's yet.
func restore(c *checkpoint, now instant.Time) *view {
	v := &view{members: make(map[uint64]*member, len(c.Members)), history: c.history, now: now}
	v.state.Restore(&c.Facts, now)
	for id, saved := range sorted(c.Members) {
		m := v.member(id)
		m.Wrote, m.Seen, m.Want = saved.Wrote, saved.Seen, saved.Want
		for number, saved := range sorted(saved.Grants) {
			g := &grant{At: min(saved.At, now), Request: saved.Request, open: tickets(saved.Open), held: tickets(saved.Held)}
			for _, t := range g.open {
				v.state.Resume(g.Request.Request, t, g.At, now)
			}
			for _, t := range g.held {
				v.state.Occupy(g.Request.Request, t, now)
			}
			m.Grants[number] = g
		}
	}
	return v
}

func tickets(n int) []*mirror.Ticket {
	all, each := make([]mirror.Ticket, n), make([]*mirror.Ticket, n)
	for i := range all {
		each[i] = &all[i]
	}
	return each
}

// checkpoint returns what v knows, in a copy that may be changed.
func (v *view) checkpoint(now instant.Time) *checkpoint {
	c := &checkpoint{Facts: v.state.Facts(now), Members: make(map[uint64]*member, len(v.members)), history: v.history}
	c.Legacy = c.Legacy.Keep(now, 0)
	for id, m := range v.members {
		saved := &member{Wrote: m.Wrote, Seen: m.Seen, Want: m.Want, Grants: make(map[uint64]*grant, len(m.Grants))}
		for number, g := range m.Grants {
			saved.Grants[number] = &grant{At: g.At, Request: g.Request, Open: len(g.open), Held: len(g.held)}
		}
		c.Members[id] = saved
	}
	return c
}

// follow enters the entries of r that are numbered above n.
func (v *view) follow(r *record, n uint64) error {
	for _, e := range r.after(n) {
		if err := v.enter(&e); err != nil {
			return err
		}
		n++
		v.cursor = cursor{n, e.member, e.at}
	}
	return nil
}

// enter does what another process did in one update.
func (v *view) enter(e *entry) error {
	v.now = max(v.now, e.at)
	v.expire(e.member, e.at)
	m := v.member(e.member)
	m.Wrote, m.Seen, m.Want = e.at, e.at, e.want
	var ev event
	for c := (coder{reading: true, in: reader{rest: e.events}}); len(c.in.rest) > 0; {
		if ev.code(&c); c.in.failed || ev.verb == take && ev.request == nil {
			return corrupt(errBroken)
		}
		v.apply(m, &ev)
	}
	return nil
}

// apply enters an event of m, and returns the limits that were news. An event of a grant that has
// lapsed comes to nothing.
func (v *view) apply(m *member, e *event) (news []mirror.Status) {
	g := m.Grants[e.grant]
	if g == nil && e.verb == take {
		g = &grant{At: v.now, Request: storedRequest{e.request}}
		m.Grants[e.grant] = g
	} else if g == nil {
		return nil
	}
	switch e.verb {
	case take:
		ours := v.state.Weight
		v.state.Weight = e.weight
		for _, t := range tickets(e.n) {
			v.state.Charge(g.Request.Request, t, v.now)
			g.open = append(g.open, t)
		}
		v.state.Weight = ours
	case answer, finish:
		news = v.settle(g, e)
	case release:
		if len(g.held) > 0 {
			if e.usage != nil {
				g.held[0].Usage = *e.usage
			}
			v.state.Release(g.held[0], v.now)
			g.held = g.held[1:]
		}
	case giveUp:
		for range min(e.n, len(g.open)) {
			last := len(g.open) - 1
			v.state.Refund(g.open[last], v.now)
			g.open = g.open[:last]
		}
	}
	if len(g.open)+len(g.held) == 0 {
		delete(m.Grants, e.grant)
	}
	return news
}

func (v *view) settle(g *grant, e *event) []mirror.Status {
	if len(g.open) == 0 {
		return nil
	}
	t, request := g.open[0], g.Request.Request
	g.open = g.open[1:]
	if e.request != nil {
		// The credit went to another request than it was taken for, which may have cost less.
		v.state.Refund(t, v.now)
		t, request = new(mirror.Ticket), e.request
		v.state.Resume(request, t, g.At, v.now)
	}
	o := e.outcome
	if g.At < v.Forgotten {
		o = mirror.Outcome{} // It would bring back what was forgotten.
	} else if e.known {
		if o.Request = request; request.Refusals != e.refusals || request.Failures != e.failures {
			o.Request = new(*request)
			o.Request.Refusals, o.Request.Failures = e.refusals, e.failures
		}
	}
	news := v.state.Settle(t, &o, v.now)
	e.outcome.Cause = o.Cause
	if e.verb == finish {
		v.state.Release(t, v.now)
	} else {
		g.held = append(g.held, t)
	}
	return news
}
