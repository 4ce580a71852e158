package mirror

import (
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/scope"
	"github.com/politely-go/politely/internal/trouble"
)

// Hidden is the budgets that the server shows only by refusing, or may yet.
type hidden struct {
	scope   scope.Refusals
	budgets map[digest.ID]*hiddenBudget
}

type hiddenBudget struct {
	trouble.Controller
	id     digest.ID
	streak scope.Streak
}

// failuresID stands for the controller of the origin's failures.
const failuresID digest.ID = 0x6661696c

// unknownLimit labels a hold that no limit of the server's is known for.
var unknownLimit = gate.Label{Unit: dialect.Requests, Limit: -1}

// budget returns the hidden budget of a request, which it adds if need be.
func (h *hidden) budget(v *facet.Values) *hiddenBudget {
	id := h.scope.Budget(v)
	b := h.budgets[id]
	if b == nil {
		b = &hiddenBudget{id: id}
		put(&h.budgets, id, b)
	}
	return b
}

// asRefusable returns a request as the controller of its hidden budget sees it. Which routes share in a
// refusal is for package scope to say.
func (h *hidden) asRefusable(q *query, b *hiddenBudget) trouble.Request {
	relation := h.scope.Relate(&q.Facets, &b.streak, q.Now)
	// One that has been refused twice cannot afford to be wrong again.
	stranger := relation == scope.Untested && q.Refusals <= 1
	return trouble.Request{Target: refusalTarget(q.Request), Stranger: stranger, Weight: q.weight}
}

func refusalTarget(r *Request) trouble.Target { return trouble.Target{Page: r.Facets.Key(facet.All)} }

func failureTarget(v *facet.Values) trouble.Target {
	return trouble.Target{Page: v.Key(facet.Endpoint | facet.Minor), Route: v[facet.Route] + v[facet.Method]}
}

// judgeHidden adds the holds of the request's controllers and quotas to its verdict.
func (s *State) judgeHidden(q *query) {
	var stranger bool
	if b := s.hidden.budgets[s.hidden.scope.Budget(&q.Facets)]; b != nil && (len(s.quotas) > 0 || !b.Calm(q.Now)) {
		r := s.hidden.asRefusable(q, b)
		h, standing := b.Hold(&r, q.Now)
		stranger = r.Stranger
		q.Face(b.id)
		q.stands(digest.ID(standing))
		q.Add(h, unknownLimit)
	}
	s.quotasOf(&q.Facets, q.Now, func(quota *quota) { quota.judge(q, stranger) })
	if !s.failures.Calm(q.Now) {
		h, standing := s.failures.Hold(&trouble.Request{Target: failureTarget(&q.Facets)}, q.Now)
		q.Face(failuresID)
		q.stands(digest.ID(standing))
		q.Add(h, unknownLimit)
	}
}

// chargeHidden enters a request in its controllers and quotas.
func (s *State) chargeHidden(q *query, t *Ticket) {
	b, refusable, failable := s.hidden.budget(&q.Facets), trouble.Request{Weight: q.weight}, trouble.Request{Weight: q.weight}
	if s.limited {
		refusable = s.hidden.asRefusable(q, b)
		failable.Target = failureTarget(&q.Facets)
	}
	t.budget, t.refusals, t.failures, t.past = b, b.Send(&refusable, t.sent), s.failures.Send(&failable, t.sent), false
	t.Slot = t.Slot || b.Capped(q.Now) || s.failures.Capped(q.Now)
	s.quotasOf(&q.Facets, q.Now, func(quota *quota) {
		d := q.demand(quota.Label().Unit)
		t.past = quota.charge(t, &d, q.Now) && refusable.Stranger || t.past
	})
}

