package worlds

import (
	"cmp"
	"math/rand/v2"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/mock"
)

// A Client returns a new client for a world, which sends through base.
type Client func(base http.RoundTripper, w *World) *http.Client

// An Attempt is one request on the wire. Its times run from the start of the job.
type Attempt struct {
	Sent, Arrived, Answered time.Duration
	Request                 *http.Request
	// Response is nil if none came.
	Response *http.Response
}

// An Outcome is how a client fared in one world.
type Outcome struct {
	sim.Result
	// Refused is how many rate-limit responses it drew.
	Refused int

	calls []call // of an app, in the order in which it made them
	// ceiling marks a yardstick that only overdrawing a budget can beat, which earns no pace.
	ceiling bool
}

// plain neither paces nor retries.
func plain(base http.RoundTripper, _ *World) *http.Client { return &http.Client{Transport: base} }

// Yardstick returns the outcome that others are scored against. For a job it is that of a client
// that knows everything and meets no failure. For an app it is that of a plain client.
func (w *World) Yardstick(t *testing.T) Outcome {
	t.Helper()
	if w.app != nil {
		return w.run(t, plain, nil)
	}
	ideal := *w
	ideal.mishap = mishap{}
	if w.isCapped() {
		// A server that holds requests would fill a slot sooner than any client can hear that it is free.
		ideal.Workers = min(w.Workers, w.Rules[0].N)
	}
	o := ideal.run(t, plain, nil, mock.WithHold())
	if o.Err != nil {
		t.Fatalf("%s %d: the all-knowing client lost %d requests: %v", w.Family, w.Seed, o.Lost, o.Err)
	}
	o.ceiling = w.llm != nil
	return o
}

// Run plays the job through a new client, in virtual time. Unless watch is nil, it is
// called with each attempt as the answer comes, one call at a time.
func (w *World) Run(t *testing.T, c Client, watch func(Attempt)) Outcome {
	t.Helper()
	return w.run(t, c, watch)
}

func (w *World) run(t *testing.T, c Client, watch func(Attempt), extra ...mock.Option) (o Outcome) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(w.start)
		server, err := w.server(extra...)
		if err != nil {
			t.Fatalf("%s %d: %v", w.Family, w.Seed, err)
		}
		time.Sleep(w.age)
		for _, f := range w.mishap.faults {
			if err := server.AddFault(f); err != nil {
				t.Fatalf("%s %d: %v", w.Family, w.Seed, err)
			}
		}
		wire := &wire{world: w, server: server, watch: watch, start: time.Now(), dice: dice{rand.New(rand.NewPCG(w.Seed, 0))}}
		if w.app != nil {
			o.calls = w.app.run(c(sim.InOrder(wire), w), w.traffic.request)
		} else {
			o.Result = w.play(c(sim.InOrder(wire), w))
		}
		o.Refused = server.Counts().Refused
	})
	return o
}

func (w *World) play(c *http.Client) (total sim.Result) {
	batches := w.batches
	if !w.inBatches {
		batches = []batch{{requests: w.Requests}}
	}
	for _, b := range batches {
		first := total.Succeeded + total.Lost
		request := func(i int) *http.Request { return w.traffic.request(first + i) }
		r := sim.Job{Requests: b.requests, Workers: w.Workers, Request: request, Hopeless: w.mishap.hopeless}.Run(c)
		time.Sleep(b.rest)
		total = sim.Result{
			Elapsed:   total.Elapsed + r.Elapsed + b.rest,
			Succeeded: total.Succeeded + r.Succeeded,
			Lost:      total.Lost + r.Lost,
			Err:       cmp.Or(total.Err, r.Err),
		}
	}
	return total
}

// A wire is the network between client and server. Each way takes a time of its own,
// so requests overtake each other, and so do answers.
type wire struct {
	world  *World
	server http.RoundTripper
	start  time.Time

	mu    sync.Mutex
	dice  dice
	watch func(Attempt)
}

func (w *wire) RoundTrip(req *http.Request) (*http.Response, error) {
	least, most := w.world.LeastTrip/2, w.world.MostTrip/2
	w.mu.Lock()
	there, back := w.dice.duration(least, most), w.dice.duration(least, most)
	w.mu.Unlock()

	sent := time.Since(w.start)
	time.Sleep(there)
	resp, err := w.server.RoundTrip(req)
	time.Sleep(back)

	if w.watch != nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.watch(Attempt{Sent: sent, Arrived: sent + there, Answered: time.Since(w.start), Request: req, Response: resp})
	}
	return resp, err
}
