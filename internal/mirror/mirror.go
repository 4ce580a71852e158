// Package mirror keeps a local copy of one origin's budgets, by ID, and says when a request fits them.
//
// It joins the rooms below it. Package scope says which budgets are a request's, and the request goes
// when all of their gates are open:
//
//	reported.go  a ledger for each budget that the server reports
//	tokens.go    a book for each of those that counts tokens
//	contact.go   first contact, while those are unknown
//	pause.go     the waits that it has stated
//	quota.go     the limits that it has stated without a count
//	hidden.go    a controller for each budget that only refuses, and one for the origin's failures
//	profile.go   a meter for each limit that was declared beforehand
//
// Only what was declared, or stated for a request's own budget, is [gate.Hold.Sure] and can fail it.
// All else is a guess, and can only delay it.
//
// A request's life is [State.Check], [State.Charge], [State.Settle] and [State.Release].
// Everything here is a plain value: the caller passes the time in, and does the locking and the I/O.
package mirror

import (
	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/llm"
	"github.com/politely-go/politely/internal/trouble"
)

// A State is the budgets of one origin that requests may draw on together. The zero
// value knows nothing and is ready to use. It is not safe for concurrent use.
type State struct {
	// Weight makes each request count as this many. A process that has lost touch with
	// its fleet sets it to the fleet's size, and so keeps to its share. 0 means 1.
	Weight int64

	declared declared.Table
	reported reported
	contacts contacts
	pauses   pauses
	quotas   quotas
	hidden   hidden
	failures trouble.Controller

	// flights are the requests that have yet to be settled.
	flights []*Ticket
	// selector names the field that selectors were last read from.
	selector string
	// limited is set once it matters which budget a request draws on.
	limited bool
	// crowded is the size at which the tables are next thinned. It follows the entries
	// that cannot go, so that thinning stays cheap however many there are.
	crowded int
}

// A Request is all that pacing needs to know of an HTTP request.
type Request struct {
	*declared.Plan
	declared.Caller
	Facets facet.Values
	// SelectorName names the field that gave the selector. It is never the user's text.
	SelectorName string
	Costs        []gate.Cost
	// Prompt is nil unless the request is known to be a call to a language model.
	Prompt *llm.Prompt
	// Refusals is how often it has been refused, and Failures how often it has failed otherwise.
	Refusals, Failures int
	// Reserve is the share of each budget that it must leave unspent.
	Reserve float64
	// Even spreads requests over the window, and Hurry skips the waits that are only a precaution.
	Even, Hurry bool
}

// A Ticket records what one request was charged. It must stay in place until it is released.
type Ticket struct {
	Key digest.ID
	// Slot is set when the request counts against a cap on requests in flight, which
	// it does until the end of its response's body.
	Slot    bool
	Settled bool
	// Usage is what the response's body said, for the caller to set before [State.Release].
	Usage llm.Usage

	facets facet.Values
	costs  []gate.Cost
	prompt *llm.Prompt
	weight int64
	sent   instant.Time
	// after is how many answers had come when it left, and index its place among the flights.
	after int64
	index int

	debits  []declared.Debit
	draws   []draw
	shares  []share
	bills   []bill
	contact digest.ID
	// refusals and failures are its attempts under the controller of budget, and under the origin's.
	budget             *hiddenBudget
	refusals, failures trouble.Attempt
	// past is set if it went past a quota that it was not known to draw on.
	past bool
	// probing is set if it is a stream whose end will tell whether the origin has recovered.
	probing bool
	// forgotten is set if it left before [State.Forget].
	forgotten bool
}

// Reset readies a ticket for another request, and lets go of what it refers to.
func (t *Ticket) Reset() {
	clear(t.draws[:cap(t.draws)])
	clear(t.shares[:cap(t.shares)])
	t.Slot, t.costs, t.prompt, t.bills, t.budget = false, nil, nil, nil, nil
}

// demand returns what the ticket's request asks of a limit in a unit.
func (t *Ticket) demand(unit string) gate.Demand {
	return withCost(gate.Demand{Weight: t.weight}, t.costs, unit)
}

