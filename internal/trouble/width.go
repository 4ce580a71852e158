package trouble

import (
	"math"
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// A width is a cap on requests in flight.
type width struct {
	climb
	// rest is the end of a wait that the host asked for as it was last cut.
	rest instant.Time
	// peak is the most that have been in flight for long enough to show that the host takes so many.
	// above counts the successes beyond it since, and least is the fewest in flight for any of those.
	peak, above, least int
	// strikes counts the cuts in a row that came below the edge, and between the successes among them.
	strikes, between float64
	// met counts the pauses in a row under a pace that came at a new number in flight.
	met int
	// confirmed is set once it has held for long, and trouble has come just above it.
	confirmed bool
	// fallen is set from the end of a confirmed width until the next is found.
	fallen bool
}

const (
	// provingTrips is for how many round trips a number in flight is new.
	provingTrips = 4
	// widthMemory is how long a width outlives its last use.
	widthMemory = 10 * time.Minute
	// futileCuts is how many cuts in a row must fail to help before the width is undone.
	futileCuts = 3
)

// pass enters a success.
func (w *width) pass(a *Answer) {
	if a.Flying > w.peak {
		if w.above++; w.above == 1 || a.Flying < w.least {
			w.least = a.Flying
		}
		if w.above >= provingTrips*a.Flying {
			w.peak, w.above = w.least, 0
		}
	}
	if w.holds(a.Heard) {
		w.step(a.Heard.Add(widthMemory))
	}
}

// novel reports whether the host has yet to show that it takes as many at once as a had for company.
func (w *width) novel(a *Answer) bool { return a.Flying > max(w.peak, 1) }

// recurs enters a pause under a pace, and reports whether that was a cap all along.
func (w *width) recurs(p *pause) bool {
	if w.met++; !w.novel(&p.first) {
		w.met = 0
	}
	return w.met >= enough && p.excess()
}

// guess sets a first width below a failure, which is soon put to the test.
func (w *width) guess(a *Answer, now instant.Time) {
	edge := float64(a.Flying)
	w.climb = climb{safe: max(math.Floor(edge/2), 1), edge: edge, length: 8 * edge, until: now.Add(widthMemory)}
	w.strikes, w.between, w.fallen = 0, 0, false
}

// cut confirms the width by a failure, and reports whether cutting it seems to help. The next try for
// more comes later each time, up to thirty times what one costs in requests.
func (w *width) cut(a *Answer, trip time.Duration) (helps bool) {
	level := w.level()
	if w.strikes, w.between = w.strikes+1, w.between+w.n; level >= w.edge {
		w.strikes, w.between, w.confirmed = 0, 0, w.confirmed || w.n >= 16*w.edge
	}
	edge := math.Floor(level)
	cost := 10 + edge*a.Wait.Seconds()/max(trip, time.Millisecond).Seconds()
	w.safe, w.edge, w.length, w.n = max(math.Floor(0.9*edge), 1), edge, min(4*w.length, 30*cost), 0
	w.rest = a.Heard.Add(a.Wait)
	return w.strikes < futileCuts
}

// abandon drops a width that cuts have not helped. If it was real, the cap may have fallen far, and any
// number in flight is new. Otherwise the same guess is not made again.
func (w *width) abandon() {
	if w.peak = 2 * int(w.edge+1); w.confirmed {
		w.peak, w.fallen = 0, true
	}
	w.climb, w.above, w.confirmed = climb{}, 0, false
}
