package main

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// A score is the figures that judge pacing.
type score struct {
	refusals float64 // per 100 requests of the job
	pace     float64 // in percent of an all-knowing client's
	lost     float64 // per 100 requests of the job
}

func (s score) String() string {
	if s.lost > 0 {
		// Giving up is quick, so the time of an unfinished job says nothing.
		return fmt.Sprintf("%.2f / %.2f lost", s.refusals, s.lost)
	}
	return fmt.Sprintf("%.2f / %.1f%%", s.refusals, s.pace)
}

// beats reports whether s is a finished job that is better than other in some figure, as printed.
func (s score) beats(other score) bool {
	return s.lost == 0 && (other.lost > 0 ||
		math.Round(100*s.refusals) < math.Round(100*other.refusals) ||
		math.Round(10*s.pace) > math.Round(10*other.pace))
}

func mean(scores []score) score {
	var sum score
	for _, s := range scores {
		sum = score{sum.refusals + s.refusals, sum.pace + s.pace, sum.lost + s.lost}
	}
	n := float64(len(scores))
	return score{sum.refusals / n, sum.pace / n, sum.lost / n}
}

// worst takes each figure from the run in which it was worst.
func worst(scores []score) score {
	w := scores[0]
	for _, s := range scores {
		w = score{max(w.refusals, s.refusals), min(w.pace, s.pace), max(w.lost, s.lost)}
	}
	return w
}

// A target is the least that politely promises for a kind of server. It never allows a lost
// request.
type target struct {
	refusals, pace float64
	// onAverage judges the mean of the runs. By default every run must meet the target.
	onAverage bool
}

var (
	usableReset  = target{refusals: 0, pace: 96}
	vagueHeaders = target{refusals: 0.5, pace: 88}
	silentServer = target{refusals: 2.5, pace: 92}
	contested    = target{refusals: 1, pace: 90}
	realHeaders  = target{refusals: 0.25, pace: 80, onAverage: true}
	realSilent   = target{refusals: 10, pace: 75, onAverage: true}
)

func (t target) String() string { return fmt.Sprintf("%v / %v%%", t.refusals, t.pace) }

func (t target) metBy(scores []score) bool {
	s := worst(scores)
	if t.onAverage {
		s = mean(scores)
	}
	return s.lost == 0 && s.refusals <= t.refusals && s.pace >= t.pace
}

// A row is a scenario with all its runs.
type row struct {
	scenario
	// ideal has the all-knowing client's time for each run.
	ideal []time.Duration
	// outcomes has the runs of each client, by its name.
	outcomes map[string][]outcome
}

// newRow makes room for every run, so that they can be filled in concurrently.
func newRow(s scenario, clients []client, runs int) row {
	r := row{scenario: s, ideal: make([]time.Duration, runs), outcomes: map[string][]outcome{}}
	for _, c := range clients {
		r.outcomes[c.name] = make([]outcome, runs)
	}
	return r
}

// scores returns a client's score in each run.
func (r row) scores(name string) []score {
	var scores []score
	for run, o := range r.outcomes[name] {
		scores = append(scores, score{
			refusals: 100 * float64(len(o.refused)) / float64(r.requests),
			pace:     100 * r.ideal[run].Seconds() / o.Elapsed.Seconds(),
			lost:     100 * float64(o.Lost) / float64(r.requests),
		})
	}
	return scores
}

func (r row) verdict() string {
	if r.target.metBy(r.scores(ours)) {
		return "holds"
	}
	return "MISSED"
}

// winners returns the clients that beat ours, on average.
func (r row) winners(clients []client) []client {
	own := mean(r.scores(ours))
	return slices.DeleteFunc(slices.Clone(clients), func(c client) bool { return !mean(r.scores(c.name)).beats(own) })
}
