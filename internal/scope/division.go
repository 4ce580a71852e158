package scope

import (
	"cmp"
	"slices"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/instant"
)

// A Division is what scores come to, for another process to start from. The facets that it leaves
// out are untested.
type Division struct {
	// Proved are those of Shares whose requests are each other's [Own].
	Divides, Shares, Proved facet.Set
}

// Division returns what the scores come to.
func (s *Scores) Division() (d Division) {
	for f, score := range s {
		switch relation := score.relation(); {
		case score.Divides():
			d.Divides |= 1 << f
		case relation == Own:
			d.Shares, d.Proved = d.Shares|1<<f, d.Proved|1<<f
		case relation == Likely:
			d.Shares |= 1 << f
		}
	}
	return d
}

// Scores returns the least scores that come to d.
func (d Division) Scores() (s Scores) {
	for f := range facet.All.Facets() {
		switch {
		case d.Divides.Has(f):
			s[f] = established
		case d.Proved.Has(f):
			s[f] = proved
		case d.Shares.Has(f):
			s[f] = likely
		}
	}
	return s
}

// Division returns how the kind is divided. Routes are shared if the next new one is likely to be.
func (k *Kind) Division() Division {
	d := k.Lead.Scores.Division()
	if d.Divides = k.Divides(); k.Lead.trust >= trusted {
		d.Shares |= facet.Endpoint
	}
	return d
}

// Members returns a request of each cell that was lately answered on a budget and is known to belong
// there, and last the budget's witness. earlier are requests from before the kind's own answers.
func (k *Kind) Members(budget digest.ID, witness *facet.Values, earlier []facet.Values) (members []facet.Values) {
	const most = 8
	members = append(members, *witness)
	add := func(v *facet.Values) {
		seen := slices.ContainsFunc(members, func(m facet.Values) bool { return m.Differ(v)&major == 0 })
		if !seen && len(members) < most && k.Relate(v, witness) != Untested {
			members = append(members, *v)
		}
	}
	for age := range k.samples {
		if s := k.sample(age); s.Budget == budget {
			add(&s.Facets)
		}
	}
	for i := range slices.Backward(earlier) {
		if k.Budget(&earlier[i]) == budget {
			add(&earlier[i])
		}
	}
	slices.Reverse(members)
	return members
}

// Recall takes up what another process knew of one budget: its [Kind.Members], and the [Kind.Division].
func (k *Kind) Recall(members []facet.Values, d Division) {
	if k.Lead != k {
		return
	}
	pooled := d.Divides&facet.Endpoint != 0
	if d.Shares.Has(facet.Route) {
		k.trust = trusted
	}
	k.Scores = d.Scores()
	k.Scores[facet.Method], k.Scores[facet.Route] = 0, 0
	k.divides, k.counted = k.Scores.Divides(), d.Shares != 0

	r := route{score: proved}
	for i := 0; pooled && i < len(members); i++ {
		r.pool, k.pools = cmp.Or(k.Pool(&members[i]), r.pool, members[i].Key(facet.Endpoint)), 1
	}
	for i := range members {
		if pooled || members[i].Differ(&members[(i+1)%len(members)])&facet.Endpoint != 0 || len(k.routes) > 0 {
			k.setRoute(&members[i], r)
		}
	}
}

// Free returns some requests whose answers reported no budget.
func (m *Map) Free() (free []facet.Values) {
	const most = 16
	for _, c := range m.cells {
		if len(c.Kinds) == 0 {
			free = append(free, c.Facets)
		}
	}
	slices.SortFunc(free, func(a, b facet.Values) int { return slices.Compare(a[:], b[:]) })
	return free[:min(len(free), most)]
}

// StreakUntil returns the streak of a request that another process has had refused until a time.
func StreakUntil(witness *facet.Values, until, now instant.Time) Streak {
	return Streak{Witness: *witness, until: until, heard: now, ended: until <= now}
}
