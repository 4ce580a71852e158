package test

import (
	"fmt"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/mock"
)

// silentBucket starts a token bucket of n in ten minutes, which sends only Retry-After.
func silentBucket(t *testing.T, n int) *mock.Mock {
	t.Helper()
	rule := mock.Rule{Algorithm: mock.TokenBucket, N: n, Per: 10 * time.Minute}
	return mustMock(t, mock.Generic(mock.Dialect{Headers: mock.RetryAfterOnly}, rule))
}

func TestLoweredSilentBucketIsFollowed(t *testing.T) {
	for _, n := range []int{30, 20, 16, 12} {
		bubble(t, fmt.Sprint("from 40 to ", n), func(t *testing.T) {
			m := silentBucket(t, 40)
			c := politely.Wrap(m.Client())
			fetchInTurn(t, c, 300)
			before, start := m.Counts().Refused, time.Now()
			resize(0, mock.Limit{N: n})(m)
			fetchInTurn(t, c, 2*n)
			wantBetween(t, "refusals", m.Counts().Refused-before, 1, 5)
			wantBetween(t, "time for two windows' worth", time.Since(start), 0, 22*time.Minute)
		})
	}
}

func TestOftenRefusedRequestIsNotRacedForItsToken(t *testing.T) {
	bubble(t, "by those that waited behind it", func(t *testing.T) {
		const unluckyURL = thingsURL + "?unlucky"
		var (
			m               = silentBucket(t, 40)
			mu              sync.Mutex
			unlucky, others []time.Time
		)
		c := over(roundTripFunc(func(r *http.Request) (*http.Response, error) {
			mu.Lock()
			defer mu.Unlock()
			if r.URL.String() != unluckyURL {
				others = append(others, time.Now())
			} else if unlucky = append(unlucky, time.Now()); len(unlucky) <= 2 {
				return refuse("1").response(), nil
			}
			return m.RoundTrip(r)
		}))
		fetchInTurn(t, c, 300)

		var behind sync.WaitGroup
		for range 4 {
			behind.Go(func() {
				time.Sleep(time.Millisecond)
				fetchInTurn(t, c, 3)
			})
		}
		fetch(t.Context(), c, unluckyURL).want(t, http.StatusOK)
		behind.Wait()

		wantEqual(t, "its attempts", len(unlucky), 3)
		next := slices.IndexFunc(others, func(at time.Time) bool { return !at.Before(unlucky[2]) })
		if next < 0 {
			t.Fatal("no request waited behind it")
		}
		wantBetween(t, "the next request's distance", others[next].Sub(unlucky[2]), 10*time.Second, 20*time.Second)
	})
}

func TestSilentBucketIsMeasuredAnewAfterALongRespite(t *testing.T) {
	bubble(t, "and not taken for a window", func(t *testing.T) {
		m := silentBucket(t, 40)
		c := politely.Wrap(m.Client())
		fetchInTurn(t, c, 300)
		resize(0, mock.Limit{N: mock.Unlimited})(m)
		fetchInTurn(t, c, 2000)
		resize(0, mock.Limit{N: 40})(m)
		before, start := m.Counts().Refused, time.Now()
		fetchInTurn(t, c, 440)
		wantBetween(t, "refusals", m.Counts().Refused-before, 1, 9)
		wantBetween(t, "time for a burst and ten windows' worth", time.Since(start), 0, 110*time.Minute)
		wantEqual(t, "limits learned", len(budgetsOf(c)), 1)
	})
}

func TestSilentWindowIsNotBlamedWhileItHasRoom(t *testing.T) {
	bubble(t, "for a bucket that comes later", func(t *testing.T) {
		m := mustMock(t, mock.Generic(mock.Dialect{Headers: mock.RetryAfterOnly},
			mock.Rule{Name: "window", N: 200, Per: 10 * time.Minute},
			mock.Rule{Name: "bucket", Algorithm: mock.TokenBucket, N: 10000, Per: 10 * time.Minute}))
		c := politely.Wrap(m.Client())
		fetchInTurn(t, c, 500)
		resize(time.Second, mock.Limit{Name: "bucket", N: 20})(m)
		before := m.Counts().Refused
		fetchInTurn(t, c, 400)
		wantBetween(t, "refusals", m.Counts().Refused-before, 1, 10)
	})
}

func TestSilentCounterIsNotPacedByItsFirstPause(t *testing.T) {
	t.Parallel()
	rule := mock.Rule{Algorithm: mock.SlidingCounter, N: 40, Per: 10 * time.Minute}
	// Early in a window, the first pause lasts for most of it and brings one slot.
	scenario{
		api:      mock.Generic(mock.Dialect{Headers: mock.RetryAfterOnly}, rule),
		requests: 2000, workers: 16, delay: 90 * time.Second,
	}.expect(t, 2.5, 88)
}

// misstated runs a job of 1,000 against a silent server whose Retry-After is always the same.
func misstated(t *testing.T, rule mock.Rule, retryAfter string) (sim.Result, mock.Counts) {
	t.Helper()
	s := scenario{api: mock.Generic(mock.Dialect{Headers: mock.RetryAfterOnly}, rule), requests: 1000, workers: 8}
	return s.play(t, meddling(func(_ int64, resp *http.Response) {
		if resp.StatusCode == http.StatusTooManyRequests {
			resp.Header.Set("Retry-After", retryAfter)
		}
	}))
}

func TestMisstatedWaitsAreNotTakenForTheRate(t *testing.T) {
	t.Parallel()
	t.Run("always a second", func(t *testing.T) {
		_, counts := misstated(t, mock.Rule{N: 60, Per: time.Minute}, "1")
		wantBetween(t, "refusals", counts.Refused, 1, 150)
	})
	t.Run("always a minute", func(t *testing.T) {
		res, counts := misstated(t, mock.Rule{Algorithm: mock.TokenBucket, N: 3, Per: time.Second, Burst: 1}, "60")
		wantBetween(t, "refusals", counts.Refused, 1, 60)
		wantEqual(t, "requests lost", res.Lost, 0)
	})
}

func TestPauseOfAWindowIsNotTakenForARate(t *testing.T) {
	bubble(t, "when a stray refusal follows it", func(t *testing.T) {
		m := mustMock(t, mock.Generic(mock.Dialect{Headers: mock.RetryAfterOnly}, mock.Rule{N: 60, Per: time.Minute}))
		c := meddling(func(n int64, resp *http.Response) {
			if n == 2*61+10 { // early in the third window, which is the first that it knows of
				resp.StatusCode = http.StatusTooManyRequests
			}
		})(m.Client())
		start := time.Now()
		fetchInTurn(t, c, 590)
		wantBetween(t, "time for ten windows' worth", time.Since(start), 9*time.Minute, 11*time.Minute)
	})
}

// This is the shape of HAProxy in bench/, where the first run after a pause spends what was saved up in it.
func TestShortCounterThatCountsRefusals(t *testing.T) {
	t.Parallel()
	const jobs = 100
	s := scenario{
		api:      mock.Generic(mock.Dialect{Headers: mock.Bare}, mock.Rule{Algorithm: mock.SlidingCounter, N: 20, Per: 2 * time.Second}),
		server:   []mock.Option{mock.WithCountRefused(), mock.WithLatency(200*time.Microsecond, 2*time.Millisecond)},
		requests: 200, workers: 8, start: 2 * time.Second,
	}
	var refusals float64
	for s.seed = range uint64(jobs) {
		refusals += s.expect(t, 100, 60).refusals / jobs
	}
	wantBetween(t, "refusals per 100", refusals, 0, 12)
}
