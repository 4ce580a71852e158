package test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/mock"
)

var seeds = flag.Int("seeds", slow.Pick(1, 12), "how many servers to draw for each kind in the pace tests")

var algorithms = []mock.Algorithm{
	mock.FixedWindow, mock.ClockWindow, mock.TokenBucket, mock.TokenBucketNext, mock.SlidingLog, mock.SlidingCounter,
}

// A draw is a server and a job, picked by a seed from the ranges that we promise.
type draw struct {
	*rand.Rand
	seed              uint64
	dialect           mock.Dialect
	rule              mock.Rule
	workers, requests int
	skew              time.Duration
	server            []mock.Option
}

func pick[T any](d *draw, from ...T) T { return from[d.IntN(len(from))] }

// newDraw draws a job of at least the given number of windows, under one of limits.
func newDraw(seed uint64, algorithm mock.Algorithm, windows int, limits ...int) *draw {
	d := &draw{Rand: rand.New(rand.NewPCG(seed, uint64(len(algorithm)))), seed: seed}
	d.dialect = mock.Dialect{
		Headers: pick(d, mock.XRateLimit, mock.XRateLimit, mock.XRateLimitEpoch, mock.XRateLimitEpoch, mock.XRateLimitEpochMillis,
			mock.XRateLimitISO, mock.XRateLimitDuration, mock.IETF06, mock.IETF07, mock.IETF10, mock.UnitSuffix),
		Reset: pick(d, mock.ResetUp, mock.ResetUp, mock.ResetDown, mock.ResetDown, mock.ResetExact),
	}
	d.rule = mock.Rule{Algorithm: algorithm, N: pick(d, limits...), Per: time.Second * pick[time.Duration](d, 40, 40, 47, 60, 60, 300, 900, 3600)}
	d.workers = pick(d, 1, 4, 16, 32, 200)
	d.skew = pick(d, 0, 7*time.Minute, -173400*time.Millisecond)
	// A job that ends exactly with a window shows up a single wasted credit.
	d.requests = max(500, windows*d.rule.N) + pick(d, 0, 0, d.rule.N/3)
	// The queue has to fit the maximum wait.
	for d.workers > 1 && time.Duration(d.workers/d.rule.N+2)*d.rule.Per > 80*time.Minute && d.workers > d.rule.N/2 {
		d.workers /= 2
	}
	return d
}

func (d *draw) String() string {
	return fmt.Sprintf("seed %d %d per %v %s %s skew %v %d by %d", d.seed, d.rule.N, d.rule.Per, d.dialect.Headers, d.dialect.Reset, d.skew, d.requests, d.workers)
}

func (d *draw) expect(t *testing.T, refusals, pace float64) {
	t.Helper()
	t.Run(d.String(), func(t *testing.T) {
		t.Parallel()
		scenario{
			api: mock.Generic(d.dialect, d.rule), server: append(d.server, mock.WithSkew(d.skew)),
			requests: d.requests, workers: d.workers, seed: d.seed, start: d.rule.Per,
		}.expect(t, refusals, pace)
	})
}

// forEach runs test for several seeds of each algorithm.
func forEach(t *testing.T, algorithms []mock.Algorithm, test func(*testing.T, mock.Algorithm, uint64)) {
	t.Helper()
	for _, algorithm := range algorithms {
		t.Run(string(algorithm), func(t *testing.T) {
			for seed := range uint64(*seeds) {
				test(t, algorithm, seed)
			}
		})
	}
}

func TestPaceWithUsableReset(t *testing.T) {
	t.Parallel()
	forEach(t, algorithms, func(t *testing.T, algorithm mock.Algorithm, seed uint64) {
		limits := []int{100, 100, 250, 1000, 5000, 5, 10, 30, 60}
		if algorithm == mock.SlidingCounter {
			limits = limits[:5]
		}
		newDraw(seed, algorithm, 3, limits...).expect(t, 0, 96)
	})
}

// A job that meets the end of a window on the clock at once learns little from that window.
// How much of it can be used is luck, so the job is long enough for that not to decide.
func TestPaceFromTheEndOfAWindow(t *testing.T) {
	t.Parallel()
	forEach(t, []mock.Algorithm{mock.ClockWindow, mock.SlidingCounter}, func(t *testing.T, algorithm mock.Algorithm, seed uint64) {
		d := newDraw(seed, algorithm, 30, 100)
		t.Run(d.String(), func(t *testing.T) {
			scenario{
				api: mock.Generic(d.dialect, d.rule), requests: d.requests, workers: min(d.workers, 32), seed: seed,
				delay: d.rule.Per - time.Duration(1+seed%3)*time.Second,
			}.expect(t, 0, 96)
		})
	})
}

func TestSlowServerIsNotOverrunBeforeItsFirstAnswer(t *testing.T) {
	t.Parallel()
	scenario{
		api:      mock.Generic(mock.Dialect{}, mock.Rule{N: 20, Per: 5 * time.Minute}),
		server:   []mock.Option{mock.WithLatency(6*time.Second, 6*time.Second)},
		requests: 500, workers: 64,
	}.expect(t, 0, 90)
}

