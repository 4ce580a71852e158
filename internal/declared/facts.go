package declared

import (
	"maps"
	"slices"

	"github.com/politely-go/politely/internal/fleet/fact"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

// Save adds the meters to f, without what is in flight.
func (t *Table) Save(f *fact.Set, now instant.Time) {
	f.OneUse = t.OneUse()
	for _, id := range slices.Sorted(maps.Keys(t.Meters)) {
		m := *t.Meters[id]
		m.Flying = 0
		f.Meters = append(f.Meters, fact.Meter{
			ID: id, Owner: m.Owner, Scope: uint8(m.Scope), Name: m.Name, Unit: m.Unit, Kind: uint8(m.Kind), N: m.N, Per: m.Per, Burst: m.Burst,
			Assumed: m.Assumed, Seeded: m.Seeded, Yielded: m.Yielded,
			Spent: fact.CurveOf(&m.Log), Empty: instant.Time(m.Tokens), Banked: m.Banked, Spaced: instant.Time(m.Even),
			Pause: fact.Pause(m.Pause), Guessed: m.Guessed, Used: m.Used, Until: m.Restricts(now),
		})
	}
}

// Restore gives an empty table the meters of f.
func (t *Table) Restore(f *fact.Set) {
	if f.OneUse {
		t.Novelty, t.Told = oneUse+reuse/2, true
	}
	for i := range f.Meters {
		m := &f.Meters[i]
		t.Seeded = t.Seeded || m.Seeded
		t.put(m.ID, &Meter{
			Size: Size{Kind: Kind(m.Kind), N: m.N, Per: m.Per, Burst: m.Burst, Unit: m.Unit},
			Name: m.Name, Scope: Scope(m.Scope), Owner: m.Owner, Assumed: m.Assumed, Seeded: m.Seeded, Yielded: m.Yielded,
			Log: m.Spent.Clone(), Tokens: Tokens(m.Empty), Banked: m.Banked, Even: Tokens(m.Spaced),
			Pause: gate.Pause(m.Pause), Guessed: m.Guessed, Used: m.Used,
		})
	}
}

// Refund gives back all that a request took, slots included, since it was never sent.
func (t *Table) Refund(debits []Debit) {
	for _, d := range debits {
		if m := t.Meters[d.Meter]; m != nil {
			m.Flying = max(m.Flying-d.N, 0)
			if m.Even != 0 {
				m.Even -= Tokens(m.spacing().span(float64(d.N)))
			}
		}
	}
}
