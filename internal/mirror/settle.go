package mirror

import (
	"net/http"
	"slices"

	"github.com/politely-go/politely/internal/dialect"
)

// Settle enters what became of a request. It returns the limits that were news, if any.
func (s *State) Settle(t *Ticket, o *Outcome, now Time) []Status {
	t.Settled = true
	for _, d := range t.Meters {
		if m := s.Meters[d.Meter]; m != nil && m.Kind != Concurrent {
			m.settle(d.N, now)
		}
	}
	key := s.account(t.Key, now)
	owner := key
	if t.Account != t.Key {
		owner = s.account(t.Account, now)
	}
	if t.stray() {
		owner.Strays = max(owner.Strays-1, 0)
	}

	var e settlement
	e.State, e.Ticket, e.Outcome, e.key, e.owner, e.now = s, t, o, key, owner, now
	// A cached response tells of the past, and a gateway's error of nothing.
	e.current = o.Request != nil && o.Age == 0
	if e.current && !o.Date.IsZero() {
		s.Clock.observe(o.Date, t.At, now)
	}
	e.settleBudgets()
	if t.Unmapped {
		owner.meet(t.Route, e.heard > 0 || e.current && (o.Status < 500 || o.Refusal != nil), now)
	}
	e.settleLearner()
	return e.news
}

// A settlement is the work of settling one ticket.
type settlement struct {
	*State
	*Ticket
	*Outcome
	key, owner *account
	now        Time
	current    bool // there was a response, and not from a cache

	heard     int  // budgets that it reported
	explained bool // one of them accounts for its refusal
	news      []Status
}

func (e *settlement) settleBudgets() {
	var buf [8]ID
	drawn := buf[:0]
	if e.current {
		for i := range e.Buckets {
			bucket := &e.Buckets[i]
			if bucket.Unit == dialect.Concurrent {
				e.hearCap(bucket)
			} else if id := e.owner.budgetID(bucket, e.Route); describes(bucket) && !slices.Contains(drawn, id) {
				e.hear(id, bucket)
				drawn = append(drawn, id)
			}
		}
	}
	e.heard = len(drawn)

	probe := false
	for i := range e.Budgets {
		ch := &e.Budgets[i]
		if slices.Contains(drawn, ch.Budget) {
			continue
		}
		if b := e.owner.budget(ch.Budget); b != nil {
			wrongGuess := e.Unmapped && e.heard > 0
			b.lose(ch, wrongGuess || e.Request != nil && !e.current, e.now)
			probe = probe || ch.Probe
		}
	}
	switch {
	case e.heard > 0:
		e.owner.mapRoute(e.Request, drawn, e.now)
		if len(e.news) > 0 {
			e.yield(e.Request, e.owner.coverage(e.Request, drawn))
		}
	case e.current && e.Refusal == nil && (e.Status < 400 || e.Unmapped && e.Status < 500 && len(e.Budgets) == 0):
		e.owner.miss(e.Request, probe, e.now)
	}
}

// hear settles the request with one budget that its response reported.
func (e *settlement) hear(id ID, bucket *dialect.Bucket) {
	b := e.owner.budget(id)
	fresh := b == nil
	if fresh {
		b = e.owner.addBudget(id, bucket, e.Request.Lead)
	}
	var a answer
	a.sent, a.now, a.route, a.remaining = e.At, e.now, e.Route, min(bucket.Remaining, maxUnits)
	a.reset.place(&bucket.Reset, &e.Clock, e.Date, e.At, e.now)
	if ch := e.charged(id); ch != nil && !fresh {
		a.charge = *ch
	} else {
		a.charge = b.adopt(b.demand(e.Request, 1).cost, a.remaining, e.strays(id), e.At, e.now)
		if len(e.owner.Contacts) > 1 {
			b.Murky = e.now.Add(b.patience()) // Other new routes may turn out the same.
		}
	}

	b.hear(&a, bucket, e.Refusal != nil)
	if e.Status == http.StatusNotModified {
		b.Shape.Cap += a.N
	}
	if e.Refusal != nil && e.blames(b, &a) {
		b.refuse(&a, e.Refusal, e.Jitter)
		// A server that reports a budget only when it refuses is as good as silent.
		e.explained = e.explained || b.Served > 0 || e.key.Streak == 0
	}
	if b.Sharing.Split && !e.owner.Split {
		e.owner.Split, e.owner.Routes = true, nil
	}
	if fresh {
		e.news = append(e.news, b.status(e.Account, e.owner.Scope, e.now))
	}
}

