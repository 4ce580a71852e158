package mock

import (
	"context"
	"slices"
	"time"
)

// holdLocked puts v at the back of the queue, from which it may go at once.
func (m *Mock) holdLocked(v *visit) {
	v.decided = make(chan struct{})
	m.held = append(m.held, v)
	m.dispatchLocked()
}

// await blocks until a held request has its verdict, or withdraws it.
func (m *Mock) await(ctx context.Context, v *visit) error {
	select {
	case <-v.decided:
		return nil
	case <-ctx.Done():
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	i := slices.Index(m.held, v)
	if i < 0 {
		return nil // it was decided in the same instant, and has been charged
	}
	m.held = slices.Delete(m.held, i, i+1)
	m.dispatchLocked()
	return ctx.Err()
}

// dispatchLocked lets every held request go that can, oldest first, and sets the
// timer for the next moment at which another might.
func (m *Mock) dispatchLocked() {
	if m.wake != nil {
		m.wake.Stop()
	}
	m.round++
	now := m.nowLocked()
	var soonest time.Duration
	waiting := m.held[:0]
	for _, v := range m.held {
		if v.isBehindAnother(m.round) {
			waiting = append(waiting, v)
		} else if wait := v.claim(m.round, now); wait > 0 {
			waiting = append(waiting, v)
			soonest = shorter(soonest, wait)
		} else {
			m.decideLocked(v, now)
			close(v.decided)
		}
	}
	clear(m.held[len(waiting):])
	m.held = waiting
	if len(m.held) > 0 && len(m.changes) > 0 {
		soonest = shorter(soonest, m.opened.Add(m.changes[0].after).Sub(now))
	}
	if soonest > 0 {
		m.wake = time.AfterFunc(soonest, m.dispatch)
	}
}

func (m *Mock) dispatch() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.dispatchLocked()
}

// isBehindAnother reports whether an older request waits for a budget that v
// needs. It is all the work that a round does for most of a long queue.
func (v *visit) isBehindAnother(round uint64) bool {
	return slices.ContainsFunc(v.draws, func(d draw) bool { return d.budget != nil && d.budget.awaitedIn == round })
}

// claim marks the budgets that v lacks as awaited, and returns how long until the
// first of them has room. It returns 0 if there is nothing to wait for: v fits,
// or never will.
func (v *visit) claim(round uint64, now time.Time) time.Duration {
	hopeless := slices.ContainsFunc(v.draws, func(d draw) bool { return d.budget != nil && d.cost > d.budget.size.capacity })
	var soonest time.Duration
	for _, d := range v.draws {
		if d.budget == nil {
			continue
		}
		d.budget.advance(now)
		if wait := d.budget.wait(d.cost); wait > 0 && !hopeless {
			d.budget.awaitedIn = round
			soonest = shorter(soonest, wait)
		}
	}
	return soonest
}

// shorter is min, where a first argument of 0 stands for no wait yet.
func shorter(soFar, wait time.Duration) time.Duration {
	if soFar == 0 {
		return wait
	}
	return min(soFar, wait)
}
