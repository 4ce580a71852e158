package mock_test

import (
	"math/rand/v2"
	"net/http"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/mock"
)

var rateAlgorithms = []mock.Algorithm{
	mock.FixedWindow, mock.ClockWindow, mock.TokenBucket, mock.TokenBucketNext, mock.SlidingLog, mock.SlidingCounter,
}

func TestAlgorithms(t *testing.T) {
	// At so many seconds past midnight, spend n; the last answer has these headers.
	type step struct {
		at, n            int
		remaining, reset string
		retryAfter       string // of one more request, if it is to be refused
	}
	for algorithm, steps := range map[mock.Algorithm][]step{
		mock.FixedWindow: {
			{20, 1, "5", "60", ""}, {70, 5, "0", "10", "10"}, {100, 6, "0", "60", "60"},
		},
		mock.ClockWindow: {
			{20, 6, "0", "40", "40"}, {60, 1, "5", "60", ""}, {179, 6, "0", "1", "1"},
		},
		mock.TokenBucket: {
			{20, 1, "5", "10", ""}, {20, 5, "0", "60", "10"}, {45, 2, "0", "55", "5"}, {999, 6, "0", "60", "10"},
		},
		mock.TokenBucketNext: {
			{20, 2, "4", "10", ""}, {20, 4, "0", "10", "10"}, {45, 1, "1", "5", ""},
		},
		mock.SlidingLog: {
			{20, 2, "4", "60", ""}, {50, 4, "0", "30", "30"}, {80, 2, "0", "30", "30"}, {110, 1, "3", "30", ""},
		},
		mock.SlidingCounter: {
			// Six weigh less than 5.5 just after five seconds of the next window.
			{20, 6, "0", "40", "46"}, {90, 3, "0", "30", "6"}, {240, 6, "0", "60", "66"},
		},
	} {
		t.Run(string(algorithm), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := newMock(t, generic(mock.Rule{Algorithm: algorithm, N: 6, Per: time.Minute}))
				for _, s := range steps {
					time.Sleep(time.Until(time.Unix(midnight+int64(s.at), 0)))
					call{}.spend(t, m, s.n).wantHeaders(t, headers{
						"X-RateLimit-Limit": "6", "X-RateLimit-Remaining": s.remaining, "X-RateLimit-Reset": s.reset,
					})
					if s.retryAfter != "" {
						call{}.exhaust(t, m, 0).wantWait(t, s.retryAfter)
					}
				}
			})
		})
	}
}

// Retry-After is the first whole second at which the request fits.
func TestRetryAfterIsExact(t *testing.T) {
	for _, algorithm := range rateAlgorithms {
		t.Run(string(algorithm), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := newMock(t, generic(mock.Rule{Algorithm: algorithm, N: 17, Per: 47 * time.Second, Cost: byLength}))
				random := rand.New(rand.NewPCG(1, 2))
				for range 300 {
					time.Sleep(time.Duration(random.Int64N(int64(3 * time.Second))))
					c := call{cost: 1 + random.IntN(8)}
					a := c.send(t, m)
					if a.status == http.StatusOK {
						continue
					}
					seconds, err := strconv.Atoi(a.header.Get("Retry-After"))
					if err != nil {
						t.Fatal(err)
					}
					time.Sleep(time.Duration(seconds-1) * time.Second)
					c.exhaust(t, m, 0)
					time.Sleep(time.Second)
					c.spend(t, m, 1)
				}
				if m.Counts().Refused == 0 {
					t.Error("nothing was refused, so nothing was checked")
				}
			})
		})
	}
}

func TestRules(t *testing.T) {
	t.Run("a bucket holds its burst", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(mock.Rule{Algorithm: mock.TokenBucket, N: 60, Per: time.Minute, Burst: 3}))
			call{}.exhaust(t, m, 3).wantHeaders(t, headers{"X-RateLimit-Limit": "3", "X-RateLimit-Reset": "3"})
			time.Sleep(time.Hour)
			call{}.exhaust(t, m, 3)
		})
	})
	t.Run("a request is charged to all its rules or none", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(perMinute(2), mock.Rule{Name: "hour", N: 3, Per: time.Hour}))
			call{}.exhaust(t, m, 2).wantHeaders(t, headers{"X-RateLimit-Limit": "2", "Retry-After": "60"})
			time.Sleep(time.Minute)
			call{}.exhaust(t, m, 1).wantHeaders(t, headers{"X-RateLimit-Limit": "3", "Retry-After": "3540"})
		})
	})
	t.Run("a cost is in the rule's units", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(mock.Rule{N: 100, Per: time.Minute, Cost: byLength}))
			call{cost: 30}.exhaust(t, m, 3).wantHeaders(t, headers{"X-RateLimit-Remaining": "10"})
			call{cost: 10}.exhaust(t, m, 1)
			call{cost: 0}.spend(t, m, 5)
		})
	})
	t.Run("a refused request can count", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(mock.Rule{Algorithm: mock.SlidingLog, N: 1, Per: time.Minute, CountRefused: true}))
			call{}.spend(t, m, 1)
			time.Sleep(50 * time.Second)
			call{}.exhaust(t, m, 0).wantWait(t, "60")
		})
	})
	t.Run("no rules refuse nothing", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			call{}.spend(t, newMock(t, generic()), 100).wantHeaders(t, headers{"X-RateLimit-Limit": ""})
		})
	})
	t.Run("a spent budget outlives a crowd of passers-by", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(mock.Rule{Algorithm: mock.TokenBucket, N: 1, Per: time.Second, Burst: 1000, Cost: byLength}))
			call{key: "regular", cost: 1000}.spend(t, m, 1)
			for i := range 2500 {
				call{key: strconv.Itoa(i), cost: 1}.spend(t, m, 1)
				time.Sleep(100 * time.Millisecond)
			}
			call{key: "regular", cost: 250}.exhaust(t, m, 1)
		})
	})
}
