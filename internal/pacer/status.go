package pacer

import (
	"time"

	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
)

// A Status is a budget's status, with its times on the wall clock.
type Status struct {
	mirror.Status
	Origin            string
	ResetAt, PausedTo time.Time
}

// statuses converts what a state reported when its clock read now.
func (p *Pacer) statuses(list []mirror.Status, now instant.Time) []Status {
	if len(list) == 0 {
		return nil
	}
	wall := time.Now()
	at := func(t instant.Time) time.Time {
		if t == 0 {
			return time.Time{}
		}
		return wall.Add(t.Sub(now))
	}
	out := make([]Status, len(list))
	for i, st := range list {
		out[i] = Status{Status: st, Origin: p.Origin, ResetAt: at(st.Reset), PausedTo: at(st.Paused)}
	}
	return out
}

// snapshot lists the pacer's budgets. With a store, they are as it last saw them.
func (p *Pacer) snapshot() []Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	s, now := p.stateLocked()
	return p.statuses(s.Statuses(p.queue.Waiting(), now), now)
}

// stateLocked returns the state to read from, and the time on its clock.
func (p *Pacer) stateLocked() (*mirror.State, instant.Time) {
	r, now := p.replica, p.now()
	if r == nil {
		return &p.state, now
	}
	state, skew := r.State()
	return state, now.Add(skew)
}
