package mirror

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/fleet/fact"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/ledger"
	"github.com/politely-go/politely/internal/scope"
	"github.com/politely-go/politely/internal/trouble"
)

// Facts returns what s has been told and has spent, without what is in flight. They share no memory with it.
func (s *State) Facts(now instant.Time) fact.Set {
	met := s.contacts.met
	f := fact.Set{
		Clock: fact.Clock(s.reported.clock), MetAnonymous: met&anonymousContact != 0, MetAuthenticated: met&authenticatedContact != 0,
		Selector: s.selector, Free: s.reported.scope.Free(), Division: fact.Division(s.hidden.scope.Scores.Division()),
	}
	s.declared.Save(&f, now)
	s.reported.save(&f, now)
	s.saveLimits(&f, now)
	return f
}

// sorted returns a table's entries in an order that is the same in every process.
func sorted[K cmp.Ordered, V any](table map[K]V) []V {
	entries := make([]V, 0, len(table))
	for _, id := range slices.Sorted(maps.Keys(table)) {
		entries = append(entries, table[id])
	}
	return entries
}

func (r *reported) save(f *fact.Set, now instant.Time) {
	budgets := sorted(r.budgets)
	slices.SortStableFunc(budgets, func(a, b *budget) int { return cmp.Compare(a.heard, b.heard) })
	for _, b := range budgets {
		if !b.dormant {
			saved := b.ledger.Save(now)
			saved.Name, saved.Partition = b.kind.Name, b.partition
			saved.Facets, saved.Division = b.kind.Members(b.id, &b.witness, b.recalled), fact.Division(b.kind.Division())
			f.Budgets = append(f.Budgets, saved)
		}
	}
}

func (s *State) saveLimits(f *fact.Set, now instant.Time) {
	for _, p := range sorted(s.pauses.byID) {
		if p.Until > now {
			f.Limits = append(f.Limits, fact.Limit{Cover: fact.Cover{Facets: p.witness, By: p.by}, Pause: fact.Pause(p.Pause), Until: p.Until})
		}
	}
	by := s.hidden.scope.Scores.Divides() | facet.Class.Set()
	for _, b := range sorted(s.hidden.budgets) {
		if g := b.Guess(now); g.Until > now {
			ceiling := fact.Ceiling{Next: g.Next, Width: int64(g.Width)}
			if g.Rate > 0 {
				ceiling.Gap = instant.Scale(time.Second, 1/g.Rate)
			}
			f.Limits = append(f.Limits, fact.Limit{Cover: fact.Cover{Facets: b.streak.Witness, By: by}, Ceiling: ceiling, Until: g.Until})
		}
	}
	for _, q := range slices.Concat(sorted(s.quotas)...) {
		switch {
		case q.lapsed(now):
		case q.Kind == declared.Concurrent:
			f.Caps = append(f.Caps, fact.Cap{Key: q.witness[facet.Credential], N: q.N, Until: q.doubted})
		default:
			f.Limits = append(f.Limits, fact.Limit{
				Cover: fact.Cover{Facets: q.witness, By: by | facet.Credential.Set()}, Until: max(q.doubted, q.Used.Add(q.Per)),
				Windows: []fact.Window{{N: q.N, Per: q.Per, Spent: fact.CurveOf(&q.Log)}},
			})
		}
	}
}

// Restore gives a zero State the facts f, which must have been mended. It keeps none of their memory.
func (s *State) Restore(f *fact.Set, now instant.Time) {
	// Searching a request costs little beside an update of a store.
	s.selector, s.limited = f.Selector, len(f.Budgets)+len(f.Limits) > 0
	if f.MetAnonymous {
		s.contacts.met |= anonymousContact
	}
	if f.MetAuthenticated {
		s.contacts.met |= authenticatedContact
	}
	s.declared.Restore(f)
	s.reported.restore(f)
	s.hidden.scope.Scores = scope.Division(f.Division).Scores()
	for i := range f.Limits {
		if l := &f.Limits[i]; l.Until > now {
			s.restoreLimit(l, now)
		}
	}
	for _, c := range f.Caps {
		v := facet.Values{facet.Credential: c.Key}
		q := s.quotas.add(capsID(&v), declared.Size{Kind: declared.Concurrent, N: c.N})
		q.witness, q.doubted, q.Used = v, c.Until, now
	}
}

func (r *reported) restore(f *fact.Set) {
	r.clock = ledger.Clock(f.Clock)
	// A budget in another unit is led by the budget of requests that it came with.
	leads := make(map[facet.Values]*scope.Kind)
	for _, requests := range [...]bool{true, false} {
		for i := range f.Budgets {
			if saved := &f.Budgets[i]; (saved.Unit == dialect.Requests) == requests {
				r.restoreBudget(saved, leads)
			}
		}
	}
	for i := range f.Free {
		r.scope.Learn(&f.Free[i], nil)
	}
}

func (r *reported) restoreBudget(saved *fact.Budget, leads map[facet.Values]*scope.Kind) {
	bucket := dialect.Bucket{Name: saved.Name, Unit: saved.Unit, Partition: saved.Partition, Limit: cmp.Or(saved.Limit, -1), Window: saved.Window}
	witness, last := saved.Facets[len(saved.Facets)-1], saved.Latest()
	var lead *scope.Kind
	if saved.Unit != dialect.Requests {
		lead = leads[witness]
	}
	k := r.scope.Kind(&bucket, lead)
	k.Recall(saved.Facets, scope.Division(saved.Division))
	for i, v := range saved.Facets {
		if r.scope.Learn(&saved.Facets[i], []*scope.Kind{k}); saved.Unit == dialect.Requests {
			leads[v] = cmp.Or(leads[v], k)
		}
	}

	b := &budget{id: k.Budget(&witness), kind: k, ledger: ledger.Load(saved, &r.clock), witness: witness, heard: last.Heard, partition: saved.Partition}
	b.recalled = slices.Clone(saved.Facets[:len(saved.Facets)-1])
	put(&r.budgets, b.id, b)
	r.metered = r.metered || dialect.InTokens(k.Unit)
	if len(saved.Answers) == 0 {
		return
	}
	// The last answer is what the next is compared with.
	if bucket.Remaining = min(last.Remaining, max(saved.Credit, 0)); last.Grain > 0 {
		bucket.Reset = dialect.Moment{After: max(last.Late.Sub(last.Heard), 0), Grain: last.Grain}
	}
	r.answers++
	sample := scope.Sample{Facets: witness, Sent: last.Sent, Heard: last.Heard, Serial: r.answers, After: r.answers - 1}
	k.Read(&sample, &bucket, time.Time{})
	k.Observe(&sample)
}

func (s *State) restoreLimit(l *fact.Limit, now instant.Time) {
	if l.Pause.Until > now {
		s.pauses.of(&l.Facets, l.By).Merge(gate.Pause(l.Pause), 0)
	}
	for _, w := range l.Windows {
		q := s.quotas.add(s.windowsID(&l.Facets), declared.Size{Kind: declared.Window, N: w.N, Per: w.Per})
		q.Log, q.witness, q.doubted, q.Used = w.Spent.Clone(), l.Facets, l.Until, now
	}
	if c := l.Ceiling; c != (fact.Ceiling{}) {
		g := trouble.Guess{Next: c.Next, Width: int(c.Width), Until: l.Until}
		if c.Gap > 0 {
			g.Rate = 1 / c.Gap.Seconds()
		}
		b := s.hidden.budget(&l.Facets)
		b.Adopt(g, now)
		b.streak = scope.StreakUntil(&l.Facets, c.Next, now)
	}
}
