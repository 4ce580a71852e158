package scope

import (
	"maps"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/silent"
)

// An Account is what is counted for each credential, whatever its requests draw on.
type Account struct {
	// Open counts the requests in flight. Cap is the most that the server allows, until Expires.
	Open, Cap int64
	Expires   instant.Time
	// Run is its successes, by which a first refusal is measured.
	Run    silent.Run
	Served bool
	Used   instant.Time
}

// Accounts has the account of each credential.
type Accounts map[digest.ID]*Account

const (
	// A cap is kept for reportedCap after its last report, and for refusedCap if only a refusal told
	// of it, since then it costs another to find out.
	reportedCap = 10 * time.Minute
	refusedCap  = time.Hour
)

// Get returns a credential's account, which it adds if need be.
func (t *Accounts) Get(key digest.ID, now instant.Time) *Account {
	a := (*t)[key]
	if a == nil {
		if *t == nil {
			*t = make(Accounts)
		}
		a = new(Account)
		(*t)[key] = a
	}
	a.Used = now
	return a
}

// Prune drops the accounts that have been of no use since cutoff.
func (t Accounts) Prune(cutoff instant.Time) {
	maps.DeleteFunc(t, func(_ digest.ID, a *Account) bool { return a.Restricts() < cutoff })
}

// Restricts returns Never while requests are in flight, and otherwise the account's last use.
func (a *Account) Restricts() instant.Time {
	if a.Open > 0 {
		return instant.Never
	}
	return a.Used
}

// Capped reports whether there is a cap on requests in flight.
func (a *Account) Capped(now instant.Time) bool { return a.Cap > 0 && now < a.Expires }

// Judge adds the hold of the cap, if any, to the verdict on a request of the credential key.
func (a *Account) Judge(key digest.ID, q *Query) {
	if a.Capped(q.Now) {
		d := q.Demand(dialect.Concurrent)
		q.Face(key)
		q.Add(gate.Slots(a.Cap, a.Open*q.Weight, &d, q.Now), gate.Label{Unit: dialect.Concurrent, Limit: a.Cap})
	}
}

// Hear enters an answer, and reports whether the cap has changed.
func (a *Account) Hear(answer *Hearing) (changed bool) {
	before, now := a.Cap, answer.Heard
	if answer.Served() {
		a.Run.Add(answer.Sent, now)
		a.Served = true
	}
	for i := range answer.Buckets {
		if b := &answer.Buckets[i]; b.Unit == dialect.Concurrent && b.Limit > 0 && !answer.Cached {
			a.Cap, a.Expires = b.Limit, now.Add(reportedCap)
		}
	}
	if r := answer.Refusal; answer.Unexplained() && r.InFlight {
		switch {
		case r.Limit > 0 && (r.Limit < a.Open || !a.Capped(now) || r.Limit > a.Cap):
			a.Cap = r.Limit
		case !a.Capped(now):
			a.Cap = max(a.Open/2, 1)
		case answer.Sent > a.Expires.Add(-refusedCap):
			a.Cap = max(min(a.Cap, a.Open)*3/4, 1) // It was sent within the cap.
		}
		a.Expires = now.Add(refusedCap)
	}
	return a.Cap != before
}

// Status returns the cap of the credential key as a budget.
func (a *Account) Status(key digest.ID) Status {
	return Status{
		Status: gate.Status{Limit: a.Cap, Remaining: max(a.Cap-a.Open, 0), InFlight: a.Open},
		Unit:   dialect.Concurrent, Gate: key, Owner: key,
	}
}
