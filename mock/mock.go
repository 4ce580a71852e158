// Package mock plays the server side of rate-limited APIs, for tests.
//
// Pick an [API]: one of [WarmHub], [Hivelocity], [Cloudsmith], [ManagedDev] and
// [Kataven], or [Generic] with rules and a dialect of your own. [NewServer]
// serves it on loopback. [New] returns a [Mock], which is an [http.Handler] and
// an in-memory [http.RoundTripper] that works inside testing/synctest.
//
// [OpenAI] and [Anthropic] play an [LLM], which charges by the token and can stream.
// A [Fault] adds outages and stray failures, and [WithLimitAt] a limit that changes.
//
// With no set-up, any path answers 200 within the limit, and any Authorization
// or X-API-Key value is a valid credential with a user and a group of its own.
//
// The package imports nothing of the client, so that the two cannot share a
// mistake.
package mock

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// A Mock enforces the limits of one API. All the ways of reaching it draw on the
// same budgets. It is safe for concurrent use, and owns no goroutine.
type Mock struct {
	// These do not change after New.
	api     API
	config  config
	rules   []*rule
	classes []string
	started time.Time // carries the monotonic reading that the clock runs on
	opened  time.Time // the same moment on the mock's clock

	mu           sync.Mutex
	advanced     time.Duration
	random       *rand.Rand
	serviceTimes *rand.Rand
	luck         *rand.Rand
	faults       []*fault
	changes      []change // those still to come, the soonest first
	nextNode     int
	counts       Counts
	inFlight     int
	held         []*visit // oldest first
	round        uint64   // counts the passes over held
	wake         *time.Timer
}

// Counts are a mock's totals since it was made.
type Counts struct {
	// Accepted is the number of requests that fitted their limits.
	Accepted int
	// Refused is the number of requests that got a rate-limit response.
	Refused int
	// PeakInFlight is the most accepted requests that were unanswered at once.
	PeakInFlight int
	// Others is what the [Spender] has taken, summed over all budgets.
	Others int
}

// New returns a mock of api, with every budget full. The error names the rule or
// option that is not valid.
func New(api API, opts ...Option) (*Mock, error) {
	m := &Mock{api: api, config: config{nodes: 1}, started: time.Now()}
	for _, opt := range opts {
		opt(&m.config)
	}
	m.opened = m.started.Round(0).Add(m.config.skew)
	m.random = rand.New(rand.NewPCG(m.config.seed, latencyStream))
	m.serviceTimes = rand.New(rand.NewPCG(m.config.seed, serviceStream))
	m.luck = rand.New(rand.NewPCG(m.config.seed, faultStream))
	if err := m.configure(); err != nil {
		return nil, fmt.Errorf("mock: %w", err)
	}
	return m, nil
}

func (m *Mock) configure() error {
	if m.api.respond == nil {
		return errors.New("the zero API is not usable: call Generic, or an API's function such as Kataven")
	}
	if err := errors.Join(m.api.err, m.config.validate()); err != nil {
		return err
	}
	for _, s := range slices.Concat(m.api.rules, specsOf(m.config.rules)) {
		if err := m.addRule(s); err != nil {
			return fmt.Errorf("rule %q: %w", s.name(), err)
		}
	}
	for _, l := range m.config.limits {
		if err := m.checkLimit(l); err != nil {
			return err
		}
		m.setLimitLocked(l, m.opened)
	}
	if err := m.planChanges(); err != nil {
		return fmt.Errorf("WithLimitAt: %w", err)
	}
	for _, f := range m.config.faults {
		if err := m.addFaultLocked(f, m.opened); err != nil {
			return err
		}
	}
	m.classes = m.knownClasses()
	return m.checkAccounts()
}

// Counts returns the totals so far.
func (m *Mock) Counts() Counts {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.config.spender != nil {
		// The spender acts only when a budget is looked at.
		now := m.nowLocked()
		for _, r := range m.rules {
			for _, b := range r.budgets {
				b.advance(now)
			}
		}
	}
	return m.counts
}

// Advance moves the mock's clock forward by d, as if that time had passed:
// windows end, buckets refill, and the Date header moves too. It panics if d is
// negative. The client's clock stays put, so to test a client that waits, use
// testing/synctest instead.
func (m *Mock) Advance(d time.Duration) {
	if d < 0 {
		panic(fmt.Sprintf("mock: Advance(%v): the clock cannot go back; use WithSkew for a slow clock", d))
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advanced += d
	m.dispatchLocked()
}

// nowLocked reads the mock's clock, which never goes back. It first changes the limits
// that were due to, so that no budget passes that moment at its old size.
func (m *Mock) nowLocked() time.Time {
	age := time.Since(m.started) + m.advanced
	for ; len(m.changes) > 0 && m.changes[0].after <= age; m.changes = m.changes[1:] {
		m.setLimitLocked(m.changes[0].limit, m.opened.Add(m.changes[0].after))
	}
	return m.opened.Add(age)
}
