package test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/mock"
)

// A scenario is a job against a mock, in virtual time.
type scenario struct {
	api      mock.API
	server   []mock.Option
	client   []politely.Option
	requests int
	workers  int
	seed     uint64
	// The job starts at a seeded moment of the span start, which begins delay after midnight.
	delay, start time.Duration
	// request builds the requests. By default they are GETs with one credential.
	request func(i int) *http.Request
	// meanwhile, if not nil, runs beside the job.
	meanwhile func(m *mock.Mock)
}

// A score is how a scenario went, in the two figures that judge pacing.
type score struct {
	sim.Result
	refused  int
	refusals float64 // per 100 requests
	pace     float64 // in percent of an all-knowing client's
	peak     int     // requests in flight
}

func (s score) String() string {
	return fmt.Sprintf("%d refused (%.2f per 100), pace %.1f%%, %d lost in %v", s.refused, s.refusals, s.pace, s.Lost, s.Elapsed.Round(time.Second))
}

// play runs the job once, through the client that wrap makes of a plain one.
func (s scenario) play(t *testing.T, wrap func(*http.Client) *http.Client, extra ...mock.Option) (res sim.Result, counts mock.Counts) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(s.delay)
		sim.Stagger(s.seed, max(s.start, time.Second))
		base := []mock.Option{mock.WithSeed(s.seed), mock.WithLatency(20*time.Millisecond, 180*time.Millisecond)}
		m, err := mock.New(s.api, slices.Concat(base, s.server, extra)...)
		if err != nil {
			t.Fatal(err)
		}
		job := sim.Job{Requests: s.requests, Workers: s.workers, Request: s.request}
		if job.Request == nil {
			job.Request = sim.Get("http://api.test/v1/things", "key")
		}
		done := make(chan struct{})
		go func() {
			defer close(done)
			if s.meanwhile != nil {
				s.meanwhile(m)
			}
		}()
		res, counts = job.Run(wrap(&http.Client{Transport: sim.InOrder(m)})), m.Counts()
		<-done
	})
	return res, counts
}

// run plays the job through our transport, and against a server that holds each request until
// it fits, which is the yardstick for pace.
func (s scenario) run(t *testing.T) score {
	t.Helper()
	ideal, _ := s.play(t, func(c *http.Client) *http.Client { return c }, mock.WithHold())
	if ideal.Lost > 0 {
		t.Fatalf("the all-knowing client lost requests: %v", ideal.Err)
	}
	ours, counts := s.play(t, func(c *http.Client) *http.Client { return politely.Wrap(c, s.client...) })
	return score{
		Result: ours, refused: counts.Refused, peak: counts.PeakInFlight,
		refusals: 100 * float64(counts.Refused) / float64(s.requests),
		pace:     100 * ideal.Elapsed.Seconds() / ours.Elapsed.Seconds(),
	}
}

// expect runs the scenario, and fails if it loses a request or misses either figure.
func (s scenario) expect(t *testing.T, refusals, pace float64) score {
	t.Helper()
	got := s.run(t)
	if got.Lost > 0 || got.refusals > refusals || got.pace < pace {
		t.Errorf("%v (%v); want at most %v per 100 and %v%%", got, got.Err, refusals, pace)
	} else {
		t.Log(got)
	}
	return got
}
