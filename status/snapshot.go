package status

import (
	"cmp"
	"slices"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/dialect"
)

const (
	// maxBudgets is how many budgets of one transport the page and the metrics show.
	maxBudgets = 100
	// maxText is how many characters they show of a text that a server or a request chose.
	maxText = 120
)

// A snapshot is what the transports report at one moment.
type snapshot struct {
	now     time.Time
	origins []origin
	// budgets has each transport's, the most pressing first.
	budgets [][]budget
}

type origin struct {
	politely.Stats
	transport int
}

type budget struct {
	politely.Budget
	transport int
	// pause and untilReset are 0 unless they lie ahead.
	pause, untilReset time.Duration
}

func take(transports []*politely.Transport) snapshot {
	s := snapshot{now: time.Now(), budgets: make([][]budget, len(transports))}
	for i, t := range transports {
		if t == nil {
			continue
		}
		for _, stats := range t.Stats() {
			s.origins = append(s.origins, origin{stats, i})
		}
		for _, b := range t.Budgets() {
			s.budgets[i] = append(s.budgets[i], budget{b, i, max(b.PausedUntil.Sub(s.now), 0), max(b.Reset.Sub(s.now), 0)})
		}
		slices.SortStableFunc(s.budgets[i], byUrgency)
	}
	return s
}

// pressing returns the budgets that are within maxBudgets, and how many are not.
func (s snapshot) pressing() (shown []budget, omitted int) {
	for _, all := range s.budgets {
		n := min(len(all), maxBudgets)
		shown, omitted = append(shown, all[:n]...), omitted+len(all)-n
	}
	return shown, omitted
}

func byUrgency(a, b budget) int {
	return cmp.Or(
		cmp.Compare(min(b.Waiting, 1), min(a.Waiting, 1)),
		cmp.Compare(b.pause, a.pause),
		cmp.Compare(a.left(), b.left()),
		cmp.Compare(b.Waiting, a.Waiting),
	)
}

// measured reports whether both the size of the budget and what remains of it are known.
func (b budget) measured() bool { return b.Limit > 0 && b.Remaining >= 0 }

// left returns the share of the budget that remains, which is 1 if that is unknown.
func (b budget) left() float64 {
	if !b.measured() {
		return 1
	}
	return min(float64(b.Remaining)/float64(b.Limit), 1)
}

// obstacle returns why the budget would let no request go now, or "" if it has room.
func (b budget) obstacle() politely.Reason {
	switch {
	case b.pause > 0:
		return politely.ReasonPaused
	case b.Remaining != 0:
		return ""
	case b.Unit == dialect.Concurrent:
		return politely.ReasonConcurrency
	}
	return politely.ReasonSpent
}
