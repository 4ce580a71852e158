package fact

import (
	"slices"

	"github.com/politely-go/politely/internal/instant"
)

// A Worth says what it costs to drop a fact.
type Worth uint8

// The worths.
const (
	Idle    Worth = iota // nothing: it holds no request back, and the next answer tells as much
	Learned              // a refusal may be needed to learn it again
	Binding              // it is declared spending, or a pause
)

// Trim drops a quarter of the facts of the least worth that there is, those that end soonest. It
// reports whether there were any of at most the given worth.
func (s *Set) Trim(most Worth, now instant.Time) bool {
	for worth := range most + 1 {
		var ends []instant.Time
		s.drop(now, func(w Worth, until instant.Time) bool {
			if w == worth {
				ends = append(ends, until)
			}
			return false
		})
		if len(ends) == 0 {
			continue
		}
		slices.Sort(ends)
		quota := (len(ends) + 3) / 4
		last := ends[quota-1]
		s.drop(now, func(w Worth, until instant.Time) bool {
			doomed := w == worth && until <= last && quota > 0
			if doomed {
				quota--
			}
			return doomed
		})
		return true
	}
	return false
}

// drop removes the meters, budgets, limits and caps that doomed picks.
func (s *Set) drop(now instant.Time, doomed func(w Worth, until instant.Time) bool) {
	judge := func(w Worth, pause Pause, until instant.Time) bool {
		if pause.Until > now {
			w = Binding
		} else if until <= now {
			w = Idle
		}
		return doomed(w, until)
	}
	s.Meters = slices.DeleteFunc(s.Meters, func(m Meter) bool { return judge(Binding, m.Pause, m.Until) })
	s.Budgets = slices.DeleteFunc(s.Budgets, func(b Budget) bool { return judge(Learned, b.Pause, b.Until) })
	s.Limits = slices.DeleteFunc(s.Limits, func(l Limit) bool { return judge(Learned, l.Pause, l.Until) })
	s.Caps = slices.DeleteFunc(s.Caps, func(c Cap) bool { return judge(Learned, Pause{}, c.Until) })
}

// Forget drops all that the server has said. What was spent of declared limits stays.
func (s *Set) Forget() {
	*s = Set{Meters: slices.DeleteFunc(s.Meters, func(m Meter) bool { return m.Seeded })}
	for i := range s.Meters {
		m := &s.Meters[i]
		m.Pause, m.Guessed, m.Yielded = Pause{}, false, false
	}
}
