// Package pacer joins a mirror and its queue under one lock, and lets goroutines wait
// on them. With a [Link] it keeps the mirror in a store that other processes share.
package pacer

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/llm"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/queue"
)

// A Pacer paces the requests that draw on one [mirror.State]. It is safe for concurrent
// use, and keeps no goroutine or timer while no request waits or is in flight.
type Pacer struct {
	// Origin is the scheme and host whose budgets these are.
	Origin string
	// History is kept beside the budgets, and goes with them.
	History History

	table *Table
	id    digest.ID
	// users is far below 0 once the table has dropped it.
	users atomic.Int32
	// limited and metered are set while the state says that the origin is.
	limited, metered atomic.Bool
	wake             func()

	mu          sync.Mutex
	clock       clock
	state       mirror.State // unused if there is a replica
	replica     *replica
	queue       queue.Queue
	view        view
	rested      instant.Time // no round starts before this
	epoch       uint32       // how often the state has been forgotten
	limitsCalls map[digest.ID]*limitsCall

	// The state is next weighed when uses reaches weighAt, or it has outgrown the entries
	// that it had last time.
	uses, weighAt, entries int

	bytes   int  // as last reported to the table
	dropped bool // from the table
}

// now reads the pacer's clock. The lock must be held.
func (p *Pacer) now() instant.Time { return p.clock.now() }

// Limited reports whether the origin has shown a limit.
func (p *Pacer) Limited() bool { return p.limited.Load() }

// Metered reports whether the origin is [mirror.State.Metered].
func (p *Pacer) Metered() bool { return p.metered.Load() }

// Shared reports whether the pacer's state is in a store.
func (p *Pacer) Shared() bool { return p.replica != nil }

// lastCall is how long before its deadline a waiter stops taking precautions.
const lastCall = 5 * time.Second

// longWait is how long a wait that seemed short lasts before it is told of again.
const longWait = 5 * time.Second

// A TimeoutError says that a request could not go in the time that it had.
type TimeoutError struct{ Delay }

func (*TimeoutError) Error() string { return "the wait does not fit" }

// A FullError says that a request would have had to wait, and its [queue.Cap] was reached.
type FullError struct{ Delay }

func (*FullError) Error() string { return "the queue is full" }

