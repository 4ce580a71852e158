// Package scope finds out which budgets and pauses a request draws on.
//
// Servers divide their budgets by things that they do not announce. So a request is described by
// its facets, and requests that are alike in all of them make a cell. A cell that has been answered
// draws on what its answers showed. A new one is presumed to draw on the same as the cell most like
// it, and how far that is trusted depends on the evidence for the facets in which the two differ:
//
//   - if one of them divides, the budget is not its own;
//   - if one is untested, it is charged, but when the budget is shut it goes alone, as a scout;
//   - if they have not divided so far, it waits, but does not fail on the guess;
//   - otherwise the budget is its own.
//
// [Reported] applies this to the budgets in headers, whose figures are evidence that costs nothing.
// [Hidden] applies it to limits that are known only from refusals. Neither has a clock or a lock.
package scope

import (
	"net/http"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

// A Cost is how much a request takes of the budgets in one unit.
type Cost struct {
	Unit string
	N    int64
}

// A Request is what budgets need to know of an HTTP request.
type Request struct {
	Facets facet.Values
	// SelectorName names the field that gave the selector. It is never the user's text.
	SelectorName string
	// Anonymous is set if it has no credential.
	Anonymous bool
	Costs     []Cost
	// Refusals is how often it has been refused.
	Refusals int
	// Reserve is the share of each budget that it must leave unspent.
	Reserve float64
	// Even spreads requests over the window.
	Even bool
	// Hurry skips the waits that are only a precaution, and Unwary those for a limit that is only
	// suspected.
	Hurry, Unwary bool
}

// A Query is a request being judged or charged, and the verdict so far.
type Query struct {
	*Request
	gate.Panel
	// Ahead and Weight are those of [gate.Demand].
	Ahead, Weight int64
	// Left is when it left, if it is charged only later.
	Left instant.Time
}

// Demand returns what the request asks of a limit in a unit.
func (q *Query) Demand(unit string) gate.Demand {
	d := gate.Demand{
		Cost: 1, Ahead: q.Ahead, Weight: q.Weight, Reserve: q.Reserve, Refusals: q.Refusals, Even: q.Even,
	}
	for _, c := range q.Costs {
		if c.Unit == unit {
			d.Cost, d.Stated = c.N, true
			break
		}
	}
	return d
}

// stands notes how the request stands to a gate that it faces. Requests that stand differently
// must not share a lane, in which the first speaks for the rest.
func (q *Query) stands(how digest.ID) { q.Lane = q.Lane.With(how) }

// abstains is how a request stands that could test a facet, but has reason not to.
const abstains digest.ID = 1

// An Answer is what became of a request.
type Answer struct {
	// Request is the request, or nil if nothing is known of its fate.
	Request     *Request
	Sent, Heard instant.Time
	// Status is 0 if there was no response.
	Status int
	// Buckets are the budgets that the response reported, and Date is the server's clock.
	Buckets []dialect.Bucket
	Date    time.Time
	// Cached is set when the response did not come from the server.
	Cached bool
	// Refusal is set for a refusal that waiting can cure, and Suspected if it may be none.
	Refusal   *dialect.Refusal
	Suspected bool
	// Recovered is set for an answer that shows that what was suspected was no limit.
	Recovered bool
	// Jitter is added to the pause that a refusal causes.
	Jitter time.Duration
	// Apart is set while other processes of the fleet are spending unseen.
	Apart bool
}

// Served reports whether the server took the request.
func (a *Answer) Served() bool {
	return a.Request != nil && a.Refusal == nil && !a.Cached && a.Status < http.StatusInternalServerError
}

// A Status is a budget as it stands at one moment.
type Status struct {
	gate.Status
	Name, Unit string
	// Gate is what a request that draws on it faces.
	Gate digest.ID
	// Owner is its credential, unless Shared says that credentials share it.
	Owner  digest.ID
	Shared bool
}

// longWait is the longest wait that is not worth the refusal of a second scout.
const longWait = time.Minute

// patience is how long a request that others wait to hear of may take, before they go without.
const patience = time.Second
