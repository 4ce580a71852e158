package mock

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

// A Limit changes the size of a named rule: for everyone, for one tier, or for
// one owner, and in all of its parts or one. The most specific Limit wins.
type Limit struct {
	// Name is the rule's; each API's function lists them. The default is "default".
	Name string
	// N is the new [Rule.N], or [Unlimited]. It is required.
	N int
	// Per is the new [Rule.Per]. By default it stays as it is.
	Per time.Duration
	// Burst is the new [Rule.Burst]. The default is N.
	Burst int
	// Tier confines the change to one tier. Given to [WithLimit], it defines the
	// tier if the API has none of that name. The default is every tier.
	Tier string
	// For confines the change to one key, user, group or IP address, whichever
	// the rule's [Scope] goes by. The default is all of them.
	For string
	// Part confines the change to one part of a rule that has [Rule.Divide]. Such a
	// Limit outranks those without. The default is every part.
	Part string
}

// A target is those to whom a Limit applies. The zero value is everyone.
type target struct{ tier, owner, part string }

// A size is a rule's figures for one owner, with the defaults filled in.
type size struct {
	n        int
	per      time.Duration
	capacity int // the most that fits at once: a bucket's burst, else n
}

// timeFor returns how long the rule takes to allow so many units.
func (s size) timeFor(units float64) time.Duration {
	// A century is as good as never, and far from overflowing.
	const never = 100 * 365 * 24 * time.Hour
	return time.Duration(min(units*float64(s.per)/float64(s.n)+0.5, float64(never)))
}

// SetLimit changes a limit with immediate effect, as an operator would. What has
// been spent stays spent. The error names the field that is not valid.
func (m *Mock) SetLimit(l Limit) error {
	if err := m.checkLimit(l); err != nil {
		return fmt.Errorf("mock: %w", err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.setLimitLocked(l, m.nowLocked())
	m.dispatchLocked()
	return nil
}

// A change is a Limit that takes effect when the mock has run for so long.
type change struct {
	after time.Duration
	limit Limit
}

func (m *Mock) planChanges() error {
	m.changes = slices.SortedStableFunc(slices.Values(m.config.changes), func(a, b change) int { return cmp.Compare(a.after, b.after) })
	for _, c := range m.changes {
		if c.after < 0 {
			return fmt.Errorf("negative time, %v", c.after)
		}
		if err := m.checkLimit(c.limit); err != nil {
			return err
		}
	}
	return nil
}

func (m *Mock) checkLimit(l Limit) error {
	name := Rule{Name: l.Name}.name()
	r := m.rule(name)
	if r == nil {
		names := make([]string, len(m.rules))
		for i, r := range m.rules {
			names[i] = r.Name
		}
		return oneOf("limit", name, names)
	}
	if err := cmp.Or(l.validate(), m.checkTier(l.Tier)); err != nil {
		return fmt.Errorf("limit %q: %w", name, err)
	}
	if l.Part != "" && r.Divide == nil {
		return fmt.Errorf("limit %q: Part is %q, but the rule has no Divide", name, l.Part)
	}
	return nil
}

// setLimitLocked applies a Limit that has been checked.
func (m *Mock) setLimitLocked(l Limit, now time.Time) {
	r := m.rule(Rule{Name: l.Name}.name())
	t := target{tier: l.Tier, owner: l.For, part: l.Part}
	l.Per = cmp.Or(l.Per, r.limits[t].Per)
	r.limits[t] = l

	for key, b := range r.budgets {
		b.advance(now) // the time until now passed under the old size
		if b.size = r.sizeFor(key, b.tier); b.size.n == Unlimited {
			delete(r.budgets, key)
		}
	}
	// The change may have switched a budget on or off for those who wait.
	for _, v := range m.held {
		m.bindLocked(v, now)
	}
}

func (l Limit) validate() error {
	if l.Tier != "" && l.For != "" {
		return errors.New("both Tier and For are set: want at most one")
	}
	return checkSize(l.N, l.Per, l.Burst)
}

func checkSize(n int, per time.Duration, burst int) error {
	switch {
	case n < 1 && n != Unlimited:
		return fmt.Errorf("invalid N, %d: want at least 1, or Unlimited", n)
	case per < 0:
		return fmt.Errorf("negative Per, %v", per)
	case burst < 0:
		return fmt.Errorf("negative Burst, %d", burst)
	}
	return nil
}

// sizeFor lays the limits that apply over the rule, the most specific last.
func (r *rule) sizeFor(key budgetKey, tier string) size {
	n, per, burst := cmp.Or(r.tierN[tier], r.N), r.Per, r.Burst
	owner, part := key.owner.name, key.part
	for _, t := range [...]target{
		{}, {tier: tier}, {owner: owner},
		{part: part}, {tier: tier, part: part}, {owner: owner, part: part},
	} {
		if l, ok := r.limits[t]; ok {
			n, per, burst = l.N, cmp.Or(l.Per, per), l.Burst
		}
	}
	s := size{n: n, per: per, capacity: n}
	if r.Algorithm.isBucket() {
		s.capacity = cmp.Or(burst, n)
	}
	return s
}
