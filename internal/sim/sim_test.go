package sim_test

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/internal/sim"
)

var errBroken = errors.New("broken")

// server takes a second to answer as the request's key tells it to.
type server struct{ bodies []*body }

type body struct {
	io.Reader
	closed bool
}

func (b *body) Close() error {
	b.closed = true
	return nil
}

func (s *server) RoundTrip(req *http.Request) (*http.Response, error) {
	time.Sleep(time.Second)
	status, b := http.StatusOK, &body{Reader: strings.NewReader("content")}
	switch req.Header.Get("Authorization") {
	case "Bearer error":
		return nil, errBroken
	case "Bearer refused":
		status = http.StatusTooManyRequests
	case "Bearer cut":
		b.Reader = iotest.ErrReader(io.ErrUnexpectedEOF)
	case "":
		return &http.Response{StatusCode: http.StatusNoContent, Body: http.NoBody}, nil
	}
	s.bodies = append(s.bodies, b)
	return &http.Response{StatusCode: status, Body: b}, nil
}

func TestRunSharesRequestsAmongWorkers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		job := sim.Job{Requests: 10, Workers: 4, Request: sim.Get("https://api.example.test")}
		got, want := job.Run(&http.Client{Transport: &server{}}), sim.Result{Elapsed: 3 * time.Second, Succeeded: 10}
		if got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

func TestRunCountsEveryKindOfLoss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s server
		job := sim.Job{Requests: 5, Request: sim.Get("https://api.example.test", "good", "error", "refused", "cut")}
		got := job.Run(&http.Client{Transport: &s})
		if got.Succeeded != 2 || got.Lost != 3 || !errors.Is(got.Err, errBroken) {
			t.Errorf("got %+v, want 2 succeeded and 3 lost, the first to %v", got, errBroken)
		}
		for i, b := range s.bodies {
			if rest, _ := io.ReadAll(b); len(rest) > 0 || !b.closed {
				t.Errorf("body %d: %q is unread, and closed is %v", i, rest, b.closed)
			}
		}
	})
}

func TestStaggerIsSeeded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var slept []time.Duration
		for _, seed := range []uint64{1, 1, 2} {
			start := time.Now()
			sim.Stagger(seed, time.Minute)
			slept = append(slept, time.Since(start))
		}
		if slept[0] != slept[1] || slept[0] == slept[2] || slices.Max(slept) >= time.Minute {
			t.Errorf("seeds 1, 1 and 2 slept %v", slept)
		}
	})
}