// Try charges w if it may go at once and nobody is ahead of it. Unless selected says that w has
// all of its facets, it declines once the pacer is [Pacer.Limited], which may have happened since the
// caller asked: w would pass for a request of another kind.
func (p *Pacer) Try(w *queue.Waiter, selected bool) bool {
	if p.replica != nil {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.queue.Len() > 0 || !selected && p.Limited() {
		return false
	}
	p.queue.Stamp(w)
	w.Epoch = p.epoch
	w.Request.Hurry = false
	return p.state.Admit(&w.Request, &w.Ticket, p.now())
}

// Defer keeps w in the queue without a claim to a turn, until d has passed, ctx has ended, or ready is
// closed.
func (p *Pacer) Defer(ctx context.Context, w *queue.Waiter, d time.Duration, ready <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	w.NotBefore = p.now().Add(d)
	p.queue.Defer(w)
	defer p.queue.Undefer(w)
	for d > 0 && p.sleepLocked(ctx, min(d, longestSleep), ready) {
		d = w.NotBefore.Sub(p.now())
	}
}

// Wait blocks until w is charged, for room at most. It returns a [*TimeoutError] as soon
// as it is known that room is too little, and otherwise fails only with a [*FullError], or the
// error of ctx or of a required store. After an error, w must not be used again.
//
// If notify is not nil, it is told of each wait. It runs with no lock held, and may send
// requests of its own.
func (p *Pacer) Wait(ctx context.Context, w *queue.Waiter, room time.Duration, notify func(Delay)) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.now()
	w.Deadline, w.Impatient = now.Add(room), now.Add(room-min(room/2, lastCall))
	w.Grace = now.Add(LeavingHalf(ctx, queue.FirstAnswer))
	w.Stage, w.Watched, w.Request.Hurry = queue.Out, notify != nil, false
	w.Gone = ctx.Done()
	if w.Signal == nil {
		w.Signal = make(chan struct{}, 1)
	}
	defer p.leaveLocked(w)

	pressed := instant.Never // when to stop waiting for a slow store
	if deadline, ok := ctx.Deadline(); ok && p.replica != nil {
		left := time.Until(deadline)
		pressed = now.Add(left - min(left/2, p.replica.link.Timeout))
	}
	remind := instant.Never // when to tell again of a wait with no known end
	for {
		switch now := p.now(); {
		case w.Stage == queue.Granted:
			return nil
		case w.Shed:
			return &FullError{delayOf(&w.Verdict, now)}
		case w.Stage == queue.Rejected && w.Verdict.Open():
			return p.replica.err
		case w.Stage == queue.Rejected:
			return &TimeoutError{delayOf(&w.Verdict, now)}
		case ctx.Err() != nil:
			return interrupted(ctx, w, now)
		case w.Stage == queue.Out && !p.replica.lobbies(w):
			p.enterLocked(w)
			p.pumpLocked()
		case w.News || now >= remind:
			d := delayOf(&w.Verdict, now)
			if remind = instant.Never; w.News && d.Wait < longWait {
				remind = now.Add(longWait)
			} else if w.News && w.Verdict.Soft {
				remind = w.Verdict.Sure.Add(longWait) // The guess was left out of what it is told.
			}
			w.News = false
			p.awayLocked(w, notify, d)
		case w.Stage == queue.Queued && !w.Restrained(now) && (now >= w.Deadline || now >= w.Impatient && w.Soft() && !w.Request.Hurry):
			// Have it judged afresh, which ends in a turn or a rejection.
			p.queue.Remove(w)
			w.Request.Hurry = true
		default:
			p.sleepLocked(ctx, min(alarmOf(w, now), remind, p.pressLocked(w, pressed, now)).Sub(now), w.Signal)
		}
	}
}

// LeavingHalf returns d, or less if that leaves a request under half of the time to its deadline.
func LeavingHalf(ctx context.Context, d time.Duration) time.Duration {
	if deadline, ok := ctx.Deadline(); ok {
		return min(d, time.Until(deadline)/2)
	}
	return d
}

// interrupted returns the error for a context that has ended. A deadline that passes in
// the queue is the queue's doing.
func interrupted(ctx context.Context, w *queue.Waiter, now instant.Time) error {
	if _, has := ctx.Deadline(); has && now >= w.Deadline && !w.Verdict.Open() {
		return &TimeoutError{delayOf(&w.Verdict, now)}
	}
	return ctx.Err()
}

// awayLocked runs notify without the lock, and without w taking a turn meanwhile: the
// turn could be the very one that notify's own request needs.
func (p *Pacer) awayLocked(w *queue.Waiter, notify func(Delay), d Delay) {
	if w.Stage != queue.Queued {
		return
	}
	w.Away = true
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		w.Away = false
	}()
	notify(d)
}

// alarmOf returns when the time that a waiter has calls for a second look.
func alarmOf(w *queue.Waiter, now instant.Time) instant.Time {
	switch {
	case now < w.Impatient:
		return w.Impatient
	case w.Restrained(now):
		return w.Grace
	case now < w.Deadline:
		return w.Deadline
	}
	return now.Add(minPoll) // It is the store that we are waiting for.
}

// sleepLocked unlocks for d, and reports whether neither a signal nor the end of ctx cut that short.
func (p *Pacer) sleepLocked(ctx context.Context, d time.Duration, signal <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	p.mu.Unlock()
	defer p.mu.Lock()
	select {
	case <-timer.C:
		return true
	case <-signal:
	case <-ctx.Done():
	}
	return false
}

// leaveLocked takes out a waiter that gave up, which may let the next one go.
func (p *Pacer) leaveLocked(w *queue.Waiter) {
	if w.Stage != queue.Granted && w.Stage != queue.Rejected {
		p.queue.Remove(w)
		p.replica.dismiss(w)
		w.Uncount()
		p.pumpLocked()
	}
}

