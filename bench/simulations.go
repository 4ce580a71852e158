package main

import (
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
	"github.com/politely-go/politely/profile"
)

// The limit and the job of the generic APIs. A job of 20 windows gives a client time to learn,
// and keeps small what even pacing loses in the last window.
const (
	genericLimit    = 100
	genericRequests = 20 * genericLimit
	genericWorkers  = 32
)

// allSimulations lists the rows in virtual time. The first is the one in the chart.
func allSimulations() []simulation {
	return slices.Concat(
		inGroup("headers", usableReset,
			generic("Fixed window", mock.Dialect{}, perMinute(mock.FixedWindow)),
			generic("Window on the clock, epoch reset", mock.Dialect{Headers: mock.XRateLimitEpoch}, perMinute(mock.ClockWindow)),
			generic("Token bucket, reset when full", mock.Dialect{Headers: mock.IETF10}, perMinute(mock.TokenBucket)),
			generic("Token bucket, reset at the next token", mock.Dialect{}, perMinute(mock.TokenBucketNext)),
			generic("Sliding log, reset rounded down", mock.Dialect{Reset: mock.ResetDown}, perMinute(mock.SlidingLog)),
			generic("Sliding counter, epoch reset", mock.Dialect{Headers: mock.XRateLimitEpoch}, perMinute(mock.SlidingCounter)),
			generic("Fixed window, no Retry-After", mock.Dialect{NoRetryAfter: true}, perMinute(mock.FixedWindow)),
		),
		inGroup("vague", vagueHeaders,
			generic("Fixed window, no reset", mock.Dialect{Reset: mock.ResetAbsent}, perMinute(mock.FixedWindow)),
			generic("Token bucket, no reset", mock.Dialect{Reset: mock.ResetAbsent}, perMinute(mock.TokenBucket)),
			generic("Window on the clock, constant reset", mock.Dialect{Reset: mock.ResetConstant}, perMinute(mock.ClockWindow)),
			generic("Sliding log, constant reset", mock.Dialect{Reset: mock.ResetConstant}, perMinute(mock.SlidingLog)),
			generic("Sliding counter, 20 a minute", mock.Dialect{}, mock.Rule{Algorithm: mock.SlidingCounter, N: 20, Per: time.Minute}),
		),
		inGroup("silent", silentServer,
			generic("Fixed window, only Retry-After", mock.Dialect{Headers: mock.RetryAfterOnly}, perMinute(mock.FixedWindow)),
			generic("Token bucket, only Retry-After", mock.Dialect{Headers: mock.RetryAfterOnly}, perMinute(mock.TokenBucket)),
			generic("Token bucket, 20 in 2 s, bare 429", mock.Dialect{Headers: mock.Bare}, mock.Rule{Algorithm: mock.TokenBucket, N: 20, Per: 2 * time.Second}),
			warmHub("WarmHub commits, no profile"),
			kataven("Kataven, no profile"),
		),
		inGroup("contested", contested,
			besideSpender("Fixed window", mock.FixedWindow, mock.Spender{Share: 0.35}),
			besideSpender("Fixed window", mock.FixedWindow, mock.Spender{Share: 0.35, Random: true}),
			besideSpender("Token bucket", mock.TokenBucket, mock.Spender{Share: 0.35}),
			besideSpender("Token bucket", mock.TokenBucket, mock.Spender{Share: 0.35, Random: true}),
		),
		inGroup("apis", usableReset,
			warmHub("WarmHub commits, with its profile", politely.WithProfile(profile.WarmHub(profile.WarmHubFree))),
			hourly("Hivelocity", mock.Hivelocity(), 3600),
			hourly("Cloudsmith", mock.Cloudsmith(), 5400),
			managedDev(),
			kataven("Kataven, with its profile", politely.WithProfile(profile.Kataven())),
		),
	)
}

func inGroup(group string, t target, simulations ...simulation) []simulation {
	for i := range simulations {
		simulations[i].group, simulations[i].target = group, t
	}
	return simulations
}

func perMinute(a mock.Algorithm) mock.Rule {
	return mock.Rule{Algorithm: a, N: genericLimit, Per: time.Minute}
}

// newSimulation returns a job of GETs.
func newSimulation(name string, api mock.API, requests int, set setting) simulation {
	return simulation{api: api, scenario: scenario{
		name: name, requests: requests, workers: genericWorkers,
		handSet: map[string]setting{http.MethodGet: set},
	}}
}

func generic(name string, d mock.Dialect, r mock.Rule) simulation {
	return newSimulation(name, mock.Generic(d, r), genericRequests, forRule(r))
}

// forRule returns the setting that suits a rule's algorithm.
func forRule(r mock.Rule) setting {
	switch r.Algorithm {
	case mock.TokenBucket, mock.TokenBucketNext:
		return forBucket(r.N, r.Per, mostLatency)
	case mock.SlidingCounter:
		// Its estimate of the last window can be too high by one.
		return forWindow(r.N-1, r.Per, mostLatency)
	default:
		return forWindow(r.N, r.Per, mostLatency)
	}
}

// besideSpender has another program take its share, which the hand-set limiter is told.
func besideSpender(name string, a mock.Algorithm, other mock.Spender) simulation {
	arrival := "evenly"
	if other.Random {
		arrival = "at random"
	}
	name = fmt.Sprintf("%s, %.0f%% taken %s", name, 100*other.Share, arrival)
	rule, left := perMinute(a), perMinute(a)
	left.N -= int(other.Share * float64(rule.N))
	s := newSimulation(name, mock.Generic(mock.Dialect{}, rule), genericRequests, forRule(left))
	// Otherwise a greedy client would gain by starving it.
	other.Patient = true
	s.server = []mock.Option{mock.WithSpender(other)}
	return s
}

func hourly(name string, api mock.API, limit int) simulation {
	return newSimulation(name, api, 3*limit+limit/2, forWindow(limit, time.Hour, mostLatency))
}

func kataven(name string, options ...politely.Option) simulation {
	// An even pace within the hour's limit is within the minute's too.
	s := newSimulation(name, mock.Kataven(), 3500, forWindow(1000, time.Hour, mostLatency))
	s.options = options
	return s
}

func warmHub(name string, options ...politely.Option) simulation {
	return simulation{api: mock.WarmHub(), scenario: scenario{
		name: name, requests: genericRequests, workers: genericWorkers, options: options,
		methods: []string{http.MethodPost},
		handSet: map[string]setting{http.MethodPost: forBucket(120, time.Minute, mostLatency)},
	}}
}

func managedDev() simulation {
	s := newSimulation("managed.dev, four reads to a write", mock.ManagedDev(), 5000, forBucket(1000, time.Minute, mostLatency))
	s.methods = append(slices.Repeat([]string{http.MethodGet}, 4), http.MethodPost)
	s.handSet[http.MethodPost] = forBucket(100, time.Minute, mostLatency)
	return s
}