// blames reports whether b can be what refused the request.
func (e *settlement) blames(b *budget, a *answer) bool {
	if _, known := e.Request.cost(b.Unit); known {
		return a.remaining < max(a.N, 1)
	}
	return a.remaining < max(2*a.N, b.Limit/4)
}

// strays returns how many requests in flight may draw on a budget without having been
// charged to it: those charged to none, and those charged as this one was.
func (e *settlement) strays(id ID) int64 {
	n := e.owner.Strays
	for _, ch := range e.Budgets {
		if b := e.owner.budget(ch.Budget); b != nil && ch.Budget != id && ch.N > 0 {
			return n + max(b.flying()/ch.N-1, 0)
		}
	}
	return n
}

func (e *settlement) hearCap(bucket *dialect.Bucket) {
	if bucket.Limit <= 0 {
		return
	}
	news := e.key.Cap != bucket.Limit
	e.key.Cap, e.key.CapExpires = bucket.Limit, e.now.Add(forgetAfter)
	if news {
		e.news = append(e.news, e.key.capStatus(e.Key))
	}
}

func (e *settlement) settleLearner() {
	served := e.Request != nil && e.Refusal == nil
	switch l := e.key.learner(e.Class, e.now); {
	case l != nil && e.Learned > 0:
		l.settle(e.Learned, served, e.At, e.now)
	case l != nil && served && l.covers(e.Request):
		l.Burst++ // It was in flight at the first refusal.
	}
	switch r := e.Refusal; {
	case served:
		e.key.Streak++
		if e.heard == 0 && e.current {
			e.hearPolicies()
		}
	case r == nil || e.explained && !r.Global:
	case r.InFlight:
		before := e.key.Cap
		e.key.crowd(r.Limit, e.At, e.now)
		e.learner().Pause.extend(r.Wait, e.Jitter, e.now)
		if e.key.Cap != before {
			e.news = append(e.news, e.key.capStatus(e.Key))
		}
	default:
		l := e.learner()
		before := l.statuses(e.Key, e.now)
		l.refuse(r, e.Jitter, e.At, e.now)
		e.tell(l, before)
	}
}

// hearPolicies adopts limits that a response states without saying what remains.
func (e *settlement) hearPolicies() {
	for i := range e.Buckets {
		if b := &e.Buckets[i]; b.Unit == dialect.Requests && b.Limit > 0 && b.Window > 0 {
			l := e.learner()
			before := l.statuses(e.Key, e.now)
			l.confirm(b.Limit, b.Window, e.Learned == 0, e.now)
			e.tell(l, before)
		}
	}
}

// learner returns the learner that the request falls under from now on.
func (e *settlement) learner() *learner {
	l := e.key.teach(e.Class, e.now)
	l.Reads = l.Reads || !e.Request.Write || e.Refusal != nil && (e.Refusal.Global || e.Refusal.Scope == "ip")
	return l
}

// tell adds to the news what l knows that it did not before.
func (e *settlement) tell(l *learner, before []Status) {
	for _, st := range l.statuses(e.Key, e.now) {
		same := func(old Status) bool { return old.Limit == st.Limit && old.Window == st.Window }
		if !slices.ContainsFunc(before, same) {
			e.news = append(e.news, st)
		}
	}
}
