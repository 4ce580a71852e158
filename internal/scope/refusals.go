package scope

import (
	"slices"
	"time"
	"unsafe"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/instant"
)

// Refusals is what divides the budgets that one origin shows only by refusing. The zero value has
// tested no facet.
type Refusals struct {
	Scores Scores
	// recent are the latest requests to have had a first answer.
	recent []facet.Values
	// host is the accord of new routes, and route that of one route's IDs.
	host, route accord
	// idsDiffer is set once one ID has been served while another of its route had to wait.
	idsDiffer bool
	// refusing is set from a refusal until any request is served.
	refusing bool
}

// An accord is first refusals in a row that all name about the same far time.
type accord struct {
	last  facet.Values
	until instant.Time
	n     int
}

// agrees enters a refusal, and reports whether enough have now agreed that differ only in some facets.
func (c *accord) agrees(v *facet.Values, until instant.Time, some facet.Set) bool {
	if until.Sub(c.until).Abs() > wobble || v.Differ(&c.last)&^some != 0 {
		c.n = 0
	}
	c.last, c.until, c.n = *v, until, c.n+1
	return c.n >= agreement
}

// A Streak is the refusals that one such budget has given since it last served a request.
type Streak struct {
	// Witness is the request that was refused last.
	Witness facet.Values
	// The first refused request left at sent and came back at heard. until is the end of the longest wait.
	sent, heard, until instant.Time
	// tested are the facets in which refused requests have differed.
	tested facet.Set
	// repeated is set if the witness was refused again although it had waited, and ended once another
	// request has been served.
	repeated, ended bool
	// passed counts the scouts that have been served ahead of the pace, since one was refused.
	passed int
}

// A Refusal is what one shows of who shares in it.
type Refusal struct {
	Sent, Heard instant.Time
	Wait        time.Duration
	// Scout is set if the request went while others were held, and Again if it had been refused before.
	Scout, Again bool
	// Served is set if its budget has served a request. General is set if the server says that the
	// refusal is for every route, and Divided if reported budgets have shown that routes differ.
	// Counted is set if one of those accounts for the refusal.
	Served, General, Divided, Counted bool
}

const (
	// longWait is a wait that is worth one more refusal to find out who shares in it.
	longWait = time.Minute
	// placeholder is the wait that many servers name whatever the truth.
	placeholder = time.Second
	// agreement is how many new routes or IDs have to be told the same time to show one budget.
	agreement = 3
	maxRecent = 32
)

// Budget returns the ID of the unreported budget that a request draws on, as far as is known.
func (r *Refusals) Budget(v *facet.Values) digest.ID {
	return v.Key(r.Scores.Divides() | facet.Class.Set())
}

// untested returns the facets in which a request differs from a streak's witness, and that are worth a
// scout. Any two of these settle one: a refusal in this streak, two before it, and a wait that is short.
func (r *Refusals) untested(v *facet.Values, s *Streak, now instant.Time) (open facet.Set) {
	for f := range v.Differ(&s.Witness).Facets() {
		short := s.until.Sub(now) <= longWait && r.Scores[f] <= 0
		tested, settled := s.tested.Has(f), r.Scores[f] <= likely
		if known := tested && settled || short && (tested || settled); !known {
			open |= f.Set()
		}
	}
	if !s.repeated && r.Scores[facet.Query] <= 0 {
		open &^= facet.Query.Set() // It hardly ever divides.
	}
	if s.ended {
		open &^= facet.Minor // To pass a mere pace shows too little to be tried for every ID.
	}
	return open
}

// Relate returns how a request stands to its [Refusals.Budget], which has the streak s.
func (r *Refusals) Relate(v *facet.Values, s *Streak, now instant.Time) Relation {
	if s.heard != 0 && r.untested(v, s, now) != 0 {
		return Untested
	}
	return Likely
}

// Footprint returns the bytes of memory that r refers to.
func (r *Refusals) Footprint() int { return cap(r.recent) * int(unsafe.Sizeof(facet.Values{})) }

// Note enters a request that has had its first answer.
func (r *Refusals) Note(v *facet.Values) {
	if n := len(r.recent); n > 1 && r.recent[n-1].Equal(v) && r.recent[n-2].Equal(v) {
		return
	}
	if len(r.recent) == maxRecent {
		r.recent = slices.Delete(r.recent, 0, maxRecent/2)
	}
	r.recent = append(r.recent, *v)
}

// count returns how many recent requests agree with v in a facet.
func (r *Refusals) count(v *facet.Values, f facet.Facet) (n int) {
	for i := range r.recent {
		if r.recent[i][f] == v[f] {
			n++
		}
	}
	return n
}

