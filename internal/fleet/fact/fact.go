// Package fact is what a fleet keeps of an origin: limits as they were stated, counts and times, the
// last answers, and pauses. A guess is kept only as a ceiling with an end.
//
// The types and their JSON names are format 3. They hold nothing that can be worked out from the rest,
// so tuning an algorithm never changes them. They leave out the requests that are in flight.
package fact

import (
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/instant"
)

// A Set is all that is kept of one origin. The zero value knows nothing.
type Set struct {
	Clock Clock `json:"clock,omitzero"`
	// MetAnonymous and MetAuthenticated are set once the host has answered such a caller.
	MetAnonymous     bool `json:"met_anonymous,omitempty"`
	MetAuthenticated bool `json:"met_authenticated,omitempty"`
	// Selector names the field that selectors are read from, such as "model".
	Selector string `json:"selector,omitempty"`
	// OneUse is set while credentials are being used once each.
	OneUse bool `json:"one_use,omitempty"`

	Meters  []Meter  `json:"meters,omitempty"`
	Budgets []Budget `json:"budgets,omitempty"`
	// Free are requests whose answers reported no budget, on a host that reports some.
	Free   []facet.Values `json:"free,omitempty"`
	Limits []Limit        `json:"limits,omitempty"`
	// Division is what refusals have shown of who shares in them.
	Division Division `json:"division,omitzero"`
	Caps     []Cap    `json:"caps,omitempty"`
}

// A Clock bounds by how much the server's clock leads ours, as of At.
type Clock struct {
	Least time.Duration `json:"least,omitempty"`
	Most  time.Duration `json:"most,omitempty"`
	At    instant.Time  `json:"at,omitempty"`
}

// A Pause is a wait that the server asked for. Stated is its end, and Until the same with jitter.
type Pause struct {
	Stated instant.Time `json:"stated,omitempty"`
	Until  instant.Time `json:"until,omitempty"`
}

// A Division says which facets were seen to divide budgets, and which not to. The rest are untested.
type Division struct {
	Divides facet.Set `json:"divides,omitempty"`
	Shares  facet.Set `json:"shares,omitempty"`
	// Proved are those of Shares for which counts have left no doubt.
	Proved facet.Set `json:"proved,omitempty"`
}

// The kinds of [Meter].
const (
	FixedWindow uint8 = iota + 1
	TokenBucket
	Concurrent
)

// A Meter is what one owner has spent of a limit that was given beforehand.
type Meter struct {
	ID    digest.ID     `json:"id"`
	Owner digest.ID     `json:"owner,omitempty"`
	Scope uint8         `json:"scope,omitempty"`
	Name  string        `json:"name,omitempty"`
	Unit  string        `json:"unit,omitempty"`
	Kind  uint8         `json:"kind"`
	N     int64         `json:"n"`
	Per   time.Duration `json:"per,omitempty"`
	Burst int64         `json:"burst,omitempty"`
	// Assumed is set for a profile's limit, Seeded if a limits endpoint has reported it, and Yielded if
	// the server's headers stand in for it.
	Assumed bool `json:"assumed,omitempty"`
	Seeded  bool `json:"seeded,omitempty"`
	Yielded bool `json:"yielded,omitempty"`

	Spent Curve `json:"spent,omitzero"`
	// Empty is when a bucket would have been empty, or 0 if it is full. It has Banked tokens more.
	Empty  instant.Time `json:"empty,omitempty"`
	Banked int64        `json:"banked,omitempty"`
	// Spaced is when the latest request that was spread out had its turn.
	Spaced instant.Time `json:"spaced,omitempty"`
	// Pause follows a refusal that this limit explains. Guessed is set if another could too.
	Pause   Pause `json:"pause,omitzero"`
	Guessed bool  `json:"guessed,omitempty"`

	Used instant.Time `json:"used,omitempty"`
	// Until is until when forgetting it could let a request go too early, or else its last use.
	Until instant.Time `json:"until,omitempty"`
}