func TestPaceWithSmallSlidingCounter(t *testing.T) {
	t.Parallel()
	forEach(t, []mock.Algorithm{mock.SlidingCounter}, func(t *testing.T, algorithm mock.Algorithm, seed uint64) {
		newDraw(seed, algorithm, 20, 5, 10, 20, 30, 60, 99).expect(t, 0.5, 88)
	})
}

func TestPaceWithoutUsableReset(t *testing.T) {
	t.Parallel()
	forEach(t, algorithms, func(t *testing.T, algorithm mock.Algorithm, seed uint64) {
		d := newDraw(seed, algorithm, 20, 5, 10, 30, 60, 100, 300)
		d.dialect.Reset = pick(d, mock.ResetAbsent, mock.ResetConstant)
		d.expect(t, 0.5, 88)
	})
}

func TestPaceBesideAnotherSpender(t *testing.T) {
	t.Parallel()
	kinds := []mock.Algorithm{mock.FixedWindow, mock.ClockWindow, mock.TokenBucket, mock.TokenBucketNext}
	forEach(t, kinds, func(t *testing.T, algorithm mock.Algorithm, seed uint64) {
		d := newDraw(seed, algorithm, 5, 5, 10, 30, 60, 100, 1000)
		d.workers = min(d.workers, max(1, d.rule.N*int(80*time.Minute/d.rule.Per)/4))
		other := mock.Spender{Share: pick(d, 0.3, 0.35, 0.4), Random: pick(d, true, false), Patient: true}
		// At random, it often takes the whole of a window this small, which only a refusal can show.
		other.Random = other.Random && d.rule.N > 5
		d.server = []mock.Option{mock.WithSpender(other)}
		d.expect(t, 1, 90)
	})
}

func TestPaceWithSilentServer(t *testing.T) {
	t.Parallel()
	forEach(t, []mock.Algorithm{mock.FixedWindow, mock.ClockWindow, mock.TokenBucket}, func(t *testing.T, algorithm mock.Algorithm, seed uint64) {
		d := newDraw(seed, algorithm, 20, 20, 60, 120, 200)
		d.dialect, d.rule.Per = mock.Dialect{Headers: mock.RetryAfterOnly}, time.Minute
		d.workers, d.requests = pick(d, 1, 8, 32, 40), max(d.requests, 2000)
		d.expect(t, 2.5, 92)
	})
}

func TestPaceWithBareRefusals(t *testing.T) {
	t.Parallel()
	forEach(t, []mock.Algorithm{mock.TokenBucket}, func(t *testing.T, algorithm mock.Algorithm, seed uint64) {
		d := newDraw(seed, algorithm, 0, 5, 10, 20, 50)
		d.dialect, d.rule.Per = mock.Dialect{Headers: mock.Bare}, time.Second*pick[time.Duration](d, 1, 2, 5, 10)
		d.workers, d.requests = pick(d, 1, 8, 32, 40), 2000
		d.expect(t, 4, 92)
	})
}

// These have the shapes of the open-source limiters that bench/ runs on real time, where the
// second that rounding hides is half a window.
func TestPaceOnShortWindows(t *testing.T) {
	t.Parallel()
	down := mock.Dialect{Headers: mock.XRateLimitEpoch, Reset: mock.ResetDown}
	for name, tt := range map[string]struct {
		dialect        mock.Dialect
		rule           mock.Rule
		refusals, pace float64
	}{
		"sliding counter":  {down, mock.Rule{Algorithm: mock.SlidingCounter}, 0.25, 80},
		"window":           {down, mock.Rule{Algorithm: mock.FixedWindow}, 0.25, 80},
		"bucket":           {mock.Dialect{}, mock.Rule{Algorithm: mock.TokenBucket}, 0.25, 80},
		"bare bucket":      {mock.Dialect{Headers: mock.Bare}, mock.Rule{Algorithm: mock.TokenBucket}, 10, 75},
		"bare, no burst":   {mock.Dialect{Headers: mock.Bare}, mock.Rule{Algorithm: mock.TokenBucket, Burst: 1}, 10, 75},
		"bare, burst of 5": {mock.Dialect{Headers: mock.Bare}, mock.Rule{Algorithm: mock.TokenBucket, Burst: 5}, 10, 75},
	} {
		t.Run(name, func(t *testing.T) {
			tt.rule.N, tt.rule.Per = 20, 2*time.Second
			var refusals, pace float64
			runs := max(*seeds, 8)
			for seed := range uint64(runs) {
				got := scenario{
					api: mock.Generic(tt.dialect, tt.rule), requests: 200, workers: 8, seed: seed, start: tt.rule.Per,
					server: []mock.Option{mock.WithLatency(200*time.Microsecond, 2*time.Millisecond)},
				}.expect(t, 100, 0)
				refusals, pace = refusals+got.refusals/float64(runs), pace+got.pace/float64(runs)
			}
			if refusals > tt.refusals || pace < tt.pace {
				t.Errorf("on average %.2f refusals per 100 at %.1f%%, want at most %v at %v%%", refusals, pace, tt.refusals, tt.pace)
			}
		})
	}
}