// Refused enters a refusal, after [Refusals.Note]. It reports whether budgets have other IDs from now on.
func (r *Refusals) Refused(v *facet.Values, s *Streak, a *Refusal) (rekeyed bool) {
	before, differ := r.Scores.Divides(), v.Differ(&s.Witness)
	open, left := r.untested(v, s, a.Heard), s.until.Sub(a.Heard)
	if s.heard == 0 {
		differ, open = 0, 0
	}
	switch {
	case open != 0 && min(left, a.Wait) > placeholder && max(left, a.Wait) > 2*min(left, a.Wait)+wobble:
		r.Scores[r.Scores.blame(open)].raise(established) // One limit does not name two such waits at once.
	case a.Scout && !a.Again: // One that was refused before may be a page that always is.
		if open&^facet.Minor != 0 { // Another ID of a spent route says nothing of the other routes.
			s.passed = 0
		}
		for f := range open.Facets() {
			r.Scores[f] = min(r.Scores[f], 0)
			r.Scores[f].lower(continuation, likely)
		}
	case a.Scout && a.Wait > placeholder && (left-a.Wait).Abs() <= wobble:
		// But the same time from both outweighs the scouts that came just as a shared budget opened.
		for f := range open.Facets() {
			r.Scores[f] = min(r.Scores[f], 0)
		}
	case a.Again && s.ended && a.Wait > wobble:
		// It has waited in vain while others were served, so what seemed to be shared may not be.
		for f := range r.Scores {
			r.Scores[f] = max(r.Scores[f], -continuation)
		}
	case !a.Served && !a.Again && r.refusing && before != 0 && a.Wait <= longWait:
		r.Scores[before.First()].lower(conflict, 0) // We cannot have spent a budget of its own.
	}
	if s.heard == 0 || s.ended && a.Sent > s.heard {
		*s = Streak{sent: a.Sent, heard: a.Heard, passed: s.passed}
	} else if !a.Again && !s.repeated {
		s.tested |= differ
	}
	if r.refusing = true; a.General {
		s.tested = facet.All
	}
	s.Witness, s.until, s.repeated = *v, max(s.until, a.Heard.Add(a.Wait)), a.Again && a.Wait > placeholder
	return r.Scores.Divides() != before
}

// Reach returns the facets in which a request has to agree with v for the wait of a refusal to be its own.
//
// As a rule that is all but the query. But if several routes that we had not used are told to wait until
// the same far time, and none is served meanwhile, the server has said that it means every route. The
// same goes for the IDs of a route that has been serving us.
func (r *Refusals) Reach(v *facet.Values, a *Refusal) facet.Set {
	const anywhere = facet.Endpoint | facet.Minor
	switch until, uses := a.Heard.Add(a.Wait), r.count(v, facet.Route); {
	case a.Wait <= longWait || a.Again:
	case uses <= 1 && !a.Divided && r.Scores[facet.Route] <= 0 && r.host.agrees(v, until, anywhere):
		return facet.All &^ anywhere
	case uses > agreement && !a.Counted && !r.idsDiffer && v[facet.ID] != r.route.last[facet.ID] &&
		r.route.agrees(v, until, facet.Minor):
		return facet.All &^ facet.Minor
	}
	if r.Scores[facet.Query] > 0 || a.Again && a.Wait > placeholder {
		return facet.All
	}
	return facet.All &^ facet.Query.Set()
}

// Served enters a success, which is evidence if it was a scout's. burst is the most that its budget has
// served at once. It reports whether budgets have other IDs from now on.
func (r *Refusals) Served(v *facet.Values, s *Streak, scout bool, burst int, sent, now instant.Time) (rekeyed bool) {
	if r.route.n > 0 && v.Differ(&r.route.last)&^facet.Minor == 0 {
		r.route.n, r.idsDiffer = 0, r.idsDiffer || scout && now < r.route.until
	}
	if r.host.n, r.refusing = 0, false; s.heard == 0 || s.ended && !scout {
		return false
	}
	before, open, paced := r.Scores.Divides(), r.untested(v, s, now), s.ended
	if sent > s.sent && v.Differ(&s.Witness) != 0 {
		s.tested = 0 // Those that were refused together did not have to be.
	}
	if s.ended = s.ended || sent >= s.heard; !scout || open == 0 {
		return false
	}
	// A value that has been used once cannot have spent a budget by itself. It is one page that is refused.
	var recurs facet.Set
	for f := range open.Facets() {
		if s.Witness[f] != 0 && r.count(&s.Witness, f) > 1 {
			recurs |= f.Set()
		}
	}
	left := s.until.Sub(now)
	if left > longWait {
		recurs |= open &^ facet.Minor
	}
	if recurs == 0 {
		if f := r.Scores.blame(open); left > wobble {
			r.Scores[f] = max(r.Scores[f], 1)
		}
		return false
	}
	switch score := &r.Scores[r.Scores.blame(recurs)]; {
	case left > longWait:
		score.raise(certain)
	case left > wobble:
		*score = max(*score, 0)
		score.raise(conflict) // The wait may have been overstated.
	case paced && s.passed < burst:
		s.passed++ // One budget may have room for so many ahead of its pace.
	default:
		score.raise(1)
	}
	return r.Scores.Divides() != before
}
