package pacer

import (
	"cmp"
	"maps"
	"slices"

	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/mirror"
)

// A Backlog is the requests of one pacer that wait for the same thing.
type Backlog struct {
	Origin string
	Count  int
	// Forecast is for the last of them. Its Cause is 0 if no budget holds them, as during a backoff.
	Forecast
}

// Backlogs returns the largest backlogs, n at most, and how many requests wait in all.
func (t *Table) Backlogs(n int) (largest []Backlog, waiting int) {
	for _, p := range t.all() {
		own, count := p.backlogs(n)
		largest, waiting = append(largest, own...), waiting+count
	}
	slices.SortFunc(largest, func(a, b Backlog) int { return cmp.Or(b.Count-a.Count, cmp.Compare(a.Origin, b.Origin)) })
	return largest[:min(n, len(largest))], waiting
}

func (p *Pacer) backlogs(n int) (largest []Backlog, waiting int) {
	type hold struct {
		gate.Cause
		gate.Label
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	requests := p.queue.Waiting()
	if len(requests) == 0 {
		return nil, 0
	}
	s, now := p.stateLocked()
	byHold := make(map[hold][]*mirror.Request)
	for _, r := range requests {
		v := s.Check(r, 0, now)
		key := hold{v.Cause, v.Label}
		byHold[key] = append(byHold[key], r)
	}
	groups := slices.SortedFunc(maps.Values(byHold), func(a, b []*mirror.Request) int { return len(b) - len(a) })
	for _, group := range groups[:min(n, len(groups))] {
		f := p.forecastLocked(group[0], group[1:])
		if f.Cause == 0 {
			f.Until = max(p.queue.Resumes().Sub(p.now()), 0)
		}
		largest = append(largest, Backlog{p.Origin, len(group), f})
	}
	return largest, len(requests)
}