// settleHidden enters an answer in the request's controllers, and in what the server has stated.
func (s *State) settleHidden(a *answer) {
	r, b, stated := a.Request, a.budget, s.hearQuotas(a)
	if s.hidden.scope.Budget(&a.facets) != b.id || s.hidden.budgets[b.id] != b {
		b, a.refusals.Scout = s.hidden.budget(&a.facets), false
	}
	divided, guessed := s.hidden.scope.Scores.Divides(), b.Guess(a.now).Kind()|s.failures.Guess(a.now).Kind()<<2
	refusal := trouble.Answer{Attempt: a.refusals, Heard: a.now, Jitter: a.Jitter, Earlier: max(r.Refusals-1, 0)}
	failure := trouble.Answer{Attempt: a.failures, Heard: a.now, Jitter: a.Jitter, Earlier: max(r.Failures-1, 0)}
	if s.limited {
		refusal.Target, failure.Target = refusalTarget(r), failureTarget(&r.Facets)
	}
	if r.Refusals+r.Failures == 0 || !a.Served() && r.Refusals+r.Failures == 1 {
		s.hidden.scope.Note(&a.facets)
	}

	rekeyed := false
	switch {
	case a.Served():
		refusal.Earlier, failure.Earlier = r.Refusals, r.Failures
		if !b.Served() && !s.failures.Served() && !a.counted && len(r.Rules) == 0 && len(s.quotas) == 0 {
			b.StartSlowly()
		}
		rekeyed = s.hidden.scope.Served(&a.facets, &b.streak, a.refusals.Scout || a.past, b.Burst(), a.sent, a.now)
		b.Settle(&refusal)
		if a.probing = r.Prompt != nil && r.Prompt.Stream && s.failures.Paused() != 0; !a.probing {
			s.failures.Settle(&failure)
		}
	case a.Failure.Symptom != 0:
		failure.Symptom, failure.Wait = a.Failure.Symptom, a.Failure.Wait
		a.Cause = s.failures.Settle(&failure)
	case a.Refusal != nil:
		refusal.Explained = stated || a.Apart
		rekeyed = s.refuse(a, b, &refusal)
	}

	if rekeyed {
		clear(s.hidden.budgets) // What they measured was of other requests too.
	}
	if now := s.hidden.scope.Scores.Divides(); now&^divided != 0 || b.Guess(a.now).Kind()&^guessed != 0 {
		a.news = append(a.news, s.hiddenStatus(b, a.now))
	}
	if s.failures.Guess(a.now).Kind()<<2&^guessed != 0 {
		a.news = append(a.news, s.failuresStatus(a.now))
	}
}

// mostRaces is how many a request can lose before it may be a page that is always refused.
const mostRaces = 8

// refuse enters a refusal, and reports whether hidden budgets have other IDs from now on.
func (s *State) refuse(a *answer, b *hiddenBudget, refusal *trouble.Answer) (rekeyed bool) {
	r, said := a.Request, a.Refusal
	seen := scope.Refusal{Sent: a.sent, Heard: a.now, Wait: said.Wait, Scout: a.refusals.Scout || a.past, Again: r.Refusals > 1, Served: b.Served()}
	seen.Divided, seen.Counted = s.reported.scope.Divides().Has(facet.Route), a.explained
	var by facet.Set
	if by, seen.General = general(said, a.Key == 0); !seen.General {
		by = s.hidden.scope.Reach(&a.facets, &seen)
	}
	s.pauses.extend(a, by)
	// A server that reports a budget only when it refuses is as good as silent.
	if a.explained && (a.proved || !b.Served()) && !said.Global {
		if a.raced && r.Refusals > 1 && r.Refusals <= mostRaces {
			a.Cause = trouble.Paused // Others took its credit again, which is no fault of its own.
		}
		return false
	}
	if !said.InFlight && r.Refusals <= 1 {
		s.declared.Blame(r.Plan, &r.Caller, said.Wait, a.Jitter, a.now)
	}
	if s.hidden.scope.Refused(&a.facets, &b.streak, &seen) {
		return true
	}
	refusal.Symptom, refusal.Wait, refusal.Crowded, refusal.Metered = trouble.Refused, said.Wait, said.InFlight, s.reported.scope.Any()
	a.Cause = b.Settle(refusal)
	return false
}

// restricts returns until when forgetting the budget could let a request go too early, or else its last use.
func (b *hiddenBudget) restricts(instant.Time) instant.Time {
	if b.Flying() > 0 {
		return instant.Never
	}
	return b.Horizon()
}
