package worlds

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/politely-go/politely/mock"
)

// A World is a server and a job. Its exported fields are what a user could find out
// beforehand, for clients that are set by hand.
type World struct {
	// Family and Seed are what it was drawn from.
	Family string
	Seed   uint64

	// Rules are the server's limits on requests, the main one first. There may be none.
	Rules []mock.Rule
	// Parts has the size of each budget, where the main rule is divided.
	Parts []mock.Limit
	// Dialect is how the server reports its limits.
	Dialect mock.Dialect
	// Nodes is how many nodes take requests in turn, each with its own counters.
	Nodes int
	// LeastTrip and MostTrip bound the time that a request and its answer travel.
	LeastTrip, MostTrip time.Duration
	// Requests is the size of the job, and Workers how many goroutines send it.
	Requests, Workers int

	start   time.Duration // of the server, from midnight
	age     time.Duration // of the server, when the job starts
	skew    time.Duration
	service time.Duration
	spent   float64
	change  change
	mishap  mishap
	llm     *llm // in place of Rules and Dialect, or nil

	traffic   traffic
	length    float64 // of the job in limits, or 0 if it is long
	inBatches bool
	batches   []batch
	app       *app // what sends the requests, if no workers do
}

// A change gives the main rule another size, some time into the job. The zero value is none.
type change struct {
	after time.Duration
	n     int
}

// A batch is some requests, and a rest once they are all answered.
type batch struct {
	requests int
	rest     time.Duration
}

func (w *World) server(extra ...mock.Option) (*mock.Mock, error) {
	options := append([]mock.Option{
		mock.WithSeed(w.Seed),
		mock.WithNodes(w.Nodes),
		mock.WithSkew(w.skew),
		mock.WithServiceTime(w.service),
		mock.WithSpent(w.spent),
	}, extra...)
	for _, part := range w.Parts {
		options = append(options, mock.WithLimit(part))
	}
	if w.change.n > 0 {
		options = append(options, mock.WithLimitAt(w.age+w.change.after, mock.Limit{N: w.change.n}))
	}
	if w.llm != nil {
		return mock.New(w.llm.api, append(options, w.llm.options()...)...)
	}
	return mock.New(mock.Generic(w.Dialect, w.Rules...), options...)
}

// String describes the world on one line.
func (w *World) String() string {
	var facts []string
	add := func(holds bool, format string, args ...any) {
		if holds {
			facts = append(facts, fmt.Sprintf(format, args...))
		}
	}
	for _, r := range w.Rules {
		facts = append(facts, describe(r))
	}
	var sizes []int
	for _, p := range w.Parts {
		sizes = append(sizes, p.N)
	}
	d := w.Dialect
	if w.llm != nil {
		facts = append(facts, w.llm.about)
	}
	add(len(facts) == 0, "no limit")
	add(w.change.n > 0, "the limit becomes %d after %v", w.change.n, w.change.after)
	add(w.mishap.about != "", "%s", w.mishap.about)
	add(len(sizes) > 0, "budgets of %v", sizes)
	add(len(w.Rules) > 0 && len(sizes) == 0 && len(w.traffic.parts) > 0, "one budget")
	add(w.Nodes > 1, "%d nodes", w.Nodes)
	add(d.Reset != "", "%s, reset %s", d.Headers, d.Reset)
	switch {
	case len(w.Rules) == 0:
	case d.Headers == mock.Mute:
		facts = append(facts, "refuses with "+describeStatus(d.Status))
	case d.NoRetryAfter || d.Headers == mock.Bare:
		facts = append(facts, "no Retry-After")
	default:
		facts = append(facts, "Retry-After "+string(cmp.Or(d.Wait, mock.WaitExact)))
	}
	add(w.spent > 0, "%.0f%% spent %v before", 100*w.spent, w.age.Round(time.Millisecond))
	add(w.skew != 0, "skew %v", w.skew)
	add(w.service > 0, "answers take %v", w.service)
	add(w.inBatches, "%d batches", len(w.batches))
	add(true, "trips %v to %v", w.LeastTrip, w.MostTrip)
	add(w.app == nil, "%d workers send %d of %v", w.Workers, w.Requests, &w.traffic)
	add(w.app != nil, "%v of %v", w.app, &w.traffic)
	return strings.Join(facts, "; ")
}

func describeStatus(status int) string {
	if status == mock.Drop {
		return "a dropped connection"
	}
	return fmt.Sprint("a bare ", status)
}

func describe(r mock.Rule) string {
	if r.Algorithm == mock.Concurrency {
		return fmt.Sprintf("%d in flight", r.N)
	}
	s := fmt.Sprintf("%s %d in %gs", r.Algorithm, r.N, r.Per.Seconds())
	if r.Lump > 0 {
		s += fmt.Sprintf(", lumps of %d", r.Lump)
	}
	if r.Rounding != "" {
		s += ", rounded " + string(r.Rounding)
	}
	if r.Hidden {
		s += ", hidden"
	}
	if r.CountRefused {
		s += ", refusals count"
	}
	if r.Block > 0 {
		s += fmt.Sprintf(", blocks for %gs", r.Block.Seconds())
	}
	return s
}
