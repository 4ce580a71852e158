package main

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/go-chi/httprate"
	"github.com/throttled/throttled/v2"
	"github.com/throttled/throttled/v2/store/memstore"
	ulule "github.com/ulule/limiter/v3"
	"github.com/ulule/limiter/v3/drivers/middleware/stdlib"
	"github.com/ulule/limiter/v3/drivers/store/memory"
)

// The limit and the job of the real limiters.
const (
	realLimit    = 20
	realWindow   = 2 * time.Second
	realRequests = 200
	realWorkers  = 8
	// realJitter is what the hand-set limiter allows for timers and loopback.
	realJitter = 10 * time.Millisecond
)

// A limiter is a scenario against an open-source limiter, on loopback in real time.
type limiter struct {
	scenario
	start starter
}

// A starter starts a server with a full budget, and returns a URL to fetch. With hold, the server
// keeps each request until it fits instead of refusing it.
type starter func(hold bool) (url string, stop func(), err error)

func allLimiters() []limiter {
	window, bucket := forWindow(realLimit, realWindow, realJitter), forBucket(realLimit, realWindow, realJitter)
	return []limiter{
		// Its estimate of the last window can be too high by one.
		newLimiter("go-chi/httprate", realHeaders, forWindow(realLimit-1, realWindow, realJitter), inProcess(newHTTPRate)),
		newLimiter("throttled/throttled", realHeaders, bucket, inProcess(newThrottled)),
		newLimiter("ulule/limiter", realHeaders, window, inProcess(newUlule)),
		newLimiter("nginx, burst and nodelay", realSilent, bucket, nginx(realLimit-1)),
		// Here every single gap has to be long enough.
		newLimiter("nginx, no burst", realSilent, forWindow(1, realWindow/realLimit, realJitter), nginx(0)),
	}
}

func newLimiter(name string, t target, set setting, start starter) limiter {
	return limiter{start: start, scenario: scenario{
		group: "real", name: name, target: t, requests: realRequests, workers: realWorkers,
		handSet: map[string]setting{http.MethodGet: set},
	}}
}

var succeed = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusOK) })

func newHTTPRate() (http.Handler, error) {
	return httprate.NewRateLimiter(realLimit, realWindow).Handler(succeed), nil
}

func newThrottled() (http.Handler, error) {
	store, err := memstore.NewCtx(0)
	if err != nil {
		return nil, err
	}
	// Its burst does not count the first request.
	quota := throttled.RateQuota{MaxRate: throttled.PerDuration(realLimit, realWindow), MaxBurst: realLimit - 1}
	gcra, err := throttled.NewGCRARateLimiterCtx(store, quota)
	if err != nil {
		return nil, err
	}
	return (&throttled.HTTPRateLimiterCtx{RateLimiter: gcra}).RateLimit(succeed), nil
}

func newUlule() (http.Handler, error) {
	// With no CleanUpInterval the store starts no goroutine, which nothing could stop.
	store := memory.NewStoreWithOptions(ulule.StoreOptions{Prefix: "bench"})
	return stdlib.NewMiddleware(ulule.New(store, ulule.Rate{Limit: realLimit, Period: realWindow})).Handler(succeed), nil
}

// inProcess serves a Go limiter.
func inProcess(newHandler func() (http.Handler, error)) starter {
	return func(hold bool) (string, func(), error) {
		handler, err := newHandler()
		if err != nil {
			return "", nil, err
		}
		if hold {
			handler = holding(handler)
		}
		server := httptest.NewServer(handler)
		return server.URL + "/things", server.Close, nil
	}
}

// holding offers the oldest request to limited every millisecond until that accepts it. It is
// only right for a limiter whose refusals do not put off its next opening.
func holding(limited http.Handler) http.Handler {
	turn := make(chan struct{}, 1)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		turn <- struct{}{}
		defer func() { <-turn }()
		for r.Context().Err() == nil {
			answer := httptest.NewRecorder()
			limited.ServeHTTP(answer, r)
			if answer.Code != http.StatusTooManyRequests {
				maps.Copy(w.Header(), answer.Header())
				w.WriteHeader(answer.Code)
				return
			}
			time.Sleep(time.Millisecond)
		}
	})
}
