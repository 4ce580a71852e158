package trouble

import (
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// A window is a count at which runs end, however slowly they go. Spreading requests out gains nothing
// then, so they leave in bursts of that size, each after the time that the pace allows for the last.
// The zero value is none.
type window struct {
	size int
	// sent is how many of the current burst have left, the first at opened. The burst before opened at last.
	sent         int
	opened, last instant.Time
}

// fits enters a run that ended after so many were served, and reports whether runs end at a count. That
// is first shown by one which was slowed, and yet met a long pause after just a burst.
func (w *window) fits(served, burst int, slowed bool, reopened instant.Time) bool {
	switch {
	case w.size > 0 && served > 0 && served%w.size == 0:
	case slowed && served == burst && burst >= fewRequests:
		w.size = burst
	default:
		w.size = 0
	}
	w.sent, w.opened = 0, reopened
	return w.size > 0
}

// take enters a request, and returns when the next may leave.
func (w *window) take(weight int64, gap time.Duration, now instant.Time) instant.Time {
	if w.sent == 0 {
		w.last, w.opened = w.opened, now
	}
	if w.sent += int(weight); w.sent < w.size {
		return 0
	}
	sent := w.sent
	w.sent = 0
	return w.opened.Add(instant.Scale(gap, float64(sent)))
}
