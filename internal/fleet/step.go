package fleet

import (
	"time"

	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
)

// A Step is one attempt to update the stored value. It ends with [Step.Commit], or with [Step.Undo] if the
// store did not take its value. The times that it returns are on the process's own clock.
type Step struct {
	replica *Replica
	// view is the replica's, or one that will take its place.
	view *view
	// record is nil without the store.
	record *record
	// now is on the view's clock, which reads skew more than the process's.
	now  instant.Time
	skew time.Duration

	// events are what the step's entry will tell of: the changes up to applied, and then the takes.
	events, takes []*event
	applied       uint64
	want          want
	// changed is set if there has to be an entry, and rewrites if there has to be a checkpoint too.
	changed, rewrites bool
	// perhapsStale is set if the value had nothing new, as it would if the store had only remembered it.
	perhapsStale bool
	// before is our member as the step found it.
	before member
}

func (s *Step) me() *member { return s.view.member(s.view.self) }

func (s *Step) begin(local instant.Time) { s.skew, s.before = s.now.Sub(local), *s.me() }

// adopt makes v the step's view. It has our changes up to applied.
func (s *Step) adopt(v *view, applied uint64) {
	v.self, v.applied = s.replica.view.self, applied
	s.view = v
	s.me()
}

// rewrite makes c the step's view, and has every other process start from it too.
func (s *Step) rewrite(c *checkpoint, applied uint64) {
	s.adopt(restore(c, s.now), applied)
	s.rewrites = true
}

// amend changes the facts. It leaves the replica's view as it is, in case the step is undone.
func (s *Step) amend(change func(*checkpoint)) {
	v := s.view
	c := v.checkpoint(s.now)
	change(c)
	s.rewrite(c, v.applied)
	s.view.state.Weight, s.view.cursor = v.state.Weight, v.cursor
}

// Lurk keeps a process that has only ever read the value from writing it, unless it has a change to tell.
func (s *Step) Lurk() {
	if r := s.replica; r.wrote == 0 && !r.Apart() && s.applied == 0 {
		s.changed, s.rewrites = false, false
	}
}

// Now returns the time of the step.
func (s *Step) Now() instant.Time { return s.now.Add(-s.skew) }

// Check is as [mirror.State.Check], and adds what this process owes the others.
func (s *Step) Check(r *mirror.Request, ahead int) gate.Verdict {
	v := s.view.state.Check(r, ahead, s.now)
	v.Hold = v.Shift(-s.skew)
	switch {
	case ahead > 0:
		return v
	case !v.Open():
	case s.record == nil:
		if turn := s.view.state.Turn(r, s.replica.common, s.view.place(), s.now); turn > s.now {
			v.Hold = gate.Until(gate.Spaced, turn, s.now).Shift(-s.skew)
		}
	case s.view.yields(v.Lane, s.now):
		v.Cause, v.Wake = gate.Crowded, instant.Never
	}
	// A request that leaves a reserve could not use the slot that others left for it.
	if v.Cause == gate.Crowded && r.Reserve == 0 && (s.want.Since == 0 || v.Lane == s.me().Want.Lane) {
		s.want = want{Lane: v.Lane, Since: s.now}
	}
	return v
}

// Take charges one credit for a request, whether or not it fits. It returns the grant that has it, and
// whether the request will hold a slot.
func (s *Step) Take(r *mirror.Request) (grant uint64, slot bool) {
	var e *event
	if n := len(s.takes); n > 0 && s.takes[n-1].n < MaxGrant && alike(s.takes[n-1].request, r) && s.takes[n-1].request.Refusals == r.Refusals {
		e = s.takes[n-1]
	} else {
		e = s.newGrant(r)
	}
	s.me().Want = want{}
	return e.grant, s.extend(e).Slot
}