// Settle enters the outcome of a request that was charged, and returns the limits that
// it taught. With release set it also does the work of [Pacer.Release].
func (p *Pacer) Settle(ctx context.Context, w *queue.Waiter, o *mirror.Outcome, release bool) []Status {
	w.Request.Resent = true
	if p.replica != nil {
		return p.settleShared(ctx, w, o, release)
	}
	p.mu.Lock()
	now := p.now()
	var news []mirror.Status
	if w.Epoch == p.epoch {
		news = p.state.Settle(&w.Ticket, o, now)
	} else {
		p.state.SettleForgotten(&w.Ticket, now)
	}
	p.noteLocked(&p.state)
	if release {
		p.state.Release(&w.Ticket, now)
	}
	if p.queue.Len() > 0 {
		p.queue.Recall(w.Ticket.Key)
		p.pumpLocked()
	}
	p.weighLocked(&p.state, now)
	p.mu.Unlock()
	return p.statuses(news, now)
}

// noteLocked keeps what requests ask of the state without looking at it, after an outcome.
func (p *Pacer) noteLocked(s *mirror.State) {
	// Storing is dear where many cores read.
	if limited := s.Limited(); limited != p.limited.Load() {
		p.limited.Store(limited)
	}
	if metered := s.Metered(); metered != p.metered.Load() {
		p.metered.Store(metered)
	}
}

// Release ends a settled request's time in flight. It returns the limits that were
// learned since, and that Settle could not yet tell of.
func (p *Pacer) Release(ctx context.Context, w *queue.Waiter, usage llm.Usage) []Status {
	if p.replica != nil {
		return p.submit(ctx, &change{Change: fleet.Release(w.Grant, usage), ends: true})
	}
	p.Update(ctx, func(s *mirror.State, now instant.Time) {
		w.Ticket.Usage = usage
		s.Release(&w.Ticket, now)
	})
	return nil
}

// Update changes the state. With a store, f may be called more than once.
func (p *Pacer) Update(ctx context.Context, f func(s *mirror.State, now instant.Time)) {
	if p.replica != nil {
		p.submit(ctx, &change{Change: fleet.Edit(f)})
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	f(&p.state, p.now())
	p.pumpLocked()
}

// pumpLocked lets go whoever may, or with a store arranges for that.
func (p *Pacer) pumpLocked() {
	if p.replica != nil {
		p.syncSoonLocked()
		return
	}
	now := p.now()
	if now < p.rested {
		p.armLocked(p.rested, now)
		return
	}
	p.view = view{state: &p.state, epoch: p.epoch, now: now}
	wake, _ := p.queue.Round(&p.view, now)
	p.queue.Commit(now, nil)
	p.armLocked(wake, now)
	p.weighLocked(&p.state, now) // Judging a low budget takes memory too.
	if lanes := p.queue.Lanes(); lanes > queue.ManyLanes {
		p.rested = now.Add(time.Duration(lanes) * restPerLane)
	}
}

// A round visits every lane that a gate of its own holds for no known time. With thousands, one
// round for each arrival and answer would take quadratic time, so those that come close together share one.
const restPerLane = 5 * time.Microsecond

func (p *Pacer) armLocked(wake, now instant.Time) {
	if p.wake == nil {
		p.wake = p.nudge // Bound once, since binding allocates.
	}
	if wake != instant.Never {
		wake = min(wake, now.Add(longestSleep))
	}
	p.queue.Arm(wake, now, p.wake)
}

func (p *Pacer) nudge() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.pumpLocked()
}

// A view shows a state to the queue at one moment.
type view struct {
	state *mirror.State
	epoch uint32
	now   instant.Time
}

func (v *view) Check(r *mirror.Request, ahead int) gate.Verdict {
	return v.state.Check(r, ahead, v.now)
}

func (v *view) Charge(w *queue.Waiter) {
	w.Epoch = v.epoch
	v.state.Charge(&w.Request, &w.Ticket, v.now)
}
