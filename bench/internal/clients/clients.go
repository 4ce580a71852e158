// Package clients has the contenders: politely, and what people use in its place.
package clients

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/failsafe-go/failsafe-go"
	"github.com/failsafe-go/failsafe-go/adaptivelimiter"
	"github.com/failsafe-go/failsafe-go/failsafehttp"
	"github.com/hashicorp/go-retryablehttp"

	"github.com/politely-go/politely"
)

// A Client is one of the contenders.
type Client struct {
	// Name is for tables, and Flag for the command line.
	Name, Flag string
	// New returns a new client that sends through base.
	New func(base http.RoundTripper, told Briefing) *http.Client
}

// A Briefing is what the clients are told about a server.
type Briefing struct {
	// Options are politely's. Mostly there are none.
	Options []politely.Option
	// Limits are for the hand-set client, which needs at least one.
	Limits []Limit
}

// Ours is the name of the client that floors and targets apply to.
const Ours = "politely"

// All returns the contenders, ours first.
func All() []Client {
	return []Client{
		{Ours, Ours, newPolitely},
		{"go-retryablehttp", "retryablehttp", newRetryable},
		{"failsafe-go", "failsafe", newFailsafe},
		{"hand-set x/time/rate", "rate", newHandSet},
	}
}

// Adaptive returns failsafe-go with its adaptive limiter, which is a contender only where the
// server caps the requests in flight.
func Adaptive() Client { return Client{"failsafe-go, adaptive", "adaptive", newAdaptive} }

// Parse returns the clients in a list of flags with commas between, or all for "all".
func Parse(list string) ([]Client, error) {
	if list == "all" {
		return All(), nil
	}
	all := append(All(), Adaptive())
	var chosen []Client
	for flag := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(all, func(c Client) bool { return c.Flag == flag })
		if i < 0 {
			return nil, fmt.Errorf("unknown client %q: want all, or some of %s", flag, Flags())
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

// Flags lists what Parse knows.
func Flags() string {
	var flags []string
	for _, c := range append(All(), Adaptive()) {
		flags = append(flags, c.Flag)
	}
	return strings.Join(flags, ",")
}

func newPolitely(base http.RoundTripper, told Briefing) *http.Client {
	return &http.Client{Transport: politely.NewTransport(base, told.Options...)}
}

func newRetryable(base http.RoundTripper, _ Briefing) *http.Client {
	c := retryablehttp.NewClient()
	c.HTTPClient, c.Logger = &http.Client{Transport: base}, nil
	return c.StandardClient()
}

// patience is how long politely waits by default.
const patience = 90 * time.Minute

// retryPolicy shows what retrying alone can do. The library's own default of two retries with no
// delay would stand no chance.
//
//nolint:bodyclose // *http.Response is only a type argument here
func retryPolicy() failsafe.Policy[*http.Response] {
	return failsafehttp.NewRetryPolicyBuilder().
		WithBackoff(time.Second, 30*time.Second).
		WithDelayFunc(failsafehttp.DelayFunc).
		WithMaxRetries(-1).
		WithMaxDuration(patience).
		Build()
}

//nolint:bodyclose // as above
func newFailsafe(base http.RoundTripper, _ Briefing) *http.Client {
	return &http.Client{Transport: failsafehttp.NewRoundTripper(base, retryPolicy())}
}

// newAdaptive keeps the limiter's defaults, but waits for a permit where it would reject.
//
//nolint:bodyclose // as above
func newAdaptive(base http.RoundTripper, _ Briefing) *http.Client {
	limiter := adaptivelimiter.NewBuilder[*http.Response]().WithMaxWaitTime(patience).Build()
	return &http.Client{Transport: failsafehttp.NewRoundTripper(base, retryPolicy(), limiter)}
}
