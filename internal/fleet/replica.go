package fleet

import (
	"errors"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
)

// retention is how long a value outlives all that it refers to.
const retention = time.Hour

// A Replica is one process's side of a stored value. It changes by steps, one at a time. It is not
// safe for concurrent use.
type Replica struct {
	view *view
	// skew is how much more the view's clock reads than the process's own, and shift than the store's.
	skew, shift time.Duration
	// wrote is the time of our last entry, and pruned when the view last dropped what was of no use.
	wrote, pruned instant.Time
	// grants and changes number those so far. committed is the last change that a step has made final.
	grants, changes, committed uint64

	// common is the state as it was last shared, and lost when that ended. It is nil but in an outage.
	common *mirror.State
	lost   instant.Time
}

// NewReplica returns the replica of a process that knows nothing yet. Its id must not be 0.
func NewReplica(id uint64) *Replica {
	r := &Replica{view: restore(new(checkpoint), 0)}
	r.view.self = id
	r.view.member(id)
	return r
}

// State returns the mirror as of the last step, and how much more its clock reads than the process's.
func (r *Replica) State() (*mirror.State, time.Duration) { return &r.view.state, r.skew }

// Size returns how many processes the fleet was last seen to have.
func (r *Replica) Size() int { return len(r.view.members) }

// Owes reports whether the others are waiting for this process to end a grant or a want.
func (r *Replica) Owes() bool {
	me := r.view.members[r.view.self]
	return len(me.Grants) > 0 || me.Want.Since != 0
}

// Apart reports whether the last step was taken without the store.
func (r *Replica) Apart() bool { return r.common != nil }

// Open starts a step on a stored value, when the store's clock reads storeNow and the process's own
// local. The step refers to the value's memory, but only until [Step.Value] returns.
//
// If the value is missing or corrupt, what this process knows takes its place: an error that wraps
// [ErrCorrupt] comes with a step. One that wraps [ErrNewer] does not.
func (r *Replica) Open(value []byte, storeNow time.Time, local instant.Time) (*Step, error) {
	s := &Step{replica: r}
	rec, err := decode(value)
	if err == nil {
		err = s.catchUp(rec, storeNow, local)
	}
	switch {
	case errors.Is(err, ErrNewer):
		return nil, err
	case err != nil:
		s.replace(storeNow, local)
	}
	if len(value) == 0 {
		err = nil
	}

	v := s.view
	s.begin(local)
	s.changed = v.expire(v.self, s.now) || s.changed || s.now.Sub(r.wrote) >= Renewal/2 || s.me().Seen < v.Regrouped
	v.state.Weight = v.weight(s.now)
	if s.now.Sub(r.pruned) > membership {
		v.state.Prune(retention, s.now)
		r.pruned = s.now
	}
	return s, err
}

// catchUp gives the step a view that has all that rec has, and all that this process knows.
func (s *Step) catchUp(rec *record, storeNow time.Time, local instant.Time) error {
	r := s.replica
	s.record = rec
	s.now, s.changed = rec.now(storeNow)
	if !r.Apart() && rec.converted == nil && rec.leads(r.view.cursor) && !r.view.misordered(rec) {
		s.view, s.perhapsStale = r.view, rec.end() == r.view.cursor
		s.view.hasty = s.view.hasty && s.perhapsStale
		err := s.view.follow(rec, s.view.cursor.number)
		s.now, s.rewrites = max(s.now, s.view.now), s.view.disowned
		return err
	}

	stored, err := rec.view()
	if err != nil {
		return err
	}
	if lacks := r.lacking(rec, stored); lacks || r.Apart() {
		return s.repair(stored, lacks, local)
	}
	s.adopt(stored, r.committed)
	s.rewrites = rec.converted != nil
	return nil
}

// view returns all that rec has.
func (r *record) view() (v *view, err error) {
	c := r.converted
	if c == nil {
		if c, err = unpack(r.checkpoint); err != nil {
			return nil, err
		}
	}
	// The entry that the checkpoint came with may be gone, but the next was no earlier.
	v = restore(c, r.after(max(r.covered, r.first) - 1)[0].at)
	err = v.follow(r, r.covered)
	v.cursor = r.end()
	return v, err
}

// lacking reports whether a store has lost something that this process saw or wrote.
func (r *Replica) lacking(rec *record, stored *view) bool {
	if seen := r.view.cursor; seen.number >= rec.first && !rec.has(seen) {
		return true
	}
	if me := stored.members[r.view.self]; me != nil {
		return me.Wrote != r.wrote
	}
	return r.wrote > stored.Dropped || r.Owes() // Otherwise we were dropped for our silence.
}

// repair gives the step a view that is at least as strict as the stored one and as our own.
func (s *Step) repair(stored *view, lacks bool, local instant.Time) error {
	r, rec := s.replica, s.record
	then := max(local.Add(r.skew), r.view.now)
	skew := s.now.Sub(then)
	if rec.shift == r.shift && r.wrote != 0 && !r.Apart() {
		skew = 0 // It is one clock, and our estimate of it would only add an error.
	}
	ours := r.view.checkpoint(then)
	ours.shift(skew)
	me := ours.Members[r.view.self]

	if lacks {
		// What the others have done since comes on top of what was lost. A merge would keep only the greater.
		since := r.view.now.Shift(skew)
		v := restore(ours, min(since, s.now))
		for _, e := range rec.log {
			if e.at > since && e.member != r.view.self && len(e.events) > 0 {
				if err := v.enter(&e); err != nil {
					return err
				}
			}
		}
		ours.Facts = v.state.Facts(s.now)
	}

	merged := stored.checkpoint(s.now)
	merged.merge(ours, s.now)
	merged.Members[r.view.self] = me
	if last := rec.end().at; r.Apart() && (last <= r.lost.Add(skew) || s.now.Sub(last) > Renewal) {
		merged.regroup(s.now) // Nobody else got through either.
	}
	s.rewrite(merged, r.view.applied)
	return nil
}

// replace gives the step a new record, in the place of one that is lost.
func (s *Step) replace(storeNow time.Time, local instant.Time) {
	r := s.replica
	s.now = max(local.Add(r.skew), r.view.now)
	s.record = &record{shift: s.now.Sub(instant.Time(storeNow.UnixNano())), first: r.view.cursor.number + 1}
	if !r.Apart() {
		r.view.expire(r.view.self, s.now) // With no outage to excuse them, the long silent are gone.
	}
	ours := r.view.checkpoint(s.now)
	if len(ours.Members) > 1 {
		ours.regroup(s.now)
	}
	s.rewrite(ours, r.view.applied)
}

// Alone starts a step without the store, in which this process keeps to its share of a fleet of at
// least the given size.
func (r *Replica) Alone(size int, local instant.Time) *Step {
	v := r.view
	s := &Step{replica: r, view: v, now: max(local.Add(r.skew), v.now)}
	if !r.Apart() {
		r.common, r.lost = &restore(v.checkpoint(s.now), s.now).state, s.now
		v.state.Weight, v.now = int64(max(len(v.members), size)), s.now
		for id, m := range sorted(v.members) {
			if id != v.self {
				v.ground(m) // We will not hear how their requests and their waits end.
				m.Want = want{}
			}
		}
		for _, g := range s.me().Grants {
			for _, t := range slices.Concat(g.open, g.held) {
				v.state.Reweigh(t)
			}
		}
	}
	s.begin(local)
	return s
}
