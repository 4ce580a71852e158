package main

import (
	"net/http"
	"time"

	"github.com/failsafe-go/failsafe-go/failsafehttp"
	"github.com/hashicorp/go-retryablehttp"
	"golang.org/x/time/rate"

	"github.com/politely-go/politely"
)

// A client is one of the contenders.
type client struct {
	name string
	// over returns a new client for s that sends through base.
	over func(base http.RoundTripper, s scenario) *http.Client
}

// ours is the name of the client that the targets apply to.
const ours = "politely"

// plain neither paces nor retries. Against a server that holds each request until it fits, it is
// the all-knowing client.
var plain = client{"plain", func(base http.RoundTripper, _ scenario) *http.Client {
	return &http.Client{Transport: base}
}}

func allClients() []client {
	return []client{
		{ours, newPolitely},
		{"go-retryablehttp", newRetryable},
		{"failsafe-go", newFailsafe},
		{"hand-set x/time/rate", newHandSet},
	}
}

func newPolitely(base http.RoundTripper, s scenario) *http.Client {
	return &http.Client{Transport: politely.NewTransport(base, s.options...)}
}

func newRetryable(base http.RoundTripper, _ scenario) *http.Client {
	c := retryablehttp.NewClient()
	c.HTTPClient, c.Logger = &http.Client{Transport: base}, nil
	return c.StandardClient()
}

// newFailsafe shows what retrying alone can do: it keeps trying for as long as politely
// waits by default. Its own default of two retries with no delay would stand no chance.
func newFailsafe(base http.RoundTripper, _ scenario) *http.Client {
	//nolint:bodyclose // *http.Response is only a type argument here
	policy := failsafehttp.NewRetryPolicyBuilder().
		WithBackoff(time.Second, 30*time.Second).
		WithDelayFunc(failsafehttp.DelayFunc).
		WithMaxRetries(-1).
		WithMaxDuration(90 * time.Minute).
		Build()
	return &http.Client{Transport: failsafehttp.NewRoundTripper(base, policy)}
}

// newHandSet is the only peer that is told the limits. It retries too, as a careful user's would.
func newHandSet(base http.RoundTripper, s scenario) *http.Client {
	t := limitedTransport{base: base, limiters: map[string]*rate.Limiter{}}
	for method, set := range s.handSet {
		t.limiters[method] = rate.NewLimiter(set.rate, set.burst)
	}
	return newRetryable(t, s)
}

// A limitedTransport waits for the limiter of a request's method.
type limitedTransport struct {
	base     http.RoundTripper
	limiters map[string]*rate.Limiter
}

func (t limitedTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	if err := t.limiters[req.Method].Wait(req.Context()); err != nil {
		return nil, err
	}
	return t.base.RoundTrip(req)
}

// A setting is the arguments of [rate.NewLimiter].
type setting struct {
	rate  rate.Limit
	burst int
}

// forWindow is the fastest setting that keeps to n in any span of per, if the delay on the way
// to the server varies by jitter. A greater burst would have to come out of the rate.
func forWindow(n int, per, jitter time.Duration) setting {
	return setting{rate.Limit(float64(n) / (per + jitter).Seconds()), 1}
}

// forBucket mirrors a bucket of n that refills in per, less the tokens that jitter is worth.
func forBucket(n int, per, jitter time.Duration) setting {
	perSecond := float64(n) / per.Seconds()
	return setting{rate.Limit(perSecond), int(float64(n) - perSecond*jitter.Seconds())}
}
