// Package queue decides which waiting request goes next, and keeps the one timer that
// wakes them.
//
// A round of decisions is tentative until it is committed, because with a shared store
// it may turn out to have been made on figures that another process had since changed.
package queue

import (
	"container/heap"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
)

// Budgets is what a queue consults. Its times are on the clock of the waiters' deadlines.
type Budgets interface {
	// Check judges a request that has ahead others like it in front.
	Check(r *mirror.Request, ahead int) gate.Verdict
	// Charge takes a waiter's request from its budgets.
	Charge(w *Waiter)
}

// A Queue holds the requests that wait for one set of budgets. The zero value is empty.
// It is not safe for concurrent use, and the same lock must guard its waiters.
type Queue struct {
	fresh []*Waiter
	lanes map[laneKey]*lane
	// A lane is awake, asleep or in a crowd. One that has emptied stays here until the next round.
	awake  []*lane
	asleep ordered[*sleeper]
	napped instant.Time // when the sleepers were last all judged
	crowds map[laneKey]*crowd
	parked map[digest.ID][]*lane // the lanes in crowds, by owner
	size   int
	seq    uint64
	turns  uint64
	// Until rushEnds, only the few from the age rushFrom on may skip the wait for a first answer.
	rushFrom uint64
	rushEnds instant.Time
	// deferred are the waiters that may not claim a turn yet.
	deferred map[*Waiter]struct{}

	// The round that is not yet committed.
	open    ordered[*lane]
	joined  []arrival
	decided []*Waiter
	notices []*Waiter
	// uncounted are the waiters with a Cap that are not yet known to have to wait. Those that
	// wait for a first answer move on to spared.
	uncounted, spared []*Waiter

	timer *time.Timer
}

// An arrival is a waiter that joined a lane in this round.
type arrival struct {
	*Waiter
	ahead int
	turns uint64
}

// Len returns the number of waiters that are Fresh, Queued or Deciding.
func (q *Queue) Len() int { return q.size }

// Lanes returns the number of lanes and crowds that every round judges.
func (q *Queue) Lanes() int { return len(q.awake) + len(q.crowds) }

// Waiting returns the requests that have been found to have to wait, and those that are deferred.
func (q *Queue) Waiting() []*mirror.Request { return q.requests(func(*Waiter) bool { return true }) }

// Before returns the requests that would be ahead of w if it joined, wherever they share a gate. A
// retry keeps its place while it is deferred.
func (q *Queue) Before(w *Waiter) []*mirror.Request {
	return q.requests(func(other *Waiter) bool { return other.Priority >= w.Priority })
}

func (q *Queue) requests(want func(*Waiter) bool) (requests []*mirror.Request) {
	add := func(w *Waiter) {
		if want(w) {
			requests = append(requests, &w.Request)
		}
	}
	for _, l := range q.lanes {
		for _, w := range l.waiters {
			add(w)
		}
	}
	for w := range q.deferred {
		add(w)
	}
	return requests
}

// Stamp gives w its age, unless it has one from an earlier attempt.
func (q *Queue) Stamp(w *Waiter) {
	if w.seq == 0 {
		q.seq++
		w.seq = q.seq
	}
}

// Add enters a waiter, which the next round judges.
func (q *Queue) Add(w *Waiter) {
	q.Stamp(w)
	w.Stage = Fresh
	q.fresh = append(q.fresh, w)
	q.size++
	if w.Cap != nil && !w.counted {
		q.uncounted = append(q.uncounted, w)
	}
}

// Remove takes a waiter out, unless its fate is committed.
func (q *Queue) Remove(w *Waiter) {
	switch w.Stage {
	case Queued:
		q.unlink(w)
	case Fresh, Deciding: // The next step of the round skips it.
	default:
		return
	}
	w.Stage = Out
	q.size--
}

// Round charges every waiter that may go and rejects those that cannot go in time. It
// returns when to run the next, and whether anyone waits on an answer more than on the
// clock. [Queue.Commit] or [Queue.Undo] must follow.
func (q *Queue) Round(b Budgets, now instant.Time) (wake instant.Time, unsure bool) {
	napEnds := q.rouseDue(now)
	for _, l := range q.awake {
		q.reopen(l)
	}
	for _, c := range q.crowds {
		q.call(c)
	}
	for _, w := range q.fresh {
		if w.Stage == Fresh {
			v := q.check(b, w, now)
			q.join(w, keyOf(w, &v))
		}
	}
	q.fresh = reuse(q.fresh)

	for len(q.open) > 0 {
		l := heap.Pop(&q.open).(*lane)
		l.open = false
		held := len(l.waiters) > 0 && !q.advance(l, b, now)
		if !held {
			q.reopen(l)
		}
		if l.leads != nil {
			q.follow(l, held, now)
		}
	}

	for _, a := range q.joined {
		if a.Stage == Queued {
			ahead := min(a.ahead-int(q.turns-a.turns), len(a.lane.waiters)-1)
			q.inform(a.Waiter, a.lane.forecast(b, a.Waiter, ahead), now)
		}
	}
	q.joined = reuse(q.joined)
	wake, unsure = q.rest(b, now)
	return min(wake, napEnds), unsure
}

