package mirror

import (
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
)

// A coverage says what the server has reported of a request's limits, and so which of
// a profile's rules have to give way.
type coverage struct {
	rules uint64 // a bit for each of the plan's first 64 rules
	// flows is set when a reported budget refills continuously.
	flows   bool
	learner *learner
}

// coverage matches each reported budget with the assumed rule of the same window, or
// failing that with the lead.
func (a *account) coverage(r *Request, budgets []ID) coverage {
	var c coverage
	if r.Lead == nil {
		return c
	}
	// One server has one algorithm, and a class that is little used may never show it.
	c.flows = slices.ContainsFunc(a.Budgets, (*budget).flows)
	for _, id := range budgets {
		b := a.budget(id)
		if b == nil || b.Unit != dialect.Requests {
			continue
		}
		match := r.Lead
		for i := range r.Rules {
			if rule := &r.Rules[i]; rule.Assumed && rule.Per == b.Window && b.Window != 0 && match.Per != b.Window {
				match = rule
			}
		}
		c.rules |= r.bit(match)
	}
	return c
}

// flows reports whether the budget refills continuously: its reset is when it is full, or has
// come and gone without ever being near a window away, and so is that of the next token.
func (b *budget) flows() bool {
	s := &b.Shape
	return b.Unit == dialect.Requests && (s.fills() || s.Period > 0 && s.Longest < b.Window/4)
}

func (p *Plan) bit(rule *Rule) uint64 {
	for i := range p.Rules {
		if &p.Rules[i] == rule {
			return 1 << i
		}
	}
	return 0
}

func (c *coverage) overrides(r *Request, rule *Rule) bool {
	if !rule.Assumed {
		return false
	}
	if c.learner != nil {
		for _, w := range c.learner.Windows {
			if w.Per == rule.Per && w.Stated > rule.N {
				return true
			}
		}
	}
	return c.rules&r.bit(rule) != 0
}

// yield marks the meters of r that the server's reports now stand in for.
func (s *State) yield(r *Request, c coverage) {
	for i := range r.Rules {
		if m := s.Meters[r.meter(&r.Rules[i])]; m != nil {
			m.Yielded = c.overrides(r, &r.Rules[i])
		}
	}
}

// Seed adopts what a limits endpoint reported of one of r's rules, in a response that
// came at now, when the server's clock read date.
func (s *State) Seed(r *Request, rule *Rule, bucket dialect.Bucket, date time.Time, now Time) {
	if rule.Kind == Concurrent {
		return
	}
	reset := now.Add(rule.Per)
	if bucket.Reset.Stated() {
		reset = now.Add(min(bucket.Reset.Until(date), longest)).Add(bucket.Reset.Grain)
	}
	s.meter(r, rule, now).seed(min(bucket.Limit, maxUnits), bucket.Remaining, reset, now)
}
