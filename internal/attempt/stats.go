package attempt

import (
	"iter"
	"sync"
	"sync/atomic"

	"github.com/politely-go/politely/internal/digest"
)

// MaxCounted is how many origins have [Counters] of their own.
const MaxCounted = 256

// Counters are the running totals of one origin.
type Counters struct {
	// Origin is empty for the counters that all origins past [MaxCounted] share.
	Origin string
	id     digest.ID

	Requests, Attempts, Refused, Failed, GaveUp atomic.Int64
	// Ended counts the attempts that are over, and Waiting the requests that wait now.
	Ended, Waiting atomic.Int64
	// Waited is in microseconds. In nanoseconds, ten thousand waiters would overflow it in 11 days.
	Waited atomic.Int64
}

// end counts an attempt that is over.
func (c *Counters) end(res *result) {
	c.Ended.Add(1)
	if res.refusal != nil {
		c.Refused.Add(1)
	} else if res.symptom != 0 {
		c.Failed.Add(1)
	}
}

// Stats has the counters of a transport. Those of an origin are never dropped, so that no total
// falls. The zero value is ready to use, and it is safe for concurrent use.
type Stats struct {
	// slots is a hash table with linear probing, which is read without a lock.
	slots [2 * MaxCounted]atomic.Pointer[Counters]
	used  atomic.Int32
	rest  Counters
	mu    sync.Mutex // for adding
}

// Of returns the counters of the origin with an ID. Only a new one is given the name.
func (s *Stats) Of(id digest.ID, name string) *Counters {
	if _, c := s.find(id); c != nil {
		return c
	}
	if s.used.Load() < MaxCounted {
		s.mu.Lock()
		defer s.mu.Unlock()
	}
	slot, c := s.find(id)
	switch {
	case c != nil:
		return c
	case s.used.Load() == MaxCounted:
		return &s.rest
	}
	c = &Counters{Origin: name, id: id}
	slot.Store(c)
	s.used.Add(1)
	return c
}

// find returns the slot for an ID, and what is in it.
func (s *Stats) find(id digest.ID) (*atomic.Pointer[Counters], *Counters) {
	for i := id; ; i++ {
		slot := &s.slots[i%digest.ID(len(s.slots))]
		if c := slot.Load(); c == nil || c.id == id {
			return slot, c
		}
	}
}

// All yields the counters that are in use, in no particular order.
func (s *Stats) All() iter.Seq[*Counters] {
	return func(yield func(*Counters) bool) {
		for i := range s.slots {
			if c := s.slots[i].Load(); c != nil && !yield(c) {
				return
			}
		}
		if s.rest.Requests.Load() > 0 {
			yield(&s.rest)
		}
	}
}
