package mirror

import (
	"time"

	"github.com/politely-go/politely/internal/dialect"
)

// An ID is a hash that stands for a credential, a route or a budget.
type ID uint64

const fnvPrime = 1099511628211

// Seed is the ID that hashing starts from.
const Seed ID = 14695981039346656037

// Text returns id with s hashed in. The result is the same in every process.
func (id ID) Text(s string) ID {
	for ; len(s) >= 8; s = s[8:] {
		id = id.With(ID(s[0]) | ID(s[1])<<8 | ID(s[2])<<16 | ID(s[3])<<24 | ID(s[4])<<32 | ID(s[5])<<40 | ID(s[6])<<48 | ID(s[7])<<56)
	}
	tail := ID(len(s))
	for i := range len(s) {
		tail = tail<<8 | ID(s[i])
	}
	return id.With(tail)
}

// With returns id with other hashed in. The order matters.
func (id ID) With(other ID) ID {
	id = (id*fnvPrime ^ other) * 0x9e3779b97f4a7c15
	return id ^ id>>29
}

// A Kind is a way of counting requests against a declared limit.
type Kind uint8

// The kinds of declared limit.
const (
	Window Kind = iota + 1
	Bucket
	Concurrent
)

// A Scope says who shares a budget. A greater scope is a wider one.
type Scope uint8

// The scopes.
const (
	PerKey Scope = iota
	PerGroup
	PerOrigin
)

// A Size is how much a declared limit allows.
type Size struct {
	Kind  Kind          `json:"kind"`
	N     int64         `json:"n"`
	Per   time.Duration `json:"per,omitempty"`
	Burst int64         `json:"burst,omitempty"`
}

// A Rule is a declared limit.
type Rule struct {
	Size
	ID    ID
	Name  string
	Scope Scope
	// Assumed is set for a profile's rule, which gives way to what the server reports.
	Assumed bool
}

// A Plan is the rules that apply to one class of request.
type Plan struct {
	Rules []Rule
	// Lead is the assumed rule that the server's headers are taken to describe, or nil.
	// What they teach is shared as widely as that rule is.
	Lead *Rule
}

// A Cost is how much a request takes of the budgets in one unit.
type Cost struct {
	Unit string
	N    int64
}

// A Request is all that pacing needs to know of an HTTP request.
type Request struct {
	*Plan
	Key, Group ID
	Class      ID // 0 when it has none
	Route      ID
	Kin        ID // shared by the routes that are likely to share its budgets
	Write      bool
	Costs      []Cost
	// Refusals is how often it has been refused.
	Refusals int
	// Reserve is the share of each budget that the request must leave unspent.
	Reserve float64
	// Even spreads requests over the window.
	Even bool
	// Hurry skips the waits that are only a precaution.
	Hurry bool
}

// Owner returns whose budget of a scope the request draws on.
func (r *Request) Owner(s Scope) ID {
	switch s {
	case PerKey:
		return r.Key
	case PerGroup:
		return r.Group
	default:
		return 0
	}
}

// account returns the ID of the account that holds what the server reports.
func (r *Request) account() ID {
	if r.Lead == nil || r.Lead.Scope == PerKey {
		return r.Key
	}
	return r.meter(r.Lead)
}

func (r *Request) meter(rule *Rule) ID { return rule.ID.With(r.Owner(rule.Scope)) }

// cost returns what the caller says the request takes in a unit. Unless it says
// otherwise, that is 1 request and an unknown amount of anything else.
func (r *Request) cost(unit string) (n int64, known bool) {
	for _, c := range r.Costs {
		if c.Unit == unit {
			return c.N, true
		}
	}
	return 1, unit == dialect.Requests
}

// reserved returns how much of a budget of size n the request must leave.
func (r *Request) reserved(n int64) int64 {
	return min(int64(r.Reserve*float64(n)+0.5), n-1)
}

// A Ticket records what one request was charged. It stands alone, so that another
// process can settle it when its owner has died.
type Ticket struct {
	At      Time     `json:"at"`
	Key     ID       `json:"key"`
	Account ID       `json:"account"`
	Route   ID       `json:"route"`
	Class   ID       `json:"class,omitempty"`
	Meters  []debit  `json:"meters,omitempty"`
	Budgets []charge `json:"budgets,omitempty"`
	// Learned is what a learner charged it, if any did.
	Learned int64 `json:"learned,omitempty"`
	// Unmapped is set when the route's budgets were a guess.
	Unmapped bool `json:"unmapped,omitempty"`
	// Slot is set when the request counts against a cap on requests in flight, which
	// it does until the end of its response's body.
	Slot    bool `json:"slot,omitempty"`
	Settled bool `json:"settled,omitempty"`
}

// open starts t afresh for r, reusing its memory.
func (t *Ticket) open(r *Request, now Time) {
	t.At, t.Key, t.Account, t.Route, t.Class = now, r.Key, r.account(), r.Route, r.Class
	t.Meters, t.Budgets = t.Meters[:0], t.Budgets[:0]
	t.Learned, t.Unmapped, t.Slot, t.Settled = 0, false, false, false
}

func (t *Ticket) nextCharge() *charge {
	t.Budgets = append(t.Budgets, charge{})
	return &t.Budgets[len(t.Budgets)-1]
}

// charged returns what t took from a budget, or nil.
func (t *Ticket) charged(budget ID) *charge {
	for i := range t.Budgets {
		if t.Budgets[i].Budget == budget {
			return &t.Budgets[i]
		}
	}
	return nil
}

// A debit is what a request took from a meter.
type debit struct {
	Meter ID    `json:"meter"`
	N     int64 `json:"n"`
}

// An Outcome is what became of a request. The zero value says that it failed.
type Outcome struct {
	// Request is the request that was answered, or nil if there was no response.
	Request *Request
	Status  int
	dialect.Reading
	// Refusal is set when the response is a refusal that waiting can cure.
	Refusal *dialect.Refusal
	// Jitter is added to the pause that a refusal causes.
	Jitter time.Duration
}
