package mirror

import (
	"strings"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/trouble"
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
	gate.Status
	Name, Unit string
	Source     Source
	// Gate is what a request that draws on it faces.
	Gate digest.ID
	// Owner is whose it is within its Scope.
	Owner digest.ID
	Scope declared.Scope
	// Pace is the requests a second that we keep to on a guess, or 0. It is no limit of the server's.
	Pace float64
	// DividedBy names the facets that the origin's budgets were found to be divided by.
	DividedBy string
	// Waiting is how many requests wait that draw on it.
	Waiting int
	// OneUse marks news that is of no budget: credentials are being used once each.
	OneUse bool
}

// Statuses lists every budget, in no particular order, with how many of waiting draw on each.
func (s *State) Statuses(waiting []*Request, now instant.Time) (all []Status) {
	faced := make(map[digest.ID]int)
	for _, r := range waiting {
		q := s.query(r, now)
		q.Seen = func(gate digest.ID) { faced[gate]++ }
		s.judge(&q)
	}

	for _, b := range s.reported.budgets {
		if !b.dormant && b.missed < maxMisses {
			all = append(all, b.status(now))
		}
	}
	all = s.describe(append(all, s.inferred(faced, now)...))
	for id, m := range s.declared.Meters {
		if !m.Yielded {
			all = append(all, meterStatus(id, m, now))
		}
	}
	for i := range all {
		all[i].Waiting = faced[all[i].Gate]
	}
	return all
}

// inferred lists what holds requests apart from any count. A pause has a row of its own only where no
// other shows it.
func (s *State) inferred(faced map[digest.ID]int, now instant.Time) (all []Status) {
	shown := make(map[digest.ID]instant.Time) // by hidden budget
	for _, list := range s.quotas {
		for _, q := range list {
			if st, id := q.status(now), s.hidden.scope.Budget(&q.witness); !q.lapsed(now) {
				if b := s.hidden.budgets[id]; b != nil {
					st.Paused = b.Paused().Ahead(now)
				}
				all, shown[id] = append(all, st), st.Paused
			}
		}
	}
	for id, b := range s.hidden.budgets {
		if st := s.hiddenStatus(b, now); b.Guess(now).Kind() != 0 || st.Paused > shown[id] || faced[id] > 0 && len(s.quotas) == 0 {
			all, shown[id] = append(all, st), st.Paused
		}
	}
	if st := s.failuresStatus(now); s.failures.Guess(now).Kind() != 0 || st.Paused != 0 || faced[failuresID] > 0 {
		all = append(all, st)
	}
	for id, p := range s.pauses.byID {
		if p.Until > now && !p.counted && p.Stated > shown[s.hidden.scope.Budget(&p.witness)] {
			st := Status{Status: gate.Status{Limit: -1, Remaining: -1, Paused: p.Until}, Unit: dialect.Requests, Source: Inferred, Gate: id}
			all = append(all, st.ownedBy(&p.witness, p.by == 0))
		}
	}
	return all
}

// ownedBy gives st to the credential of a request, unless credentials share it.
func (st Status) ownedBy(v *facet.Values, shared bool) Status {
	if st.Owner = v[facet.Credential]; shared {
		st.Scope = declared.PerOrigin
	}
	return st
}

func (b *budget) label(now instant.Time) gate.Label {
	label := gate.Label{Name: b.kind.Name, Unit: b.kind.Unit, Limit: b.kind.Limit}
	if label.Limit < 0 {
		label.Limit = b.ledger.Status(now).Limit
	}
	return label
}

func (b *budget) status(now instant.Time) Status {
	st := Status{Status: b.ledger.Status(now), Name: b.kind.Name, Unit: b.kind.Unit, Source: Reported, Gate: b.id}
	return st.ownedBy(&b.witness, b.kind.Lead.Scores.Division().Shares.Has(facet.Credential))
}

func (q *quota) status(now instant.Time) Status {
	st := Status{Status: q.Status(now), Unit: q.Label().Unit, Source: Inferred, Gate: q.id}
	if q.Kind == declared.Concurrent && !q.refused {
		st.Source = Reported
	}
	return st.ownedBy(&q.witness, false)
}

func (s *State) hiddenStatus(b *hiddenBudget, now instant.Time) Status {
	return guessStatus(&b.Controller, b.id, now).ownedBy(&b.streak.Witness, s.hidden.scope.Scores.Division().Shares.Has(facet.Credential))
}

func (s *State) failuresStatus(now instant.Time) Status {
	return guessStatus(&s.failures, failuresID, now).ownedBy(new(facet.Values), true)
}

// guessStatus describes a controller. A width is shown as a cap, but a pace as no limit at all.
func guessStatus(c *trouble.Controller, id digest.ID, now instant.Time) Status {
	g := c.Guess(now)
	st := Status{Unit: dialect.Requests, Source: Inferred, Gate: id, Pace: g.Rate}
	st.Status = gate.Status{Limit: -1, Remaining: -1, InFlight: int64(c.Flying()), Paused: c.Paused().Ahead(now)}
	if g.Width > 0 {
		st.Unit, st.Limit, st.Remaining = dialect.Concurrent, int64(g.Width), int64(max(g.Width-c.Flying(), 0))
	}
	return st
}

// describe completes the statuses of budgets that the server has shown.
func (s *State) describe(all []Status) []Status {
	if len(all) == 0 {
		return nil
	}
	dividedBy := s.dividedBy()
	for i := range all {
		st := &all[i]
		// Under a profile, a meter stands for the credentials that share what the server says.
		if m := s.declared.Meters[st.Owner]; m != nil {
			st.Scope = m.Scope
		}
		st.DividedBy = dividedBy
	}
	return all
}

func (s *State) dividedBy() string {
	divides := s.hidden.scope.Scores.Divides() | s.reported.scope.Divides()
	var names []string
	for f := range divides.Facets() {
		if f == facet.Selector && s.selector != "" {
			names = append(names, s.selector)
		} else {
			names = append(names, f.String())
		}
	}
	return strings.Join(names, ", ")
}

func meterStatus(id digest.ID, m *declared.Meter, now instant.Time) Status {
	st := Status{Status: m.Status(now), Name: m.Name, Unit: m.Label().Unit, Source: Declared, Gate: id, Owner: m.Owner, Scope: m.Scope}
	switch {
	case m.Seeded:
		st.Source = Reported
	case m.Assumed:
		st.Source = Assumed
	}
	return st
}
