package main

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-chi/httprate"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/sim"
)

// inMemory serves a handler without a socket, so that it can run in virtual time.
type inMemory struct {
	http.Handler
	refused atomic.Int64
}

func (m *inMemory) RoundTrip(req *http.Request) (*http.Response, error) {
	time.Sleep(300 * time.Microsecond)
	w := httptest.NewRecorder()
	w.Header().Set("Date", time.Now().UTC().Format(http.TimeFormat))
	if m.ServeHTTP(w, req); w.Code == http.StatusTooManyRequests {
		m.refused.Add(1)
	}
	return w.Result(), nil
}

// httprate's windows start when it is made, and its resets are rounded down. So what a client
// sees depends on two phases, of which a few runs on real time can try only a few.
func TestHTTPRateRefusesNothingAtAnyPhase(t *testing.T) {
	for made := 7 * time.Millisecond; made < time.Second; made += 100 * time.Millisecond {
		for started := time.Millisecond; started < 2*time.Second; started += 100 * time.Millisecond {
			synctest.Test(t, func(t *testing.T) {
				time.Sleep(made)
				everyone := func(*http.Request) (string, error) { return "", nil }
				answer := http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
				server := &inMemory{Handler: httprate.LimitBy(20, 2*time.Second, everyone)(answer)}
				time.Sleep(started)
				res := sim.Job{Requests: 200, Workers: 8, Request: sim.Get("http://api.test/")}.Run(politely.Wrap(&http.Client{Transport: server}))
				if n := server.refused.Load(); n > 0 || res.Lost > 0 {
					t.Errorf("made at %v, started %v later: %d refused and %d lost", made, started, n, res.Lost)
				}
			})
		}
	}
}
