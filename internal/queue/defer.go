package queue

import "github.com/politely-go/politely/internal/instant"

// Defer lists a waiter that may not claim a turn yet, as during a retry's backoff. No round judges
// it, and it holds up nobody, but it counts among those who wait. [Queue.Undefer] must follow.
func (q *Queue) Defer(w *Waiter) {
	if q.deferred == nil {
		q.deferred = make(map[*Waiter]struct{})
	}
	q.deferred[w] = struct{}{}
}

// Resumes returns the latest NotBefore of the deferred waiters, or 0.
func (q *Queue) Resumes() (latest instant.Time) {
	for w := range q.deferred {
		latest = max(latest, w.NotBefore)
	}
	return latest
}

// Undefer takes a deferred waiter off the list.
func (q *Queue) Undefer(w *Waiter) {
	if delete(q.deferred, w); len(q.deferred) == 0 {
		q.deferred = nil // A map does not shrink.
	}
}
