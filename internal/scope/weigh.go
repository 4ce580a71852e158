package scope

import (
	"iter"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/gate"
)

// A Change says what evidence has done to a kind.
type Change uint8

// The changes, of which each includes those before it.
const (
	Unchanged Change = iota
	Restood          // some requests stand differently to their budgets
	Rekeyed          // some draw on other budgets; see [Kind.Regroup]
)

// Flights are the facets of the other requests in flight.
type Flights = iter.Seq[*facet.Values]

// Read gives a sample the figures of a bucket. date is the server's clock.
func (k *Kind) Read(s *Sample, b *dialect.Bucket, date time.Time) {
	s.Remaining, s.Reset = min(b.Remaining, gate.MaxUnits), b.Reset
	k.size = min(max(k.size, b.Limit, s.Remaining+1), gate.MaxUnits)
	s.used = k.size - s.Remaining
	if s.placeReset(date); b.Partition != "" {
		s.partition, k.partitioned = digest.Seed.Text(b.Partition), true
	}
	k.measure(s)
}

// Weigh scores the facets by an answer that has been read. [Kind.Observe] must follow, once any change
// has been dealt with.
func (k *Kind) Weigh(s *Sample, flights Flights) Change {
	if k.Lead != k || k.uniform(s) {
		return Unchanged
	}
	w := weighing{Kind: k, s: new(*s)} // The copy keeps s off the heap where there is nothing to weigh.
	w.survey(flights)
	before, was := k.Scores, w.route
	w.weigh()
	return k.conclude(&s.Facets, &before, was, w.route)
}

// Observe keeps an answer that has been weighed or has no figures, and fills in its budget.
func (k *Kind) Observe(s *Sample) {
	s.pool = k.Pool(&s.Facets)
	s.Budget = k.budget(&s.Facets, s.pool)
	if k.alike++; len(k.samples) > 0 && !k.sample(0).Facets.Equal(&s.Facets) {
		k.alike = 1
	}
	k.keep(s)
}

// uniform reports whether s and all of the last answers are alike, so that there is nothing to weigh.
func (k *Kind) uniform(s *Sample) bool {
	return len(k.samples) == 0 || k.alike >= len(k.samples) && k.sample(0).Facets.Equal(&s.Facets)
}

// measure notes the least that a request takes. What is in use, and any fall, is no less than that.
func (k *Kind) measure(s *Sample) {
	if s.Free || k.step == 1 {
		return
	}
	if k.step == 0 || s.used < k.step {
		k.step = s.used
	}
	for old := range k.Samples() {
		if gap := max(old.Remaining-s.Remaining, s.Remaining-old.Remaining); gap > 0 && !old.Omitted() {
			k.step = min(k.step, gap)
		}
	}
}

// dear returns the most that a request is thought to take.
func (k *Kind) dear() int64 {
	if k.step <= 1 && k.Unit == dialect.Requests {
		return 1
	}
	return 2 * k.step
}

// conclude stores the route of v, and says what has changed since the scores and the route were as given.
func (k *Kind) conclude(v *facet.Values, scores *Scores, was, is route) (c Change) {
	if is.score.Divides() {
		is, k.trust, k.pools = route{pool: v.Key(facet.Endpoint).With(was.pool)}, distrust, k.pools+1
	} else if is.pool != was.pool {
		k.pools = max(k.pools-1, 0)
	}
	if was.score.relation() == Untested && is.score.relation() != Untested {
		k.trust = min(k.trust+1, trusted)
	}
	if is != was {
		k.setRoute(v, is)
	}
	if divides := k.Scores.Divides(); divides != k.divides || is.pool != was.pool {
		if k.disputed = 0; k.divides&^divides != 0 {
			k.disputed = noiseMemory // They seemed divided until now.
		}
		k.divides = divides
		return Rekeyed
	}
	for f, score := range k.Scores {
		if score.relation() < scores[f].relation() || is.score.relation() < was.score.relation() {
			return Restood
		}
	}
	return Unchanged
}

// In the sets of a weighing, these two stand for the endpoint's facets.
const (
	otherPool  = facet.Set(1 << facet.Method)
	otherRoute = facet.Set(1 << facet.Route)
)

// A weighing compares one answer with the last ones under different keys.
type weighing struct {
	*Kind
	s     *Sample
	route route
	// differ has, by age, the facets in which s differs from each sample. varied is all of them.
	differ [maxSamples]facet.Set
	varied facet.Set
	// flying counts the requests in flight by the facets in which s differs from them.
	flying []flock
}

