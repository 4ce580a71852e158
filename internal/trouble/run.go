package trouble

import (
	"time"

	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/tally"
)

// A run is the successes since the last pause.
type run struct {
	began, last instant.Time
	// lead is for how long before it the host may have been open, and saving up.
	lead time.Duration
	// failed counts the failures that did not ring the alarm.
	served, failed int
	// marks has when some of them left: one in every step.
	marks []tally.Mark
	step  int
}

const maxMarks = 32

// add enters a success. With mark set, it may note the time.
func (r *run) add(a *Answer, mark bool) {
	if r.served, r.last = r.served+1, a.Heard; !mark || r.served%(r.step+1) != 0 {
		return
	}
	if len(r.marks) == maxMarks {
		for i := range maxMarks / 2 {
			r.marks[i] = r.marks[2*i+1]
		}
		r.marks, r.step = r.marks[:maxMarks/2], 2*r.step+1
	}
	r.marks = append(r.marks, tally.Mark{At: a.Sent, N: int64(r.served)})
}

// refill returns the least rate, in requests a second, at which the host must have made room for the run
// that ended at end. Whatever any stretch of it took beyond one burst was refilled meanwhile.
func (r *run) refill(burst int, end instant.Time) (rate float64) {
	for _, m := range r.marks {
		if more := r.served - int(m.N) + 1 - burst; more > 2 && end > m.At {
			rate = max(rate, float64(more)/end.Sub(m.At).Seconds())
		}
	}
	return rate
}
