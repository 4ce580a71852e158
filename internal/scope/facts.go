package scope

import (
	"cmp"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/fleet/fact"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/ledger"
	"github.com/politely-go/politely/internal/silent"
)

// savedCells is how many cells are saved beyond those that stand for a budget.
const savedCells = 16

func divisionOf(e *facet.Evidence) fact.Division {
	return fact.Division{Divides: e.Leaning(), Shares: facet.All &^ e.Open(facet.All)}
}

func evidenceOf(d fact.Division) (e facet.Evidence) {
	e.Share(d.Shares, 2*facet.Proof)
	for f := range d.Divides.Facets() {
		e.Scores[f] = facet.Proof
	}
	return e
}

// Save adds the budgets to f.
func (s *Reported) Save(f *fact.Set, now instant.Time) {
	f.Clock, f.MetAnonymous, f.MetAuthenticated = fact.Clock(s.Clock), s.met&anonymousContact != 0, s.met&authenticatedContact != 0
	places, cells := make(map[*budget]int), s.byUse()
	for i, c := range cells {
		if !c.Known || i < len(cells)-savedCells && !c.witnesses() {
			continue
		}
		v := cmp.Or(c.Last, c.Facets)
		if len(c.links) == 0 {
			f.Free = append(f.Free, v)
		}
		for _, l := range c.links {
			b := l.budget
			if b.Dormant || !l.proved && b.Witness != c.Facets {
				continue
			}
			if _, placed := places[b]; !placed {
				saved := b.ledger.Save(now)
				saved.Name, saved.Partition, saved.Division = b.kind.Name, b.kind.Partition, divisionOf(&b.kind.Evidence)
				places[b], f.Budgets = len(f.Budgets), append(f.Budgets, saved)
			}
			saved := &f.Budgets[places[b]]
			saved.Facets = append(saved.Facets, v)
		}
	}
}

// Restore gives an empty s the budgets of f.
func (s *Reported) Restore(f *fact.Set) {
	s.Clock = ledger.Clock(f.Clock)
	if f.MetAnonymous {
		s.met |= anonymousContact
	}
	if f.MetAuthenticated {
		s.met |= authenticatedContact
	}
	// A budget in another unit is of a kind with the budget of requests that it came with.
	budgets, leads := make([]*budget, len(f.Budgets)), make(map[facet.Values]digest.ID)
	var order []int
	for _, requests := range []bool{true, false} {
		for i := range f.Budgets {
			if saved := &f.Budgets[i]; (saved.Unit == dialect.Requests) == requests {
				budgets[i], order = s.restore(saved, leads), append(order, i)
			}
		}
	}
	s.survey()
	known := func(v facet.Values) *cell {
		c := s.cell(new(v.Without(s.ignored)))
		c.Known, c.Last = true, v
		return c
	}
	for _, i := range order {
		b := budgets[i]
		for j, v := range f.Budgets[i].Facets {
			c := known(v)
			if c.Used, b.Witness = max(c.Used, b.Trail.Last.Heard+instant.Time(j)), c.Facets; c.link(b.kind.ID) == nil {
				c.links = append(c.links, link{budget: b, proved: true})
			}
		}
		s.cells[b.Witness].link(b.kind.ID).own = b.Trail
	}
	for _, v := range f.Free {
		known(v)
	}
	s.reindex(s.found | facet.Class.Set())
	s.tight = s.Any() // Searching a request costs little beside an update of a store.
}