// A Budget is one counter that the server reports. Totals are in its unit.
type Budget struct {
	// These are as the server states them, or zero. Partition is a hash.
	Name      string        `json:"name,omitempty"`
	Unit      string        `json:"unit,omitempty"`
	Partition string        `json:"partition,omitempty"`
	Limit     int64         `json:"limit,omitempty"`
	Window    time.Duration `json:"window,omitempty"`
	Interval  time.Duration `json:"interval,omitempty"`
	// Peak is the most that it was seen to hold.
	Peak int64 `json:"peak,omitempty"`

	// Facets are requests that were answered on it, the latest last. There is at least one.
	Facets   []facet.Values `json:"facets"`
	Division Division       `json:"division,omitzero"`

	// Sent and Done are when units left, and when they were answered. Unsure of them may not have counted.
	Sent   Curve `json:"sent,omitzero"`
	Done   Curve `json:"done,omitzero"`
	Unsure int64 `json:"unsure,omitempty"`
	// Credit is how much more the server is known to admit.
	Credit int64 `json:"credit,omitempty"`
	// Served counts the successes.
	Served int64 `json:"served,omitempty"`
	// Falls are by how much it fell for the latest requests, the newest first.
	Falls []int64 `json:"falls,omitempty"`
	// Answers are the last ones, in order.
	Answers  []Answer     `json:"answers,omitempty"`
	LastSent instant.Time `json:"last_sent,omitempty"`
	Pause    Pause        `json:"pause,omitzero"`
	// Until is as in a [Meter].
	Until instant.Time `json:"until,omitempty"`
}

// An Answer is what one response said of a budget.
type Answer struct {
	Sent      instant.Time `json:"sent"`
	Heard     instant.Time `json:"heard"`
	Remaining int64        `json:"remaining,omitempty"`
	// Done and Begun bound how many of our units the server had counted, and Unsure of those may not
	// have. Edge is the total that all answers so far had proved it to admit.
	Done   int64 `json:"done,omitempty"`
	Begun  int64 `json:"begun,omitempty"`
	Unsure int64 `json:"unsure,omitempty"`
	Edge   int64 `json:"edge,omitempty"`
	// The reset lies from Early to Late, and is exact to Grain, which is 0 if none was stated.
	Early    instant.Time  `json:"early,omitempty"`
	Late     instant.Time  `json:"late,omitempty"`
	Grain    time.Duration `json:"grain,omitempty"`
	Relative bool          `json:"relative,omitempty"`
	// Wait is the Retry-After of a refusal, and Lacked how many more units its request needed.
	Wait   time.Duration `json:"wait,omitempty"`
	Lacked int64         `json:"lacked,omitempty"`
}

// A Cover is the requests that agree with Facets in all of By.
type Cover struct {
	Facets facet.Values `json:"facets"`
	By     facet.Set    `json:"by,omitempty"`
}

// A Limit is what holds some requests apart from any count that the server reports.
type Limit struct {
	Cover
	Pause   Pause    `json:"pause,omitzero"`
	Windows []Window `json:"windows,omitempty"`
	Ceiling Ceiling  `json:"ceiling,omitzero"`
	// Until is when it lapses.
	Until instant.Time `json:"until,omitempty"`
}

// A Window is a limit that the server stated without saying what remains, and what was spent of it.
type Window struct {
	N     int64         `json:"n"`
	Per   time.Duration `json:"per"`
	Spent Curve         `json:"spent,omitzero"`
}

// A Ceiling is a guess: no request before Next, Gap between requests, and Width in flight. Each is 0 for none.
type Ceiling struct {
	Next  instant.Time  `json:"next,omitempty"`
	Gap   time.Duration `json:"gap,omitempty"`
	Width int64         `json:"width,omitempty"`
}

// A Cap is the most requests in flight that the server allows a credential.
type Cap struct {
	Key   digest.ID    `json:"key,omitempty"`
	N     int64        `json:"n"`
	Until instant.Time `json:"until"`
}
