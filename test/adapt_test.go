package test

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/mock"
	"github.com/politely-go/politely/profile"
)

// resize changes a limit in mid-job.
func resize(after time.Duration, l mock.Limit) func(*mock.Mock) {
	return func(m *mock.Mock) {
		time.Sleep(after)
		if err := m.SetLimit(l); err != nil {
			panic(err)
		}
	}
}

func TestLimitsThatChangeAreFollowed(t *testing.T) {
	t.Parallel()
	changes := func(d mock.Dialect) map[string]scenario {
		all := make(map[string]scenario)
		for _, algorithm := range []mock.Algorithm{mock.FixedWindow, mock.TokenBucket} {
			for name, n := range map[string]int{"raised": 240, "lowered": 40} {
				all[fmt.Sprint(algorithm, " ", name)] = scenario{
					api: mock.Generic(d, mock.Rule{Algorithm: algorithm, N: 100, Per: time.Minute}), workers: 16,
					requests: 1000 + 25*n, meanwhile: resize(630*time.Second, mock.Limit{N: n}),
				}
			}
		}
		return all
	}
	t.Run("reported", func(t *testing.T) { expectEach(t, changes(mock.Dialect{}), 0.5, 95) })
	t.Run("silent", func(t *testing.T) { expectEach(t, changes(mock.Dialect{Headers: mock.RetryAfterOnly}), 2.5, 80) })
	t.Run("Kataven", func(t *testing.T) {
		noHours := []mock.Option{mock.WithLimit(mock.Limit{Name: "per-hour", N: mock.Unlimited})}
		expectEach(t, map[string]scenario{
			"raised": {api: mock.Kataven(), server: noHours, requests: 4000, workers: 16, meanwhile: resize(10*time.Minute, mock.Limit{Name: "per-minute", N: 120})},
			"lowered under the profile": {
				api: mock.Kataven(), client: using(profile.Kataven()), requests: 900, workers: 16,
				meanwhile: resize(150*time.Second, mock.Limit{Name: "per-minute", N: 30}),
			},
		}, 2.5, 88)
	})
}

// meddler lets a test rewrite the nth response, counted from 1.
type meddler struct {
	next  http.RoundTripper
	count atomic.Int64
	edit  func(n int64, resp *http.Response)
}

func (m *meddler) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := m.next.RoundTrip(req)
	if err == nil {
		m.edit(m.count.Add(1), resp)
	}
	return resp, err
}

func meddling(edit func(int64, *http.Response)) func(*http.Client) *http.Client {
	return func(c *http.Client) *http.Client {
		return politely.Wrap(&http.Client{Transport: &meddler{next: c.Transport, edit: edit}})
	}
}

func TestStrayRefusalsAreSoonForgotten(t *testing.T) {
	t.Parallel()
	roomy := mock.Rule{N: 100_000, Per: time.Hour}
	for name, api := range map[string]mock.API{"silent": mock.Generic(mock.Dialect{}), "reporting": mock.Generic(mock.Dialect{}, roomy)} {
		for _, strays := range []map[int64]string{{200: ""}, {200: "2"}, {200: "1", 220: "1"}, {200: "", 1200: ""}} {
			s := scenario{api: api, requests: 4000, workers: 16}
			calm, _ := s.play(t, meddling(func(int64, *http.Response) {}))
			got, _ := s.play(t, meddling(func(n int64, resp *http.Response) {
				if wait, stray := strays[n]; stray {
					resp.StatusCode = http.StatusTooManyRequests
					resp.Header.Set("Retry-After", wait)
				}
			}))
			cost := got.Elapsed - calm.Elapsed
			// Two in quick succession look just like a real limit, and take longer to disprove.
			most := 6 * time.Second
			if _, pair := strays[220]; pair {
				most = 30 * time.Second
			}
			if got.Lost > 0 || cost > most {
				t.Errorf("%s, strays %v: lost %d, and took %v longer", name, strays, got.Lost, cost)
			}
		}
	}
}

func TestHeadersThatStopComingLeaveNoLimit(t *testing.T) {
	t.Parallel()
	got, _ := scenario{api: mock.Generic(mock.Dialect{}), requests: 1000, workers: 8}.play(t, meddling(func(n int64, resp *http.Response) {
		if n <= 10 {
			resp.Header.Set("X-RateLimit-Limit", "20")
			resp.Header.Set("X-RateLimit-Remaining", strconv.FormatInt(20-n, 10))
			resp.Header.Set("X-RateLimit-Reset", "3600")
		}
	}))
	if got.Lost > 0 || got.Elapsed > 20*time.Second {
		t.Errorf("lost %d in %v; want none, and no wait for the old reset", got.Lost, got.Elapsed)
	}
}