// rest ends a round: it reviews the lanes that were judged, and sets aside those that it can.
func (q *Queue) rest(b Budgets, now instant.Time) (wake instant.Time, unsure bool) {
	wake = instant.Never
	q.awake = slices.DeleteFunc(q.awake, func(l *lane) bool {
		if len(l.waiters) > 0 {
			wake, unsure = min(wake, l.held.Wake), unsure || l.held.Sure <= now
			q.review(l, b, now)
		}
		l.awake = len(l.waiters) > 0 && !q.park(l) && !q.lull(l, now)
		return !l.awake
	})
	if len(q.awake) == 0 {
		q.awake = reuse(q.awake)
	}
	if len(q.asleep) > 0 {
		wake = min(wake, q.asleep[0].until)
	}
	return wake, unsure
}

// advance deals with the head of a lane, and reports whether that was the end of it.
func (q *Queue) advance(l *lane, b Budgets, now instant.Time) bool {
	w := l.waiters[0]
	v := q.check(b, w, now)
	switch key := keyOf(w, &v); {
	case key != l.key:
		// What it draws on has been learned since it joined.
		q.unlink(w)
		q.join(w, key)
	case v.Open() && w.absent():
		q.Remove(w)
	case v.Open():
		b.Charge(w)
		q.decide(w, Granted)
		q.turns++
		l.rank = q.rank(l)
	case w.doomed(&v, now):
		w.Verdict = v
		q.decide(w, Rejected)
	default:
		l.held = v
		return false
	}
	return true
}

func (q *Queue) join(w *Waiter, key laneKey) {
	l := q.lanes[key]
	if l == nil {
		if q.lanes == nil {
			q.lanes = make(map[laneKey]*lane)
		}
		l = &lane{key: key, soonest: instant.Never, newest: w.seq, costs: w.Request.Costs}
		l.rank = q.rank(l)
		q.lanes[key] = l
	}
	l.uneven = l.uneven || !slices.Equal(l.costs, w.Request.Costs)
	a := arrival{Waiter: w, turns: q.turns}
	if w.seq >= l.newest {
		a.ahead, l.newest = len(l.waiters), w.seq
	}
	q.joined = append(q.joined, a)
	l.soonest, l.watched = min(l.soonest, w.Deadline), l.watched || w.Watched
	w.Stage, w.lane = Queued, l
	heap.Push(&l.waiters, w)
	if w.index == 0 || !l.awake {
		q.reopen(l)
	}
}

func (q *Queue) reopen(l *lane) {
	if l.open || len(l.waiters) == 0 {
		return
	}
	q.rouse(l)
	l.open = true
	heap.Push(&q.open, l)
}

func (q *Queue) unlink(w *Waiter) {
	l := w.lane
	heap.Remove(&l.waiters, w.index)
	if len(l.waiters) == 0 {
		q.unpark(l)
		q.waken(l)
		delete(q.lanes, l.key)
	}
	w.lane = nil
}

func (q *Queue) decide(w *Waiter, outcome Stage) {
	q.unlink(w)
	w.Stage, w.outcome = Deciding, outcome
	q.decided = append(q.decided, w)
}

// Commit makes the round's decisions final and signals those concerned. It calls
// granted, if that is not nil, for each waiter that is still there to take its turn.
func (q *Queue) Commit(now instant.Time, granted func(*Waiter)) {
	for _, w := range q.decided {
		if w.Stage != Deciding {
			continue
		}
		w.Stage, w.told = w.outcome, 0
		q.size--
		if w.Stage == Granted && granted != nil {
			granted(w)
		}
		w.Uncount()
		w.signal()
	}
	q.shed(now)
	for _, w := range q.notices {
		if w.Stage == Queued {
			w.News, w.told = true, max(w.Verdict.Sure, now)
			w.signal()
		}
	}
	q.decided, q.notices = reuse(q.decided), reuse(q.notices)
}

// Undo puts back the waiters that the round decided on.
func (q *Queue) Undo() {
	for _, w := range q.decided {
		if w.Stage == Deciding {
			w.Stage = Fresh
			q.fresh = append(q.fresh, w)
		}
	}
	q.decided, q.notices = reuse(q.decided), reuse(q.notices)
}

// RejectAll rejects every waiter, with no verdict. [Queue.Commit] must follow.
func (q *Queue) RejectAll() {
	for _, w := range q.fresh {
		if w.Stage == Fresh {
			q.join(w, laneKey{})
		}
	}
	q.fresh, q.joined, q.open = reuse(q.fresh), reuse(q.joined), reuse(q.open)
	for _, l := range q.lanes {
		for _, w := range slices.Clone(l.waiters) {
			w.Verdict = gate.Verdict{}
			q.decide(w, Rejected)
		}
	}
}

// Arm has f called at wake, in place of any earlier arrangement; f must be the same
// function each time. With [instant.Never], it only cancels.
func (q *Queue) Arm(wake, now instant.Time, f func()) {
	switch {
	case wake != instant.Never && q.timer != nil:
		q.timer.Reset(wake.Sub(now))
	case wake != instant.Never:
		q.timer = time.AfterFunc(wake.Sub(now), f)
	case q.timer != nil:
		q.timer.Stop()
		q.timer = nil
	}
}

// reuse empties a scratch list. One that a crowd has left large is let go.
func reuse[S ~[]E, E any](s S) S {
	if cap(s) > 64 {
		return nil
	}
	clear(s)
	return s[:0]
}
