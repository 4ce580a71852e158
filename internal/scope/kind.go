package scope

import (
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
)

// A Kind is the budgets that the server describes in the same words. That does not make them one
// budget, but they are divided alike.
type Kind struct {
	ID         digest.ID
	Name, Unit string
	// Limit and Window are as stated.
	Limit  int64
	Window time.Duration
	// Lead is the kind that decides how this one is divided. For a budget in another unit that is the
	// budget of requests that comes with it, since costs that vary prove little. Otherwise it is itself.
	Lead *Kind
	// Scores has the evidence on all facets but those of the endpoint.
	Scores Scores

	divides facet.Set
	routes  map[digest.ID]route
	// pools is how many there are beside the common one, roughly.
	pools int
	// trust grows with each route that joins a pool, and is lost when one has a budget of its own.
	trust int
	// excepted are the facets that have picked another kind, and refuted those whose scout was refused.
	excepted, refuted facet.Set
	// partitioned is set when the server gives a partition key, and so says that it has other budgets.
	partitioned bool

	// samples are the last answers, in a ring whose oldest is at head.
	samples []Sample
	head    int
	// alike is how many of the latest have had the same facets.
	alike int
	// size is the most that a budget holds, and step the least that a request was seen to take.
	size, step int64
	// noise counts down the answers that agree, since requests that were alike conflicted, as they do when several
	// nodes count. Until then a conflict divides nothing.
	noise int
	// disputed counts down the answers since a conflict that no new key has resolved. Until then
	// nothing is proved to be shared.
	disputed int
	// counted is set once one count has continued another.
	counted bool
}

// A route is what is known of one endpoint. The zero value is in the common pool, untested.
type route struct {
	// pool is the same for endpoints that draw on one budget.
	pool  digest.ID
	score Score
}

const (
	maxSamples = 32
	maxRoutes  = 1024
	// After trusted routes have shared a pool, the next is likely to. distrust is what an exception leaves.
	trusted, distrust = 12, -32
)

// Bucket returns the kind as a response would describe it, without figures.
func (k *Kind) Bucket() dialect.Bucket {
	return dialect.Bucket{Name: k.Name, Unit: k.Unit, Limit: k.Limit, Remaining: -1, Window: k.Window}
}

func (k *Kind) route(v *facet.Values) route {
	if len(k.routes) == 0 {
		return route{} // This saves the hashing.
	}
	return k.routes[v.Key(facet.Endpoint)]
}

// Pool returns which of the kind's pools the endpoint of v is in.
func (k *Kind) Pool(v *facet.Values) digest.ID {
	return k.Lead.route(v).pool
}

func (k *Kind) setRoute(v *facet.Values, r route) {
	if len(k.routes) >= maxRoutes {
		// One that is forgotten is untested again.
		if maps.DeleteFunc(k.routes, func(_ digest.ID, r route) bool { return r.pool == 0 }); len(k.routes) > maxRoutes/2 {
			clear(k.routes)
		}
	}
	if k.routes == nil {
		k.routes = make(map[digest.ID]route)
	}
	k.routes[v.Key(facet.Endpoint)] = r
}

// Budget returns the ID of the budget of this kind that a request draws on, as far as is known.
func (k *Kind) Budget(v *facet.Values) digest.ID { return k.budget(v, k.Pool(v)) }

func (k *Kind) budget(v *facet.Values, pool digest.ID) digest.ID {
	return (k.ID + pool).With(v.Key(k.Lead.divides | facet.Class.Set()))
}

// Divides returns the facets that the kind has been found to be divided by.
func (k *Kind) Divides() facet.Set {
	if k.Lead.pools > 0 {
		return k.Lead.divides | facet.Route.Set()
	}
	return k.Lead.divides
}

// Disputed reports whether answers that are taken for one budget's have lately conflicted.
func (k *Kind) Disputed() bool { return k.Lead.disputed > 0 }

// Fresh reports whether the kind has been reported just once.
func (k *Kind) Fresh() bool { return len(k.samples) == 1 }

// Relate returns how a request stands to its [Kind.Budget], given the witness that was last answered on that.
func (k *Kind) Relate(v, witness *facet.Values) Relation {
	k = k.Lead
	relation, differ := Own, v.Differ(witness)
	for f := range (differ &^ facet.Endpoint).Facets() {
		r := k.Scores[f].relation()
		if f == facet.Query && k.Scores[f] <= 0 && !k.partitioned {
			r = Own // Nearly every request has a query of its own, and it hardly ever divides.
		}
		relation = min(relation, r)
	}
	if differ&facet.Endpoint != 0 {
		relation = min(relation, k.membership(v), k.membership(witness))
	}
	switch unscouted := differ &^ k.refuted &^ facet.Query.Set(); {
	case k.disputed > 0 && unscouted != 0:
		return Untested // Several nodes conflict as budgets of their own do, and only a scout can tell.
	case relation == Likely && unscouted&^facet.Endpoint != 0 && k.dearToGuess():
		return Untested
	case k.disputed > 0 && differ != 0:
		return min(relation, Likely)
	}
	return relation
}

// dearToGuess reports whether a wait for the kind must not rest on what is only likely. Budgets of their own
// that are part spent look like one on which requests cost more. By chance they can also count down by one,
// which is worth a refusal to rule out if the reset is far and the oldest sample was part spent.
func (k *Kind) dearToGuess() bool {
	const far = 20 * time.Minute
	n := len(k.samples)
	return k.step > 1 || n > 0 && k.sample(0).late.Sub(k.sample(0).Heard) > far && k.sample(n-1).used > k.dear()
}

// Spans reports whether a request is thought to share a budget with witness, as far as their minor facets go.
func (k *Kind) Spans(v, witness *facet.Values) bool {
	sibling := *v
	sibling[facet.ID], sibling[facet.Query] = witness[facet.ID], witness[facet.Query]
	return k.Relate(v, &sibling) != Untested
}

// membership returns how surely the endpoint of v belongs in its pool.
func (k *Kind) membership(v *facet.Values) Relation {
	r := k.route(v)
	if r.score <= 0 && k.trust >= trusted {
		return max(r.score.relation(), Likely)
	}
	return r.score.relation()
}

// Samples yields the last answers, the oldest first.
func (k *Kind) Samples() iter.Seq[*Sample] {
	return func(yield func(*Sample) bool) {
		for age := range slices.Backward(k.samples) {
			if !yield(k.sample(age)) {
				return
			}
		}
	}
}

// sample returns the answer that came so many before the latest.
func (k *Kind) sample(age int) *Sample {
	return &k.samples[(k.head+len(k.samples)-1-age)%len(k.samples)]
}

// keep adds a sample, in place of the oldest if there are too many.
func (k *Kind) keep(s *Sample) {
	if len(k.samples) < maxSamples {
		k.samples = append(k.samples, *s)
		return
	}
	k.samples[k.head], k.head = *s, (k.head+1)%maxSamples
}

// Regroup deals the last answers out to their budgets again, after the key has changed. It returns the
// budgets that have gained or lost any.
func (k *Kind) Regroup() map[digest.ID]bool {
	changed := make(map[digest.ID]bool)
	for s := range k.Samples() {
		s.pool = k.Pool(&s.Facets)
		if id := k.budget(&s.Facets, s.pool); id != s.Budget {
			changed[s.Budget], changed[id], s.Budget = true, true, id
		}
	}
	return changed
}
