package queue

import (
	"slices"
	"sync"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/instant"
)

// A Cap limits how many requests wait for each origin, over all the queues that it has. It is
// safe for concurrent use.
//
// A waiter counts from the commit of a round that left it waiting, and not from when it was
// added: one that is merely not yet judged, as during a store's round trip, may go at once. Nor
// does it count while it waits only for a first answer, or a burst would be shed by a host that
// has no limit. It stops counting in the commit that decides its fate, so its place is free before
// anyone can learn of that.
type Cap struct {
	most int

	mu      sync.Mutex
	waiting map[digest.ID]int
}

// NewCap returns a cap of most waiters for each origin.
func NewCap(most int) *Cap { return &Cap{most: most, waiting: make(map[digest.ID]int)} }

// count counts w against its cap, and reports whether it could.
func (w *Waiter) count() bool {
	c := w.Cap
	c.mu.Lock()
	defer c.mu.Unlock()
	if !w.counted && (w.Retry || c.waiting[w.Origin] < c.most) {
		c.waiting[w.Origin]++
		w.counted = true
	}
	return w.counted
}

// Uncount frees w's place under its cap, if it has one. Whoever removes a waiter for good must
// call it.
func (w *Waiter) Uncount() {
	if !w.counted {
		return
	}
	c := w.Cap
	c.mu.Lock()
	defer c.mu.Unlock()
	w.counted = false
	if c.waiting[w.Origin]--; c.waiting[w.Origin] == 0 {
		delete(c.waiting, w.Origin)
	}
}

// shed counts those who have just been left waiting, in the order that they came, and puts out
// those for whom there is no place.
func (q *Queue) shed(now instant.Time) {
	// An answer frees many of the spared at once, so the oldest stands for the rest.
	for len(q.spared) > 0 && !q.spared[0].undecided(now) {
		q.countOrShed(q.spared[0])
		q.spared[0], q.spared = nil, q.spared[1:]
	}
	if len(q.spared) == 0 {
		q.spared = nil
	}
	q.uncounted = slices.DeleteFunc(q.uncounted, func(w *Waiter) bool {
		if w.undecided(now) {
			q.spared = append(q.spared, w)
		} else {
			q.countOrShed(w)
		}
		return w.Stage != Fresh
	})
	if len(q.uncounted) == 0 {
		q.uncounted = reuse(q.uncounted)
	}
}

func (q *Queue) countOrShed(w *Waiter) {
	if w.Stage == Queued && !w.count() {
		q.Remove(w)
		w.Shed = true
		w.signal()
	}
}