type flock struct {
	differ facet.Set
	n      int64
}

// unlike returns how the answer differs from a request, given whether that is in the same pool.
func (w *weighing) unlike(v *facet.Values, pooled bool) facet.Set {
	differ := w.s.Facets.Differ(v)
	switch {
	case differ&facet.Endpoint == 0:
		return differ
	case pooled:
		return differ&^facet.Endpoint | otherRoute
	}
	return differ | otherRoute | otherPool
}

func (w *weighing) survey(flights Flights) {
	w.route = w.Kind.route(&w.s.Facets)
	for age := range w.samples {
		old := w.sample(age)
		w.differ[age] = w.unlike(&old.Facets, old.pool == w.route.pool)
		w.varied |= w.differ[age]
	}
next:
	for v := range flights {
		differ := w.unlike(v, true) // Its pool is not worth looking up.
		for i := range w.flying {
			if w.flying[i].differ == differ {
				w.flying[i].n++
				continue next
			}
		}
		w.flying = append(w.flying, flock{differ, 1})
	}
}

// fit compares the answer with those that agree with it in the facets of key. If there are any of
// another pool among them, only those of the given one count.
func (w *weighing) fit(key facet.Set, pool digest.ID) fit {
	var bufs [2][maxSamples]*Sample
	group, omitted := bufs[0][:0], bufs[1][:0]
	for age := range w.samples {
		switch old := w.sample(age); {
		case w.differ[age]&key != 0 || w.differ[age]&otherPool != 0 && old.pool != pool:
		case old.Omitted():
			omitted = append(omitted, old)
		default:
			group = append(group, old)
		}
	}
	var unseen int64
	for _, f := range w.flying {
		if f.differ&key == 0 {
			unseen += f.n
		}
	}
	return compare(w.s, group, omitted, unseen, w.dear())
}

// noiseMemory is for how many answers a conflict between alike requests explains other conflicts.
const noiseMemory = 32

// weigh scores each facet that varies, by how the answer fits with it in the key and without.
func (w *weighing) weigh() {
	key := w.divides | facet.Class.Set() | otherPool
	current := w.fit(key, 0)
	current.short = current.short && (current.seen || !w.s.Known)
	if w.noise = max(w.noise-1, 0); current.conflict != nil && w.fit(facet.All, 0).conflict != nil {
		w.noise = noiseMemory
	}
	if current.disputed {
		w.disputed = noiseMemory
	} else if current.falls {
		w.disputed = max(w.disputed-1, 0)
	}
	var suspects facet.Set
	for f := range (w.varied &^ facet.Class.Set() &^ otherPool).Facets() {
		coarse, fine := current, current
		if key.Has(f) {
			coarse = w.fit(key&^f.Set(), 0)
		} else {
			fine = w.fit(key|f.Set(), 0)
		}
		if coarse.differ&facet.Endpoint != 0 {
			coarse.differ |= otherRoute
		}
		switch {
		case !coarse.differ.Has(f):
		case coarse.falls && fine.short:
			w.share(f, &coarse, &fine)
		case fine.baffled(f) && coarse.below && !coarse.above && !coarse.short:
			w.Scores[f].lower(conflict, likely) // Several nodes repeat their figures, but count down together.
		case !key.Has(f):
			if w.parts(f, &coarse, &fine) {
				suspects |= f.Set()
			}
		case w.parts(f, &coarse, &fine) && (!fine.baffled(f) || coarse.above):
			w.Scores[f].raise(conflict)
		case w.s.Refused && fine.short && coarse.explains():
			w.Scores[f].lower(conflict, 0) // Its own requests cannot have spent it.
		}
	}
	if suspects != 0 {
		w.divide(suspects, key, &current)
	} else if current.short && w.varied&otherPool != 0 {
		w.join(key &^ otherPool)
	}
}

// parts reports whether the answer is at odds with those that differ from it in f.
func (w *weighing) parts(f facet.Facet, coarse, fine *fit) bool {
	if c := coarse.conflict; c != nil {
		// Against a facet that has counted as one, a gain is likelier to come from a reset that means nothing.
		credible := c.countsDown(w.s) || w.score(f).relation() == Untested
		return w.unlike(&c.Facets, true).Has(f) && (c.partition != w.s.partition || credible && w.noise == 0)
	}
	// Another spender would show in its own count too.
	return w.noise == 0 && coarse.short && fine.explains() || w.s.Scout && !w.s.Refused
}

