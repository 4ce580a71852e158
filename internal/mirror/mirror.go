// Package mirror keeps a local copy of one origin's budgets, and says when a request fits them.
//
// It only joins the rooms below it. A request goes when all of their gates are open:
//
//   - a meter for each limit that was declared beforehand;
//   - the budgets that the server reports, and first contact while those are unknown;
//   - the limits that it has shown only by refusing;
//   - its cap on requests in flight.
//
// A request's life is [State.Check], [State.Charge], [State.Settle] and [State.Release].
// Everything here is a plain value: the caller passes the time in, and does the locking and the I/O.
package mirror

import (
	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/scope"
	"github.com/politely-go/politely/internal/silent"
)

// A State is the budgets of one origin that requests may draw on together. The zero
// value knows nothing and is ready to use. It is not safe for concurrent use.
type State struct {
	// Weight makes each request count as this many. A process that has lost touch with
	// its fleet sets it to the fleet's size, and so keeps to its share. 0 means 1.
	Weight int64

	declared declared.Table
	reported scope.Reported
	hidden   scope.Hidden
	accounts scope.Accounts
	// run is the successes of all credentials, for a refusal of one that has had none.
	run silent.Run
	// capped is set once any account has had a cap.
	capped bool
	// selector names the field that selectors were last read from.
	selector string
	// doubted is the last response that seemed too old; see [State.stale].
	doubted Lag
	// crowded is the size at which the tables are next thinned. It follows the entries
	// that cannot go, so that thinning stays cheap however many there are.
	crowded int
}

// A Request is all that pacing needs to know of an HTTP request.
type Request struct {
	*declared.Plan
	declared.Caller
	scope.Request
}

// A Ticket records what one request was charged. It must stay in place until it is settled.
type Ticket struct {
	Key    digest.ID
	Debits []declared.Debit
	Claim  scope.Claim
	Stake  scope.Stake
	// Slot is set when the request counts against a cap on requests in flight, which
	// it does until the end of its response's body.
	Slot    bool
	Settled bool

	account *scope.Account
}

// Reset leaves the ticket nothing but its memory.
func (t *Ticket) Reset() {
	debits, draws, shares := t.Debits[:0], t.Claim.Draws[:0], t.Stake.Shares[:0]
	clear(draws[:cap(draws)])
	clear(shares[:cap(shares)])
	*t = Ticket{}
	t.Debits, t.Claim.Draws, t.Stake.Shares = debits, draws, shares
}

func (s *State) query(r *Request, now instant.Time) scope.Query {
	return scope.Query{Request: &r.Request, Panel: gate.Panel{Now: now, Hurried: r.Hurry}, Weight: max(s.Weight, 1)}
}

// Check says whether r may go at now. If ahead requests like it go first, only
// the verdict's Sure and what describes it are meaningful. Check changes nothing.
func (s *State) Check(r *Request, ahead int, now instant.Time) gate.Verdict {
	q := s.query(r, now)
	q.Ahead = int64(ahead)
	s.judge(r, &q)
	return q.Verdict
}

func (s *State) judge(r *Request, q *scope.Query) {
	s.reported.Judge(q)
	unanswered := q.Cause == gate.Contact
	s.hidden.Judge(q)
	if s.capped {
		if a := s.accounts[r.Key]; a != nil {
			a.Judge(r.Key, q)
		}
	}
	if len(r.Rules) > 0 {
		cover := s.coverage(r, q.Now)
		cover.Unanswered = unanswered
		s.declared.Judge(&q.Panel, r.Plan, &r.Caller, q.Demand, cover)
	}
}

// Charge takes r from all of its budgets, whether or not it fits, and fills in t. Every
// ticket must be settled and then released.
func (s *State) Charge(r *Request, t *Ticket, now instant.Time) {
	q := s.query(r, now)
	s.charge(r, &q, t)
}

func (s *State) charge(r *Request, q *scope.Query, t *Ticket) {
	s.makeRoom(q.Now)
	t.Key, t.Debits, t.Slot, t.Settled = r.Key, t.Debits[:0], false, false
	if len(r.Rules) > 0 {
		t.Debits, t.Slot = s.declared.Charge(t.Debits, r.Plan, &r.Caller, q.Demand, s.coverage(r, q.Now), q.Now)
	}
	t.account = s.accounts.Get(r.Key, q.Now)
	t.account.Open++
	t.Slot = t.Slot || t.account.Capped(q.Now)
	s.reported.Charge(q, &t.Claim)
	s.hidden.Charge(q, &t.Stake)
}

// Admit charges r if it may go at now, and reports whether it did.
func (s *State) Admit(r *Request, t *Ticket, now instant.Time) bool {
	q := s.query(r, now)
	if len(r.Rules) > 0 || s.capped || s.hidden.Any() || !s.reported.Ample(&q) {
		if s.judge(r, &q); !q.Open() {
			return false
		}
	}
	s.charge(r, &q, t)
	return true
}

// Release gives back the ticket's place among the requests in flight.
func (s *State) Release(t *Ticket, now instant.Time) {
	t.account.Open = max(t.account.Open-1, 0)
	s.declared.Release(t.Debits, now)
}

// Limited reports whether the server has shown a limit that may come to hold a request. Until it has,
// what a request's headers and body select makes no difference.
func (s *State) Limited() bool { return s.reported.Tight() || s.hidden.Any() }
