// Package dialect reads what an HTTP response says about rate limits.
//
// It recognises families of header names, value formats and error bodies
// rather than vendors, so that an API it has never met still reads right. It
// keeps no clock and reports what the server stated without judging it: a
// limit of 0, or more remaining than the limit, reaches the caller as sent.
// Whatever cannot be read is left out; nothing here fails a response.
//
// [Read] takes headers: each name is classified once (field, vocabulary, memo), the names of one
// budget form a group, whose values are columns or structures, and twins are merged. [ReadRefusal]
// takes the body too, as a flat document, and asks it one question to a file: whether it refuses
// (evidence), for how long (wait), at what limit (stated, period, oversize) and in what words (envelope).
//
// All functions are safe for concurrent use.
package dialect

import (
	"time"

	"github.com/politely-go/politely/internal/figure"
)

// Units that the caller treats specially. Any other unit, such as "points",
// is reported as the server spells it.
const (
	Requests   = "requests"
	Concurrent = "concurrent-requests"
	// Tokens are those of a language model's input and output together.
	Tokens       = "tokens"
	InputTokens  = "input-tokens"
	OutputTokens = "output-tokens"
)

const (
	// unstated marks a count that the response does not give.
	unstated = figure.Unstated

	// maxBuckets bounds what one response can make the caller track.
	maxBuckets = 16
)

// A Moment is a time as the server stated it.
type Moment = figure.Moment

// InTokens reports whether a unit is tokens of a language model, of whichever kind.
func InTokens(unit string) bool { return unit == Tokens || unit == InputTokens || unit == OutputTokens }

// A Bucket is one budget as a response reports it.
type Bucket struct {
	// Name identifies the budget among those of one response, whatever its
	// figures are. It is the server's own name for it, else what sets its
	// headers apart from the plain family ("minute", "app"), else empty.
	Name string
	// Named reports whether Name is the server's own. Only then do two routes
	// that report the same Name share a budget.
	Named bool
	// Partition is the server's key for whose budget this is, or empty. Buckets of one Name and
	// different partitions are different budgets. It may identify a user: hash it, never show it.
	Partition string
	// Unit is what the budget counts: Requests, unless the response says otherwise.
	Unit string

	// Limit and Remaining are -1 when not stated.
	Limit, Remaining int64
	// Reset is relative when the response gives it both ways.
	Reset Moment
	// Window is the time that Limit applies to, and Interval the gap that the
	// server suggests between requests. Each is 0 when not stated.
	Window, Interval time.Duration
	// Closed reports that a Limit of 0 is a quota policy's, and so means what it says. In other
	// headers, servers also send 0 for "no limit".
	Closed bool
	// Cost is what the request took of the budget, and 0 when not stated.
	Cost int64
	// Headroom is what the server demanded of the budget for this request and then gave back. It
	// has to be there for the next such request, and so can never be spent.
	Headroom int64

	// unitless reports that Reset is a delay whose unit the server has left to be guessed.
	unitless bool
}

// emptyBucket returns a Bucket that states nothing yet.
func emptyBucket(unit string) Bucket {
	return Bucket{Unit: unit, Limit: unstated, Remaining: unstated}
}

// MakeUsable turns the budget into what a client may spend: less its headroom, and without a
// quota of 0, which holds requests until the reset but is no limit to learn.
func (b *Bucket) MakeUsable() {
	if b.Closed {
		b.Limit, b.Closed = unstated, false
	}
	if b.Headroom > 0 {
		b.withhold(min(b.Headroom, b.Remaining))
	}
}

func (b *Bucket) withhold(n int64) {
	b.Remaining, b.Headroom = b.Remaining-n, 0
	if b.Limit > 0 && b.Reset.Relative() {
		b.Reset.After = min(b.Reset.After+figure.Scale(b.Window, float64(n)/float64(b.Limit)), figure.MaxSpan)
	}
}

// A Reading is what the headers of one response say.
type Reading struct {
	// Buckets differ in Name or Partition, and have the same order for the same headers.
	Buckets []Bucket
	// Date is the server's clock; zero when absent or invalid.
	Date time.Time
	// Age is how long a cache has held the response. It is above 0 whenever a cache's mark shows
	// the response to be a replay, whose figures tell of the past.
	Age time.Duration
	// Dataless is for the caller to set when the body is a GraphQL answer in which an [Answer]
	// found no data. ReadRefusal then considers it even with the status of a success.
	Dataless bool
}

// A Refusal is what a response says about having been refused for its rate.
// Its strings are capped in length and free of control characters.
type Refusal struct {
	// Wait is how long until a retry may succeed; 0 when unknown.
	Wait time.Duration
	// WaitGrain is the resolution of the stated wait, and 0 when none was
	// stated. With a Wait of 0 it shows that the server said "0".
	WaitGrain time.Duration
	// Implied reports that Wait is a spent bucket's reset, not a stated wait.
	Implied bool
	// Permanent reports that waiting will not help, as with unpaid bills.
	Permanent bool
	// Doubtful reports that the server may have acted on the request all the same: a
	// gateway also puts a spent budget on the 503 of the request that took the last credit.
	Doubtful bool
	// Global reports that the server applies the refusal to every route.
	Global bool
	// Shared reports that the limit is on the caller's address, and so on every credential.
	Shared bool
	// LeastWait is what this kind of refusal calls for before a retry, when Wait is unknown.
	LeastWait time.Duration
	// Period is the window of the limit that was exceeded, if the refusal names it in any way
	// ("dailyLimitExceeded", "tokens per minute"), with or without a figure. Of several it is
	// the shortest. How much of it is left is unknown.
	Period time.Duration

	// The fields of the error body; empty when absent.
	Code, Type, Message, Hint, Scope, RequestID, DocURL string
	// Authenticated is nil unless the body says whether the request was.
	Authenticated *bool

	// Limit and Window are a limit on requests that the body states outright,
	// and 0 when it states none. Limits in other units are left out.
	Limit  int64
	Window time.Duration
	// InFlight reports that too many requests were under way at once. Limit is
	// then the cap, if stated.
	InFlight bool
}