// restore adds a budget, with no cell.
func (s *Reported) restore(saved *fact.Budget, leads map[facet.Values]digest.ID) *budget {
	var lead digest.ID
	s.serial++
	b := &budget{Counter: Counter{ID: digest.Seed.With(s.serial).With(saved.Facets[0].Key(facet.All))}, ledger: ledger.Load(saved, &s.Clock)}
	var stated facet.Set
	for _, v := range saved.Facets {
		if stated |= v.Stated() & facet.Minor; saved.Unit == dialect.Requests {
			leads[v] = cmp.Or(leads[v], b.ID)
		} else {
			lead = cmp.Or(leads[v], lead)
		}
	}
	size := max(saved.Limit, saved.Peak, 1)
	id := kindID(&dialect.Bucket{Name: saved.Name, Unit: saved.Unit, Partition: saved.Partition, Limit: cmp.Or(saved.Limit, -1), Window: saved.Window}, lead)
	if s.kinds[id] == nil {
		s.addKind(&kind{Kind: Kind{
			ID: id, Name: saved.Name, Unit: saved.Unit, Limit: size, Window: saved.Window, Partition: saved.Partition, Lead: lead,
			Evidence: evidenceOf(saved.Division), Stated: stated,
		}})
	}
	b.kind = s.kinds[id]
	b.kind.remember(b)

	// Requests that the answer does not count have gone since, in a number that the cells do not know.
	a := saved.Latest()
	left := min(a.Remaining, max(saved.Credit, 0))
	last := Sighting{Remaining: left, Used: max(size-left, 0), After: min(a.Done-saved.Done.Total(), 0) - 1, Upto: max(a.Begun-saved.Done.Total(), 0), Sent: a.Sent, Heard: a.Heard}
	if a.Grain > 0 {
		last.Early, last.Late = a.Early.Add(-a.Grain), a.Late.Add(a.Grain)
	}
	b.Trail = Trail{last, last}
	return b
}

// Refund undoes the charge of a request that was never sent.
func (s *Reported) Refund(c *Claim, now instant.Time) {
	if contact := s.contacts[c.Contact]; contact != nil {
		contact.Flying = max(contact.Flying-1, 0)
	}
	for i := range c.Draws {
		c.Draws[i].drop(true, now)
	}
	if c.cell != nil {
		c.cell.Sent--
	}
	s.unlist(c)
}

// Save adds the limits to f.
func (h *Hidden) Save(f *fact.Set, now instant.Time) {
	f.Division = divisionOf(&h.Evidence)
	for _, l := range h.limits {
		if now >= l.Expires() {
			continue
		}
		known := l.Facts()
		known.Flying = 0
		saved := fact.Limit{
			Cover: fact.Cover{Facets: l.Witness}, Pause: fact.Pause(known.Pause), Until: silent.Restore(known).Expires(),
			Ceiling: fact.Ceiling{Next: max(known.Probe, known.Next), Gap: known.Gap},
		}
		switch l.Reach {
		case Tested:
			saved.By = h.Evidence.Open(facet.All) &^ l.Together &^ (facet.Query.Set() &^ f.Division.Divides)
		case Page:
			saved.By = facet.All
		case Caller:
			saved.By = facet.Credential.Set()
		case Suspicion:
			continue
		case Address:
		}
		for _, w := range known.Windows {
			if w.Stated {
				saved.Windows = append(saved.Windows, fact.Window{N: w.N, Per: w.Per, Spent: fact.Curve{Log: w.Log}})
			} else {
				saved.Ceiling.Gap = max(saved.Ceiling.Gap, w.Per/time.Duration(w.N))
			}
		}
		f.Limits = append(f.Limits, saved)
	}
}

// Restore gives an empty h the limits of f.
func (h *Hidden) Restore(f *fact.Set, now instant.Time) {
	h.Evidence = evidenceOf(f.Division)
	for _, saved := range slices.DeleteFunc(slices.Clone(f.Limits), func(l fact.Limit) bool { return l.Until <= now }) {
		known := silent.Facts{Pause: gate.Pause(saved.Pause), Active: now, Probe: saved.Ceiling.Next, Gap: saved.Ceiling.Gap}
		if known.Gap > 0 {
			known.Next = saved.Ceiling.Next
		}
		for _, w := range saved.Windows {
			known.Windows = append(known.Windows, silent.Window{N: w.N, Per: w.Per, Stated: true, Log: w.Spent.Log, Confirmed: now})
		}
		h.serial++
		spell := Spell{ID: digest.Seed.With(h.serial), Witness: saved.Facets, Together: ^saved.By}
		switch saved.By {
		case 0:
			spell.Reach = Address
		case facet.Credential.Set():
			spell.Reach = Caller
		}
		h.limits = append(h.limits, &limit{Spell: spell, Limit: silent.Restore(known)})
	}
	h.reindex()
}

// Refund ends the stake of a request that was never sent.
func (h *Hidden) Refund(s *Stake, sent, now instant.Time) {
	h.Settle(s, &Hearing{Answer: &Answer{Sent: sent, Heard: now}, Remaining: -1})
}
