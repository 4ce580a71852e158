package mirror

import (
	"maps"
	"slices"
	"time"
	"unsafe"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/scope"
)

// Forgetting a budget makes it unknown, and never another's: its ID is a function of the request alone.

const (
	// maxMeters is how many declared meters a State keeps. maxIdle is how many entries of each other
	// table it keeps that hold no request back.
	maxMeters, maxIdle = 8192, 1024
)

// put adds an entry to a table, which it makes if need be.
func put[M ~map[digest.ID]V, V any](table *M, id digest.ID, v V) {
	if *table == nil {
		*table = make(M)
	}
	(*table)[id] = v
}

// A table is one of a State's maps, seen only as entries that matter until some time: until when
// forgetting one could let a request go too early, or else its last use.
type table interface {
	len() int
	times(now instant.Time) []instant.Time
	drop(now instant.Time, doomed func(instant.Time) bool)
}

type tableOf[V any] struct {
	entries map[digest.ID]V
	matters func(V, instant.Time) instant.Time
}

func (t tableOf[V]) len() int { return len(t.entries) }

func (t tableOf[V]) times(now instant.Time) []instant.Time {
	times := make([]instant.Time, 0, len(t.entries))
	for _, v := range t.entries {
		times = append(times, t.matters(v, now))
	}
	return times
}

func (t tableOf[V]) drop(now instant.Time, doomed func(instant.Time) bool) {
	maps.DeleteFunc(t.entries, func(_ digest.ID, v V) bool { return doomed(t.matters(v, now)) })
}

func (s *State) meters() table {
	return tableOf[*declared.Meter]{s.declared.Meters, (*declared.Meter).Restricts}
}

// learned returns the tables of what the server has shown.
func (s *State) learned() []table {
	return []table{
		tableOf[*budget]{s.reported.budgets, func(b *budget, now instant.Time) instant.Time { return b.ledger.Restricts(now) }},
		tableOf[*hiddenBudget]{s.hidden.budgets, (*hiddenBudget).restricts},
		tableOf[*pause]{s.pauses.byID, func(p *pause, _ instant.Time) instant.Time { return p.Until }},
		tableOf[[]*quota]{s.quotas, func(list []*quota, now instant.Time) (t instant.Time) {
			for _, q := range list {
				t = max(t, q.Restricts(now))
			}
			return t
		}},
	}
}

// thin drops the quarter of a table that matters for the shortest time, but nothing that matters after last.
func thin(t table, last, now instant.Time) {
	times := t.times(now)
	slices.Sort(times)
	quota := len(times)/4 + 1
	cutoff := min(times[quota-1], last)
	older, _ := slices.BinarySearch(times, cutoff)
	ties := quota - older
	t.drop(now, func(until instant.Time) bool {
		if until == cutoff {
			ties--
			return ties >= 0
		}
		return until < cutoff
	})
}

// makeRoom bounds the tables before entries are added.
func (s *State) makeRoom(now instant.Time) {
	if s.Len() < max(maxIdle, s.crowded) {
		return
	}
	if len(s.declared.Meters) >= maxMeters*7/8 {
		thin(s.meters(), instant.Never-1, now)
	}
	for _, t := range s.learned() {
		if t.len() >= maxIdle*3/4 {
			thin(t, now, now)
		}
	}
	s.tidy()
	s.crowded = s.Len() * 9 / 8
}

// tidy has package scope forget the kinds that have no budget left.
func (s *State) tidy() {
	used := make(map[*scope.Kind]bool)
	for _, b := range s.reported.budgets {
		used[b.kind], used[b.kind.Lead] = true, true
	}
	s.reported.scope.Retain(used)
}

// Len returns the number of entries in the state's tables.
func (s *State) Len() int {
	return len(s.declared.Meters) + len(s.reported.budgets) + len(s.hidden.budgets) + len(s.pauses.byID) + len(s.quotas)
}

// Restricts returns until when forgetting s could let a request go too early. If that
// is over, it returns when s was last used. It is Never while requests are in flight.
func (s *State) Restricts(now instant.Time) instant.Time {
	until := s.failures.Horizon()
	for _, t := range append(s.learned(), s.meters()) {
		until = slices.Max(append(t.times(now), until))
	}
	return until
}

// Horizon returns the latest time to which anything in s refers.
func (s *State) Horizon(now instant.Time) instant.Time {
	t := max(now, s.failures.Horizon())
	for _, m := range s.declared.Meters {
		t = max(t, m.Horizon(now))
	}
	for _, b := range s.reported.budgets {
		t = max(t, b.ledger.Horizon())
	}
	for _, b := range s.hidden.budgets {
		t = max(t, b.Horizon())
	}
	for _, p := range s.pauses.byID {
		t = max(t, p.Until)
	}
	for _, list := range s.quotas {
		for _, q := range list {
			t = max(t, q.Horizon(now))
		}
	}
	return t
}

// Prune drops what has been of no use for idle.
func (s *State) Prune(idle time.Duration, now instant.Time) {
	cutoff := now.Add(-idle)
	s.declared.Prune(cutoff, now)
	maps.DeleteFunc(s.reported.budgets, func(_ digest.ID, b *budget) bool { return max(b.ledger.Restricts(now), b.ledger.Horizon()) < cutoff })
	for _, t := range s.learned()[1:] {
		t.drop(now, func(until instant.Time) bool { return until < cutoff })
	}
	s.tidy()
}

// Footprint estimates the bytes of memory that s holds.
func (s *State) Footprint() int {
	const tables, perEntry = 1024, 64 // Maps are taken to be half full.
	n := tables + perEntry*s.Len() + s.reported.scope.Footprint() + s.hidden.scope.Footprint() + s.failures.Footprint()
	n += len(s.pauses.byID) * int(unsafe.Sizeof(pause{}))
	for _, m := range s.declared.Meters {
		n += int(unsafe.Sizeof(*m)) + m.Log.Footprint()
	}
	for _, b := range s.reported.budgets {
		if n += int(unsafe.Sizeof(*b)) + b.ledger.Footprint(); b.book != nil {
			n += b.book.Footprint()
		}
	}
	for _, b := range s.hidden.budgets {
		n += int(unsafe.Sizeof(*b)) + b.Footprint()
	}
	for _, list := range s.quotas {
		for _, q := range list {
			n += int(unsafe.Sizeof(*q)) + q.Log.Footprint()
		}
	}
	return n + n/6 // The allocator rounds sizes up.
}

// Shrink drops what matters least until s fits in size bytes, or holds only what is in flight.
func (s *State) Shrink(size int, now instant.Time) {
	if s.Footprint() > size {
		for _, b := range s.reported.budgets {
			b.ledger.Fold()
		}
	}
	for before := -1; s.Footprint() > size && s.Len() != before; s.tidy() {
		before = s.Len()
		for _, t := range s.learned() {
			if t.len() >= 4 {
				thin(t, instant.Never-1, now)
			}
		}
		if len(s.declared.Meters) > maxMeters/4 {
			thin(s.meters(), instant.Never-1, now)
		}
	}
}
