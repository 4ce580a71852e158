package mirror

import "github.com/politely-go/politely/internal/dialect"

// A State is the budgets of one origin that requests may draw on together. The zero
// value knows nothing and is ready to use. It is not safe for concurrent use.
type State struct {
	Clock    clock           `json:"clock,omitzero"`
	Accounts map[ID]*account `json:"accounts,omitempty"`
	Meters   map[ID]*meter   `json:"meters,omitempty"`

	// Weight makes each request count as this many. A process that has lost touch with
	// its fleet sets it to the fleet's size, and so keeps to its share. 0 means 1.
	Weight int64 `json:"-"`

	// crowded is the size at which a table is next thinned. It follows the entries
	// that cannot go, so that thinning stays cheap however many there are.
	crowded int
}

// maxOwners is how many accounts, and how many meters, a State keeps.
const maxOwners = 8192

// Check says whether r may go at now. If ahead requests like it go first, only
// [Verdict.Sure] and what describes it are meaningful. Check changes nothing.
func (s *State) Check(r *Request, ahead int, now Time) Verdict {
	q := query{Request: r, now: now, ahead: int64(ahead), weight: max(s.Weight, 1)}
	var reported coverage
	owner := s.Accounts[r.account()]
	if owner != nil {
		reported = s.judgeReported(&q, owner)
	}
	key, unanswered := owner, q.Cause == Contact
	if r.account() != r.Key {
		key = s.Accounts[r.Key]
	}
	if key != nil {
		reported.learner = judgeKey(&q, key)
	}
	cost, _ := r.cost(dialect.Requests)
	for i := range r.Rules {
		rule := &r.Rules[i]
		if m := s.Meters[r.meter(rule)]; m != nil && !reported.overrides(r, rule) {
			q.faces(r.meter(rule))
			h := m.hold(&q, cost*q.weight, reported.flows)
			if rule.Assumed && unanswered {
				h.sure = 0 // The first answer may override it.
			}
			if !rule.Assumed && !m.Seeded && rule.Scope != PerKey {
				h.gate = r.meter(rule)
			}
			q.add(h, m.Name, m.unit(), m.N)
		}
	}
	return q.Verdict
}

func (s *State) judgeReported(q *query, a *account) coverage {
	ids, known := a.draws(q.Request)
	if c := a.Contacts[a.contactID(q.Route)]; c != nil && !known {
		q.faces(q.account().With(a.contactID(q.Route)))
		q.add(c.hold(q.now), "", dialect.Requests, -1)
	}
	for _, id := range ids {
		if b := a.budget(id); b != nil {
			q.faces(q.account().With(id))
			q.add(b.hold(q, &s.Clock), b.Name, b.Unit, b.Limit)
		}
	}
	return a.coverage(q.Request, ids)
}

// judgeKey applies what refusals have taught, and returns the learner that it used.
func judgeKey(q *query, a *account) *learner {
	if a.capped(q.now) {
		q.faces(q.Key)
		if room := a.Cap - q.reserved(a.Cap); a.Open*q.weight+min(q.weight, room) > room {
			q.add(awaiting(Crowded, Never, q.now), "", dialect.Concurrent, a.Cap)
		}
	}
	l := a.learner(q.Class, q.now)
	if l == nil || !l.covers(q.Request) {
		return nil
	}
	q.faces(q.Key.With(q.Class))
	l.judge(q)
	return l
}

// Charge takes r from all of its budgets, whether or not it fits, and fills in t. Every
// ticket must be settled and then released.
func (s *State) Charge(r *Request, t *Ticket, now Time) {
	weight := max(s.Weight, 1)
	t.open(r, now)
	key := s.account(t.Key, now)
	key.Open++
	t.Slot = key.capped(now)
	owner := key
	if t.Account != t.Key {
		owner = s.account(t.Account, now)
		owner.Scope = r.Lead.Scope
	}

	ids, known := owner.draws(r)
	if t.Unmapped = !known; t.Unmapped {
		owner.approach(r.Route, now)
	}
	for _, id := range ids {
		if b := owner.budget(id); b != nil {
			b.charge(t.nextCharge(), r, weight, &s.Clock, now)
		}
	}
	if t.stray() {
		owner.Strays++
	}

	reported := owner.coverage(r, ids)
	if l := key.learner(r.Class, now); l != nil && l.covers(r) {
		l.charge(r, weight, now)
		t.Learned, reported.learner = weight, l
	}
	cost, _ := r.cost(dialect.Requests)
	for i := range r.Rules {
		rule := &r.Rules[i]
		m, n := s.meter(r, rule, now), cost*weight
		if m.Kind == Concurrent {
			t.Slot, n = true, weight
		}
		m.Yielded = reported.overrides(r, rule)
		m.charge(n, r.Even, now)
		t.Meters = append(t.Meters, debit{r.meter(rule), n})
	}
}

// Admit charges r if it may go at now, and reports whether it did.
func (s *State) Admit(r *Request, t *Ticket, now Time) bool {
	// Most requests have one reported budget with room to spare, and no other gate. This
	// does for them what Check and Charge would, at less cost.
	if a, b := s.onlyGate(r); b != nil && b.Rival == 0 && b.Pause.Until <= now {
		if credit := b.credit(now); credit > b.spare(b.Limit) {
			t.open(r, now)
			a.touch(now)
			a.Open++
			b.take(t.nextCharge(), 1, credit, now)
			return true
		}
	}
	if v := s.Check(r, 0, now); !v.Go() {
		return false
	}
	s.Charge(r, t, now)
	return true
}

// onlyGate returns the budget of which r takes one request, if nothing else can hold it.
func (s *State) onlyGate(r *Request) (*account, *budget) {
	a := s.Accounts[r.Key]
	if a == nil || len(r.Rules)+len(r.Costs)+len(a.Learners) > 0 || a.Cap > 0 || r.Even || r.Reserve > 0 || s.Weight > 1 {
		return nil, nil
	}
	if rt := a.Routes[r.Route]; rt != nil && len(rt.Budgets) == 1 {
		if b := a.budget(rt.Budgets[0]); b != nil && b.Unit == dialect.Requests {
			return a, b
		}
	}
	return nil, nil
}

// stray reports whether the request may draw on a budget without our knowing which.
func (t *Ticket) stray() bool { return t.Unmapped && len(t.Budgets) == 0 }

// Release gives back the ticket's place among the requests in flight.
func (s *State) Release(t *Ticket, now Time) {
	if a := s.Accounts[t.Key]; a != nil {
		a.Open = max(a.Open-1, 0)
	}
	for _, d := range t.Meters {
		if m := s.Meters[d.Meter]; m != nil && m.Kind == Concurrent {
			m.settle(d.N, now)
		}
	}
}

func (s *State) account(id ID, now Time) *account {
	a := s.Accounts[id]
	if a == nil {
		if s.Accounts == nil {
			s.Accounts = make(map[ID]*account)
		}
		s.makeRoom(now)
		a = &account{}
		s.Accounts[id] = a
	}
	a.touch(now)
	return a
}

func (s *State) meter(r *Request, rule *Rule, now Time) *meter {
	m := s.Meters[r.meter(rule)]
	if m == nil {
		if s.Meters == nil {
			s.Meters = make(map[ID]*meter)
		}
		s.makeRoom(now)
		m = &meter{Size: rule.Size, Name: rule.Name, Scope: rule.Scope, Owner: r.Owner(rule.Scope), Assumed: rule.Assumed}
		s.Meters[r.meter(rule)] = m
	}
	return m
}
