package mock

import (
	"maps"
	"time"
)

// A budget is what one owner has left under one rule. Mock.mu guards it.
type budget struct {
	rule  *rule
	tier  string
	size  size
	meter meter
	now   time.Time // what the meter has been advanced to
	rival *rival    // nil when nobody else spends

	blockedUntil time.Time
	awaitedIn    uint64 // the last round of dispatch in which a held request lacked it
}

// A budgetKey tells one rule's budgets apart.
type budgetKey struct {
	owner owner
	part  string // see Rule.Divide
	node  int    // see WithNodes
}

// A reading is the state of a budget, as a response reports it.
type reading struct {
	rule      *spec
	limit     int
	remaining int
	cost      int           // of the request at hand
	window    time.Duration // in which limit units are allowed
	reset     time.Time
}

// budgetLocked returns v's budget for one part of r as of now, or nil if it is
// unlimited.
func (m *Mock) budgetLocked(r *rule, v *visit, part string, now time.Time) *budget {
	c := &v.caller
	key := budgetKey{owner: c.owner(r.Scope), part: part, node: v.node}
	s := r.sizeFor(key, c.Tier)
	if s.n == Unlimited {
		return nil
	}
	b := r.budgets[key]
	if b == nil {
		// A budget is as old as the mock, so that a spender has a head start.
		b = &budget{rule: r, size: s, meter: newMeter(&r.Rule, s, m.opened), now: m.opened}
		if spent := int(m.config.spent * float64(s.capacity)); spent > 0 && r.Algorithm != Concurrency {
			b.moveTo(m.opened)
			b.take(spent)
		}
		b.rival = m.newRival(b)
		r.budgets[key] = b
	}
	// The keys that share a budget may be on different tiers: the caller's counts.
	b.tier, b.size = c.Tier, s
	b.advance(now)
	return b
}

// sweepLocked drops budgets that are as good as new, once there are many, so that
// a stream of one-off credentials does not fill the memory.
func (m *Mock) sweepLocked(now time.Time) {
	const fewBudgets = 1024
	if len(m.held) > 0 || m.config.spender != nil {
		return // a full budget may have a waiter, and a rival has a history
	}
	for _, r := range m.rules {
		if len(r.budgets) < max(r.sweepAt, fewBudgets) {
			continue
		}
		maps.DeleteFunc(r.budgets, func(_ budgetKey, b *budget) bool {
			b.advance(now)
			return b.remaining() >= b.size.capacity
		})
		r.sweepAt = 2 * len(r.budgets)
	}
}

// advance brings the budget up to now, with what a rival has spent meanwhile.
func (b *budget) advance(now time.Time) {
	if b.rival != nil {
		b.rival.spend(b, now)
	}
	b.moveTo(now)
}

func (b *budget) moveTo(t time.Time) {
	if t.After(b.now) {
		b.now = t
	}
	b.meter.advance(b.size, b.now)
}

func (b *budget) remaining() int {
	if b.blocked() {
		return 0
	}
	return b.meter.remaining(b.size, b.now)
}

func (b *budget) blocked() bool { return b.now.Before(b.blockedUntil) }

// block starts the rule's block, for a request that did not fit.
func (b *budget) block() {
	if b.rule.Block > 0 && (b.rule.CountRefused || !b.blocked()) {
		b.blockedUntil = b.now.Add(b.rule.Block)
	}
}

func (b *budget) take(cost int) { b.meter.take(b.size, b.now, cost) }

// refund gives back units of what was taken at a time, as far as that still counts.
func (b *budget) refund(taken time.Time, units int) { b.meter.refund(b.size, taken, units) }

// wait returns how long until cost fits, or 0 if it does now. A rival that is
// waiting goes first.
func (b *budget) wait(cost int) time.Duration {
	if b.blocked() {
		return max(b.blockedUntil.Sub(b.now), b.waitForRoom(cost))
	}
	return b.waitForRoom(cost)
}

func (b *budget) waitForRoom(cost int) time.Duration {
	if b.rival != nil && b.rival.waiting(b.now) {
		cost = max(cost, b.rival.cost(b))
	}
	switch {
	case cost <= max(b.meter.remaining(b.size, b.now), 0):
		return 0
	case cost > b.size.capacity:
		return max(b.size.per, time.Second) // it never will, but a refusal names a wait
	}
	return max(b.meter.wait(b.size, b.now, cost), time.Nanosecond)
}

// release gives back a concurrency slot. Other budgets keep what they took.
func (b *budget) release(taken, now time.Time, cost int) {
	if s, ok := b.meter.(*slots); ok {
		b.advance(now)
		s.release(taken, now, cost)
	}
}

func (b *budget) read(cost int) reading {
	reset := b.meter.reset(b.size, b.now)
	if b.blockedUntil.After(reset) {
		reset = b.blockedUntil
	}
	return reading{
		rule:      &b.rule.spec,
		limit:     b.size.capacity,
		remaining: max(b.remaining(), 0),
		cost:      cost,
		window:    b.size.timeFor(float64(b.size.capacity)),
		reset:     reset,
	}
}