func (w *weighing) score(f facet.Facet) *Score {
	if f == facet.Route {
		return &w.route.score
	}
	return &w.Scores[f]
}

// share enters a count that continues across values of f. With many requests in flight that can
// happen by chance, and so is slow to prove anything.
func (w *weighing) share(f facet.Facet, coarse, fine *fit) {
	score, weight := w.score(f), continuation
	switch w.counted = true; {
	case !coarse.sharply && *score <= likely:
		weight = 1
	case fine.seen || coarse.sharply && coarse.whole || f == facet.Route:
		weight *= 2 // It is no budget that was part spent. A route has few answers to be judged by.
	}
	score.lower(weight, proved)
	if f == facet.Route {
		w.vouch()
	}
}

// vouch lets the route whose count the answer continues belong in the pool too.
func (w *weighing) vouch() {
	for age := range w.samples {
		if v := &w.sample(age).Facets; w.differ[age]&(w.divides|facet.Endpoint) == otherRoute && !w.sample(age).Omitted() {
			if r := w.Kind.route(v); r.score > likely {
				w.setRoute(v, route{r.pool, likely})
			}
			return
		}
	}
}

// divide blames one of the suspects for an answer that does not fit its budget.
func (w *weighing) divide(suspects, key facet.Set, current *fit) {
	scores := w.Scores
	scores[facet.Route] = w.route.score
	f := scores.blame(suspects)
	score, weight, c := w.score(f), conflict, current.conflict
	switch fine := w.fit(key|f.Set(), 0); {
	case c != nil && c.partition != w.s.partition:
		weight = certain
	case fine.explains() && (c != nil || w.s.Scout):
		weight = explained
		if c != nil && c.countsDown(w.s) && !facet.Minor.Has(f) {
			*score = max(*score, 0)
		}
	case !fine.baffled(f):
	case w.s.Scout:
		weight = 1
	case w.refuted.Has(f):
		*score = max(*score, likely) // It casts doubt, but is not worth another scout.
		return
	default:
		weight = min(weight, max(-*score, 0)) // It casts doubt, and no more.
	}
	score.raise(weight)
}

// join moves the answer's route to another pool whose count it continues, if there is one.
func (w *weighing) join(key facet.Set) {
	var tried digest.ID
	for age := range w.samples {
		if pool := w.sample(age).pool; w.differ[age]&(key|otherPool) == otherPool && (pool != tried || age == 0 || pool == 0) {
			if tried = pool; w.fit(key, pool).falls {
				w.route = route{pool, -continuation}
				return
			}
		}
	}
}

// Refute enters the refusal of a scout, which went although the budget of witness had no room. It may
// have met a budget of its own that was spent too, so that alone proves nothing.
func (k *Kind) Refute(v, witness *facet.Values) {
	k = k.Lead
	differ := v.Differ(witness)
	k.refuted |= differ
	for f := range (differ &^ facet.Endpoint).Facets() {
		if facet.Minor.Has(f) && k.counted {
			k.Scores[f].lower(continuation, proved)
		} else {
			k.Scores[f].lower(continuation, likely)
		}
	}
	if differ&facet.Endpoint != 0 {
		k.trust = min(k.trust+trusted/2, trusted)
		for _, v := range [...]*facet.Values{v, witness} {
			r := k.route(v)
			r.score.lower(2*continuation, likely)
			k.setRoute(v, r)
		}
	}
}

// Except enters an answer that reported other kinds, to a request that was only presumed to draw on the
// budget of witness.
func (k *Kind) Except(v, witness *facet.Values) Change {
	k = k.Lead
	before, differ := k.Scores, v.Differ(witness)
	switch major := differ &^ facet.Minor; {
	case major&facet.Endpoint != 0:
		k.trust, k.excepted = distrust, k.excepted|facet.Route.Set()
		return Restood
	case major != 0:
		// The map knows this request from now on, but the next new one may be another exception.
		f := k.Scores.blame(major)
		k.Scores[f], k.excepted = max(k.Scores[f], 0), k.excepted|f.Set()
	case differ != 0:
		k.Scores[k.Scores.blame(differ)].raise(explained)
	}
	return k.conclude(v, &before, route{}, route{})
}
