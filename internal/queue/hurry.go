package queue

import (
	"time"

	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

// A waiter that is running out of time hurries: it skips the waits that are only a precaution. But a
// crowd that has no time at all would so flood a host whose limit nobody knows yet. Only a few may
// skip the wait for its first answer, and the rest are restrained until that comes, even past their
// deadlines: to fail them would lose requests on a guess.
const (
	// FirstAnswer is how long that takes at most.
	FirstAnswer = 5 * time.Second
	// few is less than nearly any limit.
	few = 8
)

// check judges a waiter as if it were first in line.
func (q *Queue) check(b Budgets, w *Waiter, now instant.Time) gate.Verdict {
	v := b.Check(&w.Request, 0)
	if !v.Soft || now < w.Impatient && v.Presumed <= w.Deadline {
		return v
	}
	if now < w.Grace && v.Cause == gate.Contact && awaitsContact(&v, now) {
		if now >= q.rushEnds {
			q.rushFrom, q.rushEnds = w.seq-1, now.Add(FirstAnswer)
		}
		if w.seq >= q.rushFrom+few {
			return v
		}
	}
	w.Request.Hurry = true
	return b.Check(&w.Request, 0)
}

// awaitsContact reports whether all that holds a request is a first one, whose answer may well show room.
func awaitsContact(v *gate.Verdict, now instant.Time) bool {
	return v.Cause.First() && v.Soft && v.Sure <= now
}

// undecided reports whether w is queued, and only for a first answer.
func (w *Waiter) undecided(now instant.Time) bool {
	return w.Stage == Queued && awaitsContact(&w.lane.held, now) && w.Verdict.Sure <= now
}

// Restrained reports whether w has to wait for a first answer although it is impatient.
func (w *Waiter) Restrained(now instant.Time) bool {
	return now < w.Grace && w.undecided(now) && w.lane.held.Cause == gate.Contact
}
