package fact

import (
	"slices"
	"time"

	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

// Mend drops the facts that cannot be true. A checksum stops accidents, but not a bug in another
// release or a hand at the store.
func (s *Set) Mend() {
	s.Meters = slices.DeleteFunc(s.Meters, func(m Meter) bool { return !m.Sound() })
	s.Budgets = slices.DeleteFunc(s.Budgets, func(b Budget) bool {
		return len(b.Facets) == 0 || !b.Sent.rises() || !b.Done.rises() || !counts(b.Limit, b.Peak) || !lasts(b.Window, b.Interval)
	})
	for i := range s.Budgets {
		b := &s.Budgets[i]
		b.Credit = min(max(b.Credit, -gate.MaxUnits), gate.MaxUnits)
		b.Answers = slices.DeleteFunc(b.Answers, func(a Answer) bool {
			return a.Sent <= 0 || a.Heard < a.Sent || !counts(a.Remaining) || !lasts(a.Wait) || a.Early < 0 || a.Late < a.Early || a.Grain > time.Hour
		})
	}
	s.Limits = slices.DeleteFunc(s.Limits, func(l Limit) bool { return !lasts(l.Ceiling.Gap) || !counts(l.Ceiling.Width) })
	for i := range s.Limits {
		l := &s.Limits[i]
		l.Windows = slices.DeleteFunc(l.Windows, func(w Window) bool { return !counts(w.N-1) || !lasts(w.Per-1) || !w.Spent.rises() })
	}
	s.Caps = slices.DeleteFunc(s.Caps, func(c Cap) bool { return !counts(c.N - 1) })
}

// Sound reports whether there can be such a meter.
func (m *Meter) Sound() bool {
	timed := m.Kind == FixedWindow || m.Kind == TokenBucket && m.Burst > 0
	return (timed && m.Per > 0 || m.Kind == Concurrent) && counts(m.N-1, m.Burst, m.Banked) && m.Spent.rises()
}

func counts(all ...int64) bool { return slices.Min(all) >= 0 && slices.Max(all) <= gate.MaxUnits }

func lasts(all ...time.Duration) bool {
	return slices.Min(all) >= 0 && slices.Max(all) <= instant.Longest
}
