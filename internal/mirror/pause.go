package mirror

import (
	"slices"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/gate"
)

// Pauses are the waits that refusals have stated. Each is kept for just the requests that it was stated
// for, so it holds whatever else is learned or forgotten.
type pauses struct {
	byID map[digest.ID]*pause
	// reaches has the by of each, once.
	reaches []facet.Set
}

type pause struct {
	gate.Pause
	// It covers the requests that agree with witness in the facets of by.
	witness facet.Values
	by      facet.Set
	// counted is set if a reported budget accounts for it, and so shows it.
	counted bool
}

// general reports whether the server says that a refusal is for every route, and returns whom it is for then:
// one credential, or all.
func general(r *dialect.Refusal, anonymous bool) (by facet.Set, ok bool) {
	if r.Shared && !anonymous {
		return 0, true
	}
	return facet.Credential.Set(), r.Shared || r.Global || r.InFlight
}

func (ps *pauses) judge(q *query) {
	if len(ps.byID) == 0 {
		return
	}
	for _, by := range ps.reaches {
		id := q.Facets.Key(by)
		if p := ps.byID[id]; p != nil && p.Until > q.Now {
			q.Face(id)
			q.Add(p.Hold(q.Now), unknownLimit)
		}
	}
}

// of returns the pause of the requests that agree with v in the facets of by, which it adds if need be.
func (ps *pauses) of(v *facet.Values, by facet.Set) *pause {
	p := ps.byID[v.Key(by)]
	if p == nil {
		p = &pause{witness: *v, by: by}
		put(&ps.byID, v.Key(by), p)
	}
	if !slices.Contains(ps.reaches, by) {
		ps.reaches = append(ps.reaches, by)
	}
	return p
}

// extend enters the wait of a refusal. A reported budget knows better what its own reset implies.
func (ps *pauses) extend(a *answer, by facet.Set) {
	counted := a.explained && by.Has(facet.Route)
	if a.Refusal.Wait > 0 && (!a.Refusal.Implied || !counted) {
		p := ps.of(&a.facets, by)
		p.counted = counted
		p.Extend(a.Refusal.Wait, a.Jitter, a.now)
	}
}
