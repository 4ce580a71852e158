package politely

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/errand"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/human"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/pacer"
)

// A Budget is a limit as the transport mirrors it. Its Remaining is what the transport knows
// that it may send, which can be less than the server would take.
type Budget struct {
	Bucket
	// ID is different for each row of [Transport.Budgets], and stays the same while the transport
	// keeps the budget.
	ID string
	// Covers says which requests draw on it, and in what bursts if it is a [TokenBucket]. It is for
	// people to read, and never holds a credential.
	Covers string
	// Origin is the scheme and host, such as "https://api.example.com". For a set from
	// [WithSharedHosts] it lists the hosts, or the first few.
	Origin string
	// Source says how the limit is known, and Scope who shares it.
	Source Source
	Scope  BudgetScope
	// Owner tells the budgets of different keys and groups apart. It is a hash, and empty for
	// anonymous requests, the default group and a whole origin.
	Owner string
	// InFlight is how many requests are charged to it and not yet over.
	InFlight int
	// PausedUntil is when the pause after a refusal ends, or zero.
	PausedUntil time.Time
	// Waiting is how many of this transport's requests are queued that draw on it.
	Waiting int
	// DividedBy says what the origin's budgets have been found to be divided by, such as "model" or
	// "credential, route". It is for people to read, and empty until something is found.
	DividedBy string
}

// A Source says how a [Budget] is known.
type Source string

// The sources.
const (
	SourceUser     Source = "user"     // from [WithLimits] or [WithCrawlDelay]
	SourceProfile  Source = "profile"  // from [WithProfile]
	SourceServer   Source = "server"   // from headers or a limits endpoint
	SourceRefusals Source = "refusals" // stated in refusals, or measured between them
)

// A BudgetScope says who shares a [Budget].
type BudgetScope string

// The scopes.
const (
	ScopeKey    BudgetScope = "key"    // one credential, or one key from [WithKeyFunc]
	ScopeGroup  BudgetScope = "group"  // the credentials of a tenant, org or team
	ScopeOrigin BudgetScope = "origin" // all credentials
)

var (
	sources = [...]Source{mirror.Declared: SourceUser, mirror.Assumed: SourceProfile, mirror.Reported: SourceServer, mirror.Inferred: SourceRefusals}
	scopes  = [...]BudgetScope{declared.PerKey: ScopeKey, declared.PerGroup: ScopeGroup, declared.PerOrigin: ScopeOrigin}
)

// Budgets returns a snapshot of every budget that requests have drawn on, by origin, owner and
// name. With a store, they are as this process last saw them.
//
// For a client from [NewClient] or [Wrap], the transport is client.Transport.(*Transport).
func (t *Transport) Budgets() []Budget {
	var budgets []Budget
	for _, st := range t.loop.Pacers.Snapshot() {
		budgets = append(budgets, exportBudget(st))
	}
	slices.SortFunc(budgets, func(a, b Budget) int {
		return cmp.Or(cmp.Compare(a.Origin, b.Origin), cmp.Compare(a.Owner, b.Owner), cmp.Compare(a.Name, b.Name),
			cmp.Compare(a.Unit, b.Unit), cmp.Compare(a.Limit, b.Limit), cmp.Compare(a.Source, b.Source), cmp.Compare(a.ID, b.ID))
	})
	return budgets
}

func exportBudget(st pacer.Status) Budget {
	b := Budget{
		Bucket: Bucket{Name: st.Name, Unit: st.Unit, Limit: st.Limit, Remaining: st.Remaining, Reset: st.ResetAt, Window: st.Window},
		Origin: st.Origin, Source: sources[st.Source], Scope: scopes[st.Scope], InFlight: int(st.InFlight), PausedUntil: st.PausedTo,
		Waiting: st.Waiting, DividedBy: st.DividedBy,
	}
	if st.Owner != 0 && st.Scope != declared.PerOrigin {
		b.Owner = fmt.Sprintf("%08x", uint32(st.Owner))
	}
	b.ID = fmt.Sprintf("%016x", uint64(digest.Seed.Text(st.Origin).With(st.Gate).With(st.Owner).Text(string(b.Source)).Text(b.Unit)))
	b.Covers = covers(b, st.Burst)
	return b
}

// labelled returns a budget of which no more is known than what a hold says of it.
func labelled(origin string, l gate.Label) Budget {
	return Budget{Origin: origin, Bucket: Bucket{Name: l.Name, Unit: l.Unit, Limit: l.Limit, Remaining: -1}}
}

func covers(b Budget, burst int64) string {
	whose := "all requests"
	switch {
	case b.Owner != "":
		whose = string(b.Scope) + " " + b.Owner
	case b.Scope == ScopeKey:
		whose = "anonymous requests"
	}
	if burst > 0 {
		whose += ", in bursts of up to " + human.Count(burst)
	}
	if b.DividedBy != "" {
		return whose + ", divided by " + b.DividedBy
	}
	return whose
}

// ServerLimits is what a limits endpoint reports.
type ServerLimits struct {
	// Buckets are the budgets of the calling key. Each is named for its class of requests.
	Buckets []Bucket
	// Team is the ceiling over all keys of a team, or nil.
	Team *Bucket
	// RequestID is the server's name for the call, if it gave one.
	RequestID string
}

// FetchLimits sends req, a request with credentials for an endpoint such as managed.dev's
// GET /v1/rate-limits, and returns what that reports. The request is paced as any other, and
// no redirect is followed.
//
// The figures also replace those of the host's profile: a class's bucket those of the limit
// for that class, and the team's ceiling those of the limit per group.
func (t *Transport) FetchLimits(req *http.Request) (ServerLimits, error) {
	if err := t.invalid(); err != nil {
		return ServerLimits{}, err
	}
	limits, date, err := errand.Limits{Loop: &t.loop}.Fetch(req)
	if err != nil {
		return ServerLimits{}, exportError(err)
	}
	now := time.Now()
	out := ServerLimits{Buckets: exportBuckets(dialect.Reading{Buckets: limits.Buckets, Date: date}, now), RequestID: limits.RequestID}
	if limits.Team != nil {
		out.Team = new(exportBucket(*limits.Team, date, now))
	}
	return out, nil
}
