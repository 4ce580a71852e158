package mirror

import (
	"time"

	"github.com/politely-go/politely/internal/dialect"
)

// A Source says how a budget came to be known.
type Source uint8

// The sources.
const (
	Declared Source = iota + 1 // by the user
	Assumed                    // by a profile
	Reported                   // by the server
	Inferred                   // from refusals
)

// A Status is a budget as the mirror sees it at one moment.
type Status struct {
	Name, Unit       string
	Source           Source
	Scope            Scope
	Owner            ID
	Limit, Remaining int64 // -1 when unknown
	InFlight         int64
	Window           time.Duration
	Reset, Paused    Time // 0 when there is none ahead
}

// Statuses lists every budget, in no particular order.
func (s *State) Statuses(now Time) []Status {
	var all []Status
	for _, m := range s.Meters {
		if !m.Yielded {
			all = append(all, m.status(now))
		}
	}
	for id, a := range s.Accounts {
		for _, b := range a.Budgets {
			if a.inUse(b.ID) {
				all = append(all, b.status(id, a.Scope, now))
			}
		}
		if a.capped(now) {
			all = append(all, a.capStatus(id))
		}
		for _, l := range a.Learners {
			if now >= l.expires() {
				continue
			}
			known := l.statuses(id, now)
			if len(known) == 0 && now < l.Pause.Until {
				known = append(known, l.status(id, now))
			}
			all = append(all, known...)
		}
	}
	return all
}

func ahead(t, now Time) Time {
	if t <= now {
		return 0
	}
	return t
}

func (m *meter) unit() string {
	if m.Kind == Concurrent {
		return dialect.Concurrent
	}
	return dialect.Requests
}

func (m *meter) status(now Time) Status {
	st := Status{
		Name: m.Name, Unit: m.unit(), Source: Declared, Scope: m.Scope, Owner: m.Owner,
		Limit: m.N, Remaining: m.remaining(now), InFlight: m.Flying, Window: m.Per, Reset: ahead(m.full(now), now),
	}
	switch {
	case m.Seeded:
		st.Source = Reported
	case m.Assumed:
		st.Source = Assumed
	}
	return st
}

func (b *budget) status(owner ID, scope Scope, now Time) Status {
	return Status{
		Name: b.Name, Unit: b.Unit, Source: Reported, Scope: scope, Owner: owner,
		Limit: b.Limit + b.Beyond, Remaining: max(b.credit(now), 0), InFlight: b.Price.Begun - b.Price.Answered,
		Window: b.Window, Reset: ahead(b.Reset.Stated, now), Paused: ahead(b.Pause.Until, now),
	}
}

func (a *account) capStatus(owner ID) Status {
	return Status{
		Unit: dialect.Concurrent, Source: Reported, Owner: owner,
		Limit: a.Cap, Remaining: max(a.Cap-a.Open, 0), InFlight: a.Open,
	}
}

// status describes a learner that has measured nothing.
func (l *learner) status(owner ID, now Time) Status {
	return Status{
		Unit: dialect.Requests, Source: Inferred, Owner: owner,
		Limit: -1, Remaining: -1, InFlight: l.Flying, Paused: ahead(l.Pause.Until, now),
	}
}

// statuses lists the limits that a learner has found.
func (l *learner) statuses(owner ID, now Time) []Status {
	var all []Status
	for _, w := range l.Windows {
		st := l.status(owner, now)
		st.Limit, st.Remaining, st.Window, st.Reset = w.N, w.remaining(now), w.Per, ahead(w.full(now), now)
		all = append(all, st)
	}
	if l.Drip.Gap > 0 {
		st := l.status(owner, now)
		st.Limit, st.Window = 1, scale(1, l.Drip.Gap)
		st.Remaining = min(max(int64(l.Drip.Tokens.level(l.Drip.refill(l), now)), 0), 1)
		all = append(all, st)
	}
	return all
}
