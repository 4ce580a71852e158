package fleet

import (
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/llm"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/trouble"
)

// A Change is something that a process has to tell its fleet. It must be given to every step, in the
// order that it was made, until one of them is committed.
type Change struct {
	// News has the limits that it taught, once a step has had it.
	News []mirror.Status
	// Cause is then that of an answer's [mirror.Outcome].
	Cause trouble.Cause

	number uint64
	event  event
	// sent is the request that an answer is to.
	sent   mirror.Request
	edit   func(*mirror.State, instant.Time)
	forget bool
}

// Answer returns the change that enters the outcome of a request, which went on a credit of a grant.
// With ended set it also does the work of [Release]. It keeps none of its arguments' memory but the refusal.
func Answer(grant uint64, r *mirror.Request, o *mirror.Outcome, ended bool) *Change {
	c := &Change{sent: *r, event: event{verb: answer, grant: grant, outcome: *o}}
	e := &c.event
	if e.outcome.Request, e.outcome.Buckets = nil, conceal(o.Buckets); ended {
		e.verb = finish
	}
	if o.Request != nil {
		e.known, e.refusals, e.failures = true, o.Request.Refusals, o.Request.Failures
	}
	return c
}

// Release returns the change that frees the slots of a request that was answered, and enters its usage.
func Release(grant uint64, usage llm.Usage) *Change {
	c := &Change{event: event{verb: release, grant: grant}}
	if usage != (llm.Usage{}) {
		c.event.usage = &usage
	}
	return c
}

// Return returns the change that gives back n credits of a grant, which were never spent.
func Return(grant uint64, n int) *Change {
	return &Change{event: event{verb: giveUp, grant: grant, n: n}}
}

// Edit returns the change that calls f, perhaps more than once. The log cannot tell of what f does, so
// every process has to start from a checkpoint.
func Edit(f func(*mirror.State, instant.Time)) *Change { return &Change{edit: f} }

// Forget returns the change that drops all that servers have said. No process brings it back.
func Forget() *Change { return &Change{forget: true} }

// Apply enters a change. It must come before any credit is taken.
func (s *Step) Apply(c *Change) {
	if c.number == 0 {
		s.replica.changes++
		c.number = s.replica.changes
	}
	if s.applied, s.changed = c.number, true; c.event.verb != 0 {
		s.events = append(s.events, &c.event)
	} else {
		s.rewrites = true
	}
	v := s.view
	if c.number <= v.applied {
		return // An earlier step, which was undone, has entered it. It is true all the same.
	}
	if c.forget {
		s.amend(func(cp *checkpoint) { cp.forget(s.now) })
		s.view.applied = c.number
		return
	}
	if v.applied, v.now = c.number, s.now; c.edit != nil {
		c.edit(&v.state, s.now)
		return
	}
	e := &c.event
	if g := s.me().Grants[e.grant]; g != nil && (e.verb == answer || e.verb == finish) {
		if !alike(&c.sent, g.Request.Request) {
			e.request = &c.sent
		}
		v.hasty = v.hasty || s.perhapsStale
		e.outcome.Apart = v.state.Weight > 1 || len(v.members) > 1 && v.regroups(s.now)
	}
	c.News = v.apply(s.me(), e)
	c.Cause = e.outcome.Cause
}
