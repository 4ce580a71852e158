package trouble

import (
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// An undo is the belief that slowing down does not help, so that brief trouble is chance. That is a
// guess as well. If it explains many failures it is on trial: a limit would keep the throughput where
// it was, and chance lets it rise.
type undo struct {
	until instant.Time
	// rate is the pace that was dropped.
	rate float64
	// served and failed count the answers since the round began.
	served, failed int
	began          instant.Time
	// refuted is set once an undo has failed its trial.
	refuted bool
}

const (
	undoMemory = 10 * time.Minute
	// muchChance is the share of failures from which an undo is tried, in rounds of trialLength answers.
	muchChance, trialLength = 0.3, 40
)

func (u *undo) holds(now instant.Time) bool { return now < u.until }

// start drops a pace.
func (u *undo) start(rate float64, now instant.Time) {
	*u = undo{until: now.Add(undoMemory), rate: rate, began: now, refuted: u.refuted}
}

// fails enters an answer, and reports whether that ends a round of the trial which the undo has lost.
func (u *undo) fails(a *Answer) bool {
	if a.Symptom == 0 {
		u.served++
	} else {
		u.failed++
	}
	if u.served+u.failed < trialLength {
		return false
	}
	if u.failed > 4*u.served || float64(u.served)/a.Heard.Sub(u.began).Seconds() < 2*u.rate {
		*u = undo{refuted: true}
		return true
	}
	u.served, u.failed, u.began = 0, 0, a.Heard
	return false
}
