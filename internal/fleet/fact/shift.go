package fact

import (
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// Shift moves s to a clock that reads d more.
func (s *Set) Shift(d time.Duration) {
	if s.Clock.At != 0 {
		s.Clock = Clock{Least: s.Clock.Least - d, Most: s.Clock.Most - d, At: s.Clock.At.Shift(d)}
	}
	for i := range s.Meters {
		m := &s.Meters[i]
		Shift(d, &m.Empty, &m.Spaced, &m.Pause.Stated, &m.Pause.Until, &m.Used, &m.Until)
		m.Spent.shift(d)
	}
	for i := range s.Budgets {
		b := &s.Budgets[i]
		Shift(d, &b.LastSent, &b.Pause.Stated, &b.Pause.Until, &b.Until)
		b.Sent.shift(d)
		b.Done.shift(d)
		for j := range b.Answers {
			a := &b.Answers[j]
			Shift(d, &a.Sent, &a.Heard, &a.Early, &a.Late)
		}
	}
	for i := range s.Limits {
		l := &s.Limits[i]
		Shift(d, &l.Pause.Stated, &l.Pause.Until, &l.Ceiling.Next, &l.Until)
		for j := range l.Windows {
			l.Windows[j].Spent.shift(d)
		}
	}
	for i := range s.Caps {
		Shift(d, &s.Caps[i].Until)
	}
}

// Shift moves times to a clock that reads d more.
func Shift(d time.Duration, times ...*instant.Time) {
	for _, t := range times {
		*t = t.Shift(d)
	}
}

func (c *Curve) shift(d time.Duration) {
	for i := range c.Marks {
		Shift(d, &c.Marks[i].At)
	}
}
