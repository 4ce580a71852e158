package main

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"sync"
	"time"

	"github.com/go-chi/httprate"
	fiberlimiter "github.com/gofiber/fiber/v3/middleware/limiter"
	"github.com/throttled/throttled/v2"
	"github.com/throttled/throttled/v2/store/memstore"
	ulule "github.com/ulule/limiter/v3"
	"github.com/ulule/limiter/v3/drivers/middleware/stdlib"
	"github.com/ulule/limiter/v3/drivers/store/memory"

	"github.com/politely-go/politely/bench/internal/clients"
	"github.com/politely-go/politely/mock"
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
	var (
		window = clients.ForWindow(realLimit, realWindow, realJitter)
		bucket = clients.ForBucket(realLimit, realWindow, realJitter)
		// Its estimate of the last window can be too high by one.
		counter = clients.ForWindow(realLimit-1, realWindow, realJitter)
		// Every single gap has to be long enough.
		spaced = clients.ForWindow(1, realWindow/realLimit, realJitter)
		// Fiber's clock moves in whole seconds, so the last window weighs half even at this one's end.
		coarse = clients.ForWindow(realLimit*2/3-1, realWindow, realJitter)
	)
	return []limiter{
		newLimiter(realHeaders, "go-chi/httprate", counter, inProcess(newHTTPRate)),
		newLimiter(realHeaders, "throttled/throttled", bucket, inProcess(newThrottled)),
		newLimiter(realHeaders, "ulule/limiter", window, inProcess(newUlule)),
		newLimiter(realHeaders, "express-rate-limit", window, new(express).start),
		newLimiter(realHeaders, "gofiber, fixed", window, gofiber(fiberlimiter.FixedWindow{})),
		newLimiter(realHeaders, "gofiber, sliding", coarse, gofiber(fiberlimiter.SlidingWindow{})),
		newLimiter(realSilent, "nginx, burst and nodelay", bucket, nginx(realLimit-1, http.StatusTooManyRequests)),
		newLimiter(realSilent, "nginx, no burst", spaced, nginx(0, http.StatusTooManyRequests)),
		newLimiter(realGateways, "nginx, its default 503", bucket, nginx(realLimit-1, http.StatusServiceUnavailable)),
		newLimiter(realGateways, "HAProxy, 429", counter, haproxy(deny)),
		newLimiter(realGateways, "HAProxy, tarpit", counter, haproxy(tarpit)),
		limitConn(http.StatusTooManyRequests),
		limitConn(http.StatusServiceUnavailable),
	}
}

func newLimiter(g *group, name string, handSet clients.Limit, start starter) limiter {
	return limiter{start: start, scenario: scenario{
		group: g, name: name, requests: realRequests, workers: realWorkers,
		told: clients.Briefing{Limits: []clients.Limit{handSet}},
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

// twin stands in for a limiter in another process that cannot hold requests. It is the mock, which
// holds them under the same rule, with windows that start at the first request.
func twin(rule mock.Rule) (url string, stop func(), err error) {
	rule.N, rule.Per = realLimit, realWindow
	open := sync.OnceValues(func() (*mock.Mock, error) {
		now := time.Now()
		return mock.New(mock.Generic(mock.Dialect{}, rule), mock.WithHold(), mock.WithSkew(now.Truncate(realWindow).Sub(now)))
	})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		m, err := open()
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		m.ServeHTTP(w, r)
	}))
	return server.URL + "/things", server.Close, nil
}