func TestBudgetsInOtherUnitsPace(t *testing.T) {
	t.Parallel()
	tokens := func(r *http.Request) int { n, _ := strconv.Atoi(r.URL.Query().Get("tokens")); return n }
	job := func(told bool, cost func(i int) int) func(int) *http.Request {
		return func(i int) *http.Request {
			req := sim.Get(fmt.Sprint("http://api.test/chat?tokens=", cost(i)), "key")(i)
			if told {
				req = req.WithContext(politely.ContextWithCost(context.Background(), "tokens", int64(cost(i))))
			}
			return req
		}
	}
	steady, uneven := func(int) int { return 700 }, func(i int) int { return 200 + i*7919%1000 }
	told, learned := make(map[string]scenario), make(map[string]scenario)
	for _, algorithm := range []mock.Algorithm{mock.TokenBucket, mock.FixedWindow} {
		s := scenario{requests: 1000, api: mock.Generic(mock.Dialect{Headers: mock.UnitSuffix},
			mock.Rule{Name: "requests", Algorithm: algorithm, N: 500, Per: time.Minute},
			mock.Rule{Name: "tokens", Algorithm: algorithm, N: 30_000, Per: time.Minute, Unit: "tokens", Cost: tokens})}
		for name, cost := range map[string]func(int) int{"steady": steady, "uneven": uneven} {
			s.request = job(true, cost)
			told[fmt.Sprint(algorithm, " ", name)] = s
			s.request = job(false, cost)
			learned[fmt.Sprint(algorithm, " ", name)] = s
		}
	}
	t.Run("told", func(t *testing.T) { expectEach(t, told, 0, 95) })
	t.Run("learned", func(t *testing.T) { expectEach(t, learned, 0.5, 90) })
}

func TestSeveralBudgetsOnOneRequest(t *testing.T) {
	t.Parallel()
	all := make(map[string]scenario)
	for _, headers := range []mock.Headers{mock.IETF10, mock.IETF07, mock.XRateLimit} {
		all[string(headers)] = scenario{requests: 1500, api: mock.Generic(mock.Dialect{Headers: headers},
			mock.Rule{Name: "minute", N: 60, Per: time.Minute}, mock.Rule{Name: "hour", N: 500, Per: time.Hour})}
	}
	expectEach(t, all, 0, 96)
}

func TestReportedConcurrencyCapsRequestsInFlight(t *testing.T) {
	t.Parallel()
	for _, headers := range []mock.Headers{mock.XRateLimit, mock.IETF10} {
		s := scenario{requests: 1000, workers: 64, api: mock.Generic(mock.Dialect{Headers: headers},
			mock.Rule{Name: "rate", N: 400, Per: time.Minute}, mock.Rule{Name: "slots", Algorithm: mock.Concurrency, N: 10})}
		if got := s.expect(t, 0, 96); got.peak > 10 || got.peak < 8 {
			t.Errorf("%s: %d in flight at most, want up to 10", headers, got.peak)
		}
	}
}

func TestEndlessNewRoutesShareTheirBudget(t *testing.T) {
	t.Parallel()
	slug := func(i int) *http.Request {
		return sim.Get(fmt.Sprintf("http://api.test/wiki/%c%c%c", 'a'+i%26, 'a'+i/26%26, 'a'+i/676), "key")(i)
	}
	all := make(map[string]scenario)
	for _, algorithm := range algorithms {
		all[string(algorithm)] = scenario{api: mock.Generic(mock.Dialect{}, mock.Rule{Algorithm: algorithm, N: 100, Per: time.Minute}), requests: 1000, request: slug}
	}
	expectEach(t, all, 0.2, 96)
}

func TestEqualLimitsOfDifferentRoutesAreToldApart(t *testing.T) {
	t.Parallel()
	rule := func(class string) mock.Rule {
		return mock.Rule{Name: class, N: 100, Per: time.Minute, Classes: []string{class}}
	}
	expectEach(t, map[string]scenario{"two routes": {
		api: mock.Generic(mock.Dialect{}, rule("users"), rule("posts")), requests: 4000, workers: 8,
		request: mix(false, oneKey, operation{http.MethodGet, "/users", "users", 5}, operation{http.MethodGet, "/posts", "posts", 2}),
	}}, 0.5, 90)
}

func TestEvenPacingSpreadsRequests(t *testing.T) {
	t.Parallel()
	hourly := mock.Generic(mock.Dialect{}, mock.Rule{N: 60, Per: time.Hour})
	for name, tt := range map[string]struct {
		api  mock.API
		opts []politely.Option
		gap  time.Duration
	}{
		"a reported window":    {hourly, nil, time.Minute},
		"a reported bucket":    {mock.Generic(mock.Dialect{}, mock.Rule{Algorithm: mock.TokenBucket, N: 60, Per: time.Hour}), nil, time.Minute},
		"a suggested interval": {mock.Cloudsmith(), nil, time.Hour / 5400},
		"a declared window":    {mock.Generic(mock.Dialect{}), []politely.Option{politely.WithLimits(politely.FixedWindow(60, time.Hour))}, time.Minute},
		"a declared bucket":    {mock.Generic(mock.Dialect{}), []politely.Option{politely.WithLimits(politely.TokenBucket(60, time.Hour, 60))}, time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m, err := mock.New(tt.api, mock.WithLatency(10*time.Millisecond, 50*time.Millisecond))
				if err != nil {
					t.Fatal(err)
				}
				client := politely.Wrap(m.Client(), append(tt.opts, politely.WithEvenPacing())...)
				for _, requests := range []int{30, 120} {
					res := sim.Job{Requests: requests, Workers: 8, Request: sim.Get("http://api.test/", "key")}.Run(client)
					want := time.Duration(requests) * tt.gap
					if res.Lost > 0 || m.Counts().Refused > 0 || (res.Elapsed-want).Abs() > want/8 {
						t.Errorf("%d requests took %v, want about %v; lost %d, refused %d", requests, res.Elapsed, want, res.Lost, m.Counts().Refused)
					}
				}
			})
		})
	}
}