// TakeAhead takes up to n credits for requests like r that have yet to come, and returns their grant
// and number. It leaves as many for each active process, so grants shrink to nothing as a budget empties.
// It takes none if they would hold slots, which other processes could be using.
func (s *Step) TakeAhead(r *mirror.Request, n int) (grant uint64, taken int) {
	state := &s.view.state
	if state.Weight > 1 || s.record == nil {
		return 0, 0
	}
	rivals := s.Active()
	fits := func(n int) bool {
		state.Weight = int64(n)
		defer func() { state.Weight = 1 }()
		return state.Check(r, 0, s.now).Open()
	}
	var e *event
	for ; taken < min(n, MaxGrant) && fits(rivals*(taken+1)) && fits(1); taken++ {
		if e == nil {
			e = s.newGrant(r)
			grant = e.grant
		}
		if s.extend(e).Slot {
			s.view.apply(s.me(), &event{verb: giveUp, grant: e.grant, n: e.n})
			s.takes = s.takes[:len(s.takes)-1]
			return 0, 0
		}
	}
	return grant, taken
}

func (s *Step) newGrant(r *mirror.Request) *event {
	s.replica.grants++
	e := &event{verb: take, grant: s.replica.grants, weight: s.view.state.Weight, request: new(*r)}
	s.takes = append(s.takes, e)
	return e
}

// extend adds a credit to a grant of this step, and returns its ticket.
func (s *Step) extend(e *event) *mirror.Ticket {
	e.n++
	s.changed, s.view.now = true, s.now
	s.view.apply(s.me(), &event{verb: take, grant: e.grant, n: 1, weight: e.weight, request: e.request})
	open := s.me().Grants[e.grant].open
	return open[len(open)-1]
}

// Active returns how many processes have lately had requests in flight or waiting, counting this one.
func (s *Step) Active() int { return s.view.seenSince(s.now.Add(-Renewal - Renewal/4)) }

// Demand returns how many credits the other processes have taken within the last span.
func (s *Step) Demand(span time.Duration) int64 {
	if s.record == nil {
		return 0
	}
	return s.record.takenSince(s.now.Add(-span), s.view.self)
}

// Value returns what to store and for how long, or nil if there is nothing to tell. Only a step that was
// opened on a value has one.
func (s *Step) Value() (value []byte, ttl time.Duration, err error) {
	v, me, rec := s.view, s.me(), s.record
	if s.want.Lane != me.Want.Lane {
		s.changed, me.Want = true, s.want
	}
	if s.changed = s.changed || s.rewrites; !s.changed {
		return nil, 0, nil
	}
	me.Wrote, me.Seen = s.now, s.now

	e := entry{member: v.self, at: s.now, rewrites: s.rewrites, want: me.Want}
	var c coder
	for _, ev := range s.events {
		ev.code(&c)
	}
	for _, ev := range s.takes {
		ev.code(&c)
		e.credits += int64(ev.n)
	}
	e.events = c.out
	rec.log = append(rec.log, e)

	if s.rewrites || rec.logBytes(rec.covered) > tailBytes {
		if rec.checkpoint, err = v.checkpoint(s.now).fit(s.now); err != nil {
			return nil, 0, err
		}
		rec.covered = rec.end().number
	}
	rec.shorten(s.now)
	horizon := max(v.state.Horizon(s.now), v.Legacy.Horizon())
	return rec.encode(), min(horizon.Sub(s.now), instant.Longest) + retention, nil
}

// Undo gives back the credits that the step took. Its changes have to be given to the next.
func (s *Step) Undo() {
	me := s.me()
	for _, e := range s.takes {
		s.view.apply(me, &event{verb: giveUp, grant: e.grant, n: e.n})
	}
	s.takes, me.Wrote, me.Seen, me.Want = nil, s.before.Wrote, s.before.Seen, s.before.Want
}

// Commit makes the step final.
func (s *Step) Commit() {
	r := s.replica
	r.view, r.skew, r.committed = s.view, s.skew, max(r.committed, s.applied)
	if r.view.hasty = false; s.record == nil {
		s.me().Want = want{} // Nobody is there to make way.
		return
	}
	r.shift, r.common, r.view.cursor, r.view.disowned = s.record.shift, nil, s.record.end(), false
	if s.changed {
		r.wrote, r.view.now = s.now, s.now
	}
}