func withCost(d gate.Demand, costs []gate.Cost, unit string) gate.Demand {
	d.Cost = 1
	for _, c := range costs {
		if c.Unit == unit {
			d.Cost, d.Stated = c.N, true
			break
		}
	}
	return d
}

// A query is a request being judged or charged, and the verdict so far.
type query struct {
	*Request
	gate.Panel
	ahead, weight int64
}

func (s *State) query(r *Request, now instant.Time) query {
	return query{Request: r, Panel: gate.Panel{Now: now, Hurried: r.Hurry}, weight: max(s.Weight, 1)}
}

// demand returns what the request asks of a limit in a unit.
func (q *query) demand(unit string) gate.Demand {
	return withCost(gate.Demand{Ahead: q.ahead, Weight: q.weight, Reserve: q.Reserve, Refusals: q.Refusals, Even: q.Even}, q.Costs, unit)
}

// stands notes how the request stands to a gate that it faces. Requests that stand differently
// must not share a lane, in which the first speaks for the rest.
func (q *query) stands(how digest.ID) { q.Lane = q.Lane.With(how) }

// Check says whether r may go at now. If ahead requests like it go first, only
// the verdict's Sure and what describes it are meaningful. Check changes nothing.
func (s *State) Check(r *Request, ahead int, now instant.Time) gate.Verdict {
	q := s.query(r, now)
	q.ahead = int64(ahead)
	s.judge(&q)
	return q.Verdict
}

func (s *State) judge(q *query) {
	unanswered := s.contacts.judge(q, s.reported.judge(q))
	s.pauses.judge(q)
	s.judgeHidden(q)
	if len(q.Rules) > 0 {
		cover := s.coverage(q.Request, q.Now)
		cover.Unanswered = unanswered
		s.declared.Judge(&q.Panel, q.Plan, &q.Caller, q.declaredDemand, cover)
	}
}

// Charge takes r from all of its budgets, whether or not it fits, and fills in t. Every
// ticket must be settled and then released.
func (s *State) Charge(r *Request, t *Ticket, now instant.Time) {
	q := s.query(r, now)
	s.charge(&q, t, now)
}

// charge enters a request that left at sent.
func (s *State) charge(q *query, t *Ticket, sent instant.Time) {
	s.makeRoom(q.Now)
	t.Key, t.Slot, t.Settled = q.Key, false, false
	t.facets, t.costs, t.weight, t.sent, t.after = q.Facets, q.Costs, q.weight, sent, s.reported.answers
	t.debits, t.draws, t.shares = t.debits[:0], t.draws[:0], t.shares[:0]
	t.prompt, t.bills, t.Usage, t.probing, t.forgotten = q.Prompt, nil, llm.Usage{}, false, false
	t.index, s.flights = len(s.flights), append(s.flights, t)
	if len(q.Rules) > 0 {
		t.debits, t.Slot = s.declared.Charge(t.debits, q.Plan, &q.Caller, q.declaredDemand, s.coverage(q.Request, q.Now), q.Now)
	}
	t.contact = s.contacts.approach(s.reported.charge(q, t), q.Now)
	s.chargeHidden(q, t)
}

// Admit charges r if it may go at now, and reports whether it did.
func (s *State) Admit(r *Request, t *Ticket, now instant.Time) bool {
	q := s.query(r, now)
	if s.judge(&q); !q.Open() {
		return false
	}
	s.charge(&q, t, now)
	return true
}

// land takes a ticket out of the flights.
func (s *State) land(t *Ticket) {
	const spare = 128
	last := len(s.flights) - 1
	s.flights[t.index] = s.flights[last]
	s.flights[t.index].index, s.flights[last] = t.index, nil
	if s.flights, t.Settled = s.flights[:last], true; last == 0 && cap(s.flights) > spare {
		s.flights = nil
	}
}

// Release gives back the ticket's place among the requests in flight.
func (s *State) Release(t *Ticket, now instant.Time) {
	s.declared.Release(t.debits, now)
	s.quotas.release(t, now)
	s.closeBills(t, now)
	if t.budget != nil {
		t.budget.Leave(&t.refusals)
		s.failures.Leave(&t.failures)
	}
}

// Limited reports whether the server has shown a limit that may come to hold a request. Until it has,
// what a request's headers and body select makes no difference.
func (s *State) Limited() bool { return s.limited }
