package declared

import (
	"iter"
	"maps"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

// A Table is the meters of one origin. The zero value is empty and ready to use.
type Table struct {
	Meters map[digest.ID]*Meter
	// Novelty grows with each credential that is new, and falls with each that is used again.
	Novelty int
	// Told is set once the user has been told that credentials are used once each.
	Told bool
	// Seeded is set once any meter is.
	Seeded bool
}

const (
	// After oneUse new credentials in a row, they are taken for one caller's signatures. Fewer
	// would mistake a small pool of keys.
	oneUse = 10
	// One that comes back outweighs reuse new ones, up to maxReuse in all, since a pool of real keys
	// gains members too.
	reuse, maxReuse = 16, 1024
)

// Signer is the owner of the meters that one-use credentials share.
const Signer digest.ID = 0x7369676e6572

// A Caller says whose budgets a request draws on.
type Caller struct {
	Key, Group digest.ID
	// Minted is set if the credential is of a kind that can be made for each request, and Resent if
	// it is known to have been sent for this one before.
	Minted, Resent bool
}

// Owner returns whose budget of a scope the caller draws on.
func (c *Caller) Owner(s Scope) digest.ID {
	switch s {
	case PerKey:
		return c.Key
	case PerGroup:
		return c.Group
	default:
		return 0
	}
}

// MeterID returns the ID of the caller's meter under a rule.
func (c *Caller) MeterID(rule *Rule) digest.ID { return rule.ID.With(c.Owner(rule.Scope)) }

// Coverage is what the server has said of a request's limits, to which a profile's give way.
type Coverage struct {
	// Rules has a bit for each of a plan's first 64 rules that it overrides.
	Rules uint64
	// Flows is set when a reported budget refills continuously, and Unanswered while the server's
	// first answer is awaited.
	Flows, Unanswered bool
}

// A Debit is what a request took from a meter.
type Debit struct {
	Meter digest.ID
	N     int64
}

// Demands says what a request asks of a limit in each unit.
type Demands func(unit string) gate.Demand

// OneUse reports whether credentials are being used once each.
func (t *Table) OneUse() bool { return t.Novelty >= oneUse }

// Untold reports whether that is so, and the user has yet to be told.
func (t *Table) Untold() bool { return t.OneUse() && !t.Told }

// owners yields whose meters a caller draws on under a rule. A credential that may be one of a
// pool keeps a meter of its own beside the signer's.
func (t *Table) owners(rule *Rule, c *Caller) iter.Seq[digest.ID] {
	return func(yield func(digest.ID) bool) {
		signed := rule.Scope == PerKey && c.Minted && t.OneUse() && (c.Resent || t.Meters[c.MeterID(rule)] == nil)
		if yield(c.Owner(rule.Scope)) && signed {
			yield(Signer)
		}
	}
}

// Judge adds the holds of a plan's rules to a verdict.
func (t *Table) Judge(p *gate.Panel, plan *Plan, c *Caller, demand Demands, cover Coverage) {
	for i := range plan.Rules {
		rule := &plan.Rules[i]
		for owner := range t.owners(rule, c) {
			id := rule.ID.With(owner)
			m := t.Meters[id]
			if m == nil || cover.Rules&(1<<i) != 0 {
				continue
			}
			d := demand(rule.counts())
			h := m.Hold(&d, cover.Flows, p.Now)
			if rule.Assumed && cover.Unanswered {
				h.Sure = 0 // The first answer may override it.
			}
			var ceiling digest.ID
			if !rule.Assumed && !m.Seeded && rule.Scope != PerKey {
				ceiling = id
			}
			p.Face(id)
			p.Add(m.Paused(p.Now), m.Label())
			p.AddCeiling(h, m.Label(), ceiling)
		}
	}
}

// Label describes the meter.
func (m *Meter) Label() gate.Label {
	if m.Kind == Concurrent {
		return gate.Label{Name: m.Name, Unit: dialect.Concurrent, Limit: m.N}
	}
	return gate.Label{Name: m.Name, Unit: m.counts(), Limit: m.N}
}

// Charge takes a request from its meters whether or not it fits, and appends what it took to debits.
// It also reports whether the request holds a slot.
func (t *Table) Charge(debits []Debit, plan *Plan, c *Caller, demand Demands, cover Coverage, now instant.Time) (_ []Debit, slot bool) {
	t.notice(plan, c)
	for i := range plan.Rules {
		rule := &plan.Rules[i]
		for owner := range t.owners(rule, c) {
			m, d := t.Meter(rule, owner), demand(rule.counts())
			m.Yielded, slot = cover.Rules&(1<<i) != 0, slot || m.Kind == Concurrent
			debits = append(debits, Debit{rule.ID.With(owner), m.Charge(&d, now)})
		}
	}
	return debits, slot
}

// notice keeps score of whether credentials come back.
func (t *Table) notice(plan *Plan, c *Caller) {
	for i := range plan.Rules {
		if rule := &plan.Rules[i]; rule.Scope == PerKey && c.Minted && !c.Resent {
			if t.Meters[c.MeterID(rule)] == nil {
				t.Novelty = min(t.Novelty+1, oneUse+reuse/2)
			} else {
				t.Novelty = max(t.Novelty-reuse, -maxReuse)
			}
			return
		}
	}
}

// Meter returns an owner's meter under a rule, which it adds if need be.
func (t *Table) Meter(rule *Rule, owner digest.ID) *Meter {
	id := rule.ID.With(owner)
	m := t.Meters[id]
	if m == nil {
		m = NewMeter(rule, owner)
		t.put(id, m)
	}
	return m
}

func (t *Table) put(id digest.ID, m *Meter) {
	if t.Meters == nil {
		t.Meters = make(map[digest.ID]*Meter)
	}
	t.Meters[id] = m
}

// Settle ends the flight of a request, except that it keeps its slots.
func (t *Table) Settle(debits []Debit, now instant.Time) { t.settle(debits, false, now) }

// Release gives back a request's slots.
func (t *Table) Release(debits []Debit, now instant.Time) { t.settle(debits, true, now) }

func (t *Table) settle(debits []Debit, slots bool, now instant.Time) {
	for _, d := range debits {
		if m := t.Meters[d.Meter]; m != nil && (m.Kind == Concurrent) == slots {
			m.Settle(d.N, now)
		}
	}
}

// Reweigh makes the slots of a request in flight count as weight.
func (t *Table) Reweigh(debits []Debit, weight int64) {
	for i, d := range debits {
		if m := t.Meters[d.Meter]; m != nil && m.Kind == Concurrent && d.N < weight {
			m.Flying += weight - d.N
			debits[i].N = weight
		}
	}
}

// Yield marks the meters that the server's reports stand in for.
func (t *Table) Yield(plan *Plan, c *Caller, cover Coverage) {
	for i := range plan.Rules {
		if m := t.Meters[c.MeterID(&plan.Rules[i])]; m != nil {
			m.Yielded = cover.Rules&(1<<i) != 0
		}
	}
}

// Blame pauses the profile's limit that explains a refusal, if any does. That is one that we have
// spent ourselves, or else the widest, since others can have spent that.
func (t *Table) Blame(plan *Plan, c *Caller, wait, jitter time.Duration, now instant.Time) {
	var blamed *Meter
	suspects := 0
	for i := range plan.Rules {
		rule := &plan.Rules[i]
		m := t.Meters[c.MeterID(rule)]
		if m == nil || !rule.Assumed || m.Yielded || !rule.Explains(wait) {
			continue
		}
		if suspects++; blamed == nil || blamed.Remaining(now) > 0 && (m.Remaining(now) == 0 || m.Scope > blamed.Scope) {
			blamed = m
		}
	}
	if blamed != nil {
		blamed.Pause.Extend(wait, jitter, now)
		blamed.Guessed = suspects > 1
	}
}

// Gap returns the longest time for each request among a caller's limits of fewer than n at once, or 0.
func (t *Table) Gap(plan *Plan, c *Caller, n int64) (gap time.Duration) {
	for i := range plan.Rules {
		if m := t.Meters[c.MeterID(&plan.Rules[i])]; m == nil {
			gap = max(gap, plan.Rules[i].Gap(n))
		} else if !m.Yielded {
			gap = max(gap, m.Gap(n))
		}
	}
	return gap
}

// Prune drops the meters that have been of no use since cutoff.
func (t *Table) Prune(cutoff, now instant.Time) {
	maps.DeleteFunc(t.Meters, func(_ digest.ID, m *Meter) bool { return m.Restricts(now) < cutoff })
}
