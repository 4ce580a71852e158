package mock

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"time"
)

// An Algorithm is a way of counting requests against a limit. It also decides
// what the reset in a response means.
type Algorithm string

// The algorithms.
const (
	// FixedWindow opens a window at the first request. The reset is its end.
	FixedWindow Algorithm = "fixed-window"
	// ClockWindow has windows that start at multiples of their length on the
	// mock's clock. The reset is the window's end.
	ClockWindow Algorithm = "clock-window"
	// TokenBucket refills continuously. The reset is when it is full again.
	TokenBucket Algorithm = "token-bucket"
	// TokenBucketNext is a TokenBucket whose reset is when the next token comes.
	TokenBucketNext Algorithm = "token-bucket-next"
	// SlidingLog counts each request for one window's length. The reset is when
	// the oldest stops counting.
	SlidingLog Algorithm = "sliding-log"
	// SlidingCounter is a ClockWindow on which the previous window's count still
	// weighs, less and less, as in go-chi/httprate. The reset is the window's end.
	SlidingCounter Algorithm = "sliding-counter"
	// Concurrency caps the requests in flight. It has no reset.
	Concurrency Algorithm = "concurrency"
)

var rateAlgorithms = []Algorithm{FixedWindow, ClockWindow, TokenBucket, TokenBucketNext, SlidingLog, SlidingCounter}

func (a Algorithm) isBucket() bool { return a == TokenBucket || a == TokenBucketNext }

// A Rounding is how a [SlidingCounter] makes a whole number of its estimate.
type Rounding string

// The roundings.
const (
	// RoundNearest is what go-chi/httprate does.
	RoundNearest Rounding = "nearest"
	// RoundDown drops the fraction, which admits a request soonest.
	RoundDown Rounding = "down"
	// RoundUp admits a request only when the exact estimate has room for it.
	RoundUp Rounding = "up"
)

// A Scope says who shares one budget of a rule. Under every scope, anonymous
// requests are told apart by their IP address.
type Scope string

// The scopes.
const (
	// PerKey gives each credential a budget.
	PerKey Scope = "key"
	// PerUser gives each [Account.User] a budget.
	PerUser Scope = "user"
	// PerGroup gives each [Account.Group] a budget: a tenant, an org or a team.
	PerGroup Scope = "group"
	// PerIP gives each IP address a budget, whatever the credential.
	PerIP Scope = "ip"
)

// Unlimited switches a limit off, when it is the N of a [Rule] or a [Limit].
const Unlimited = -1

const unitRequests = "requests"

var unitPattern = regexp.MustCompile(`^[\w-]+$`)

// A Rule is one limit that a mock enforces. A request must fit every rule that
// applies to it, and is charged to all of them or none.
type Rule struct {
	// Name identifies the rule to a [Limit], and in dialects that send names. It
	// must be unique in its mock. The default is "default".
	Name string
	// Algorithm is how the rule counts. The default is FixedWindow.
	Algorithm Algorithm
	// N is how many units are allowed in Per, or in flight. It is required.
	N int
	// Per is the window, or the time in which a bucket gains N tokens. It is
	// required, except for Concurrency: there it is the idle time after which
	// requests in flight are forgotten, and the default is never.
	Per time.Duration
	// Burst is how many tokens a bucket holds. The default is N. Other algorithms
	// ignore it.
	Burst int
	// Scope says who shares a budget. The default is PerKey.
	Scope Scope
	// Classes confines the rule to requests of these classes; see [WithClass].
	// By default it applies to all.
	Classes []string
	// Unit names what is counted, in dialects that say. The default is "requests".
	Unit string
	// Cost returns how many units a request takes; less than 0 counts as 0. It
	// must be safe for concurrent use, and put back any of the body that it reads.
	// By default each request takes 1.
	Cost func(*http.Request) int
	// CountRefused charges refused requests too, which can put a bucket in debt by
	// up to its Burst. By default they are free.
	CountRefused bool
	// Block is how long a budget refuses everything once it has refused a request.
	// With CountRefused, each further refusal starts the block anew. The default is
	// no block.
	Block time.Duration
	// Divide gives each owner a budget for every part that it names, such as an
	// endpoint or a model; see [ByPath] and the like. [Limit.Part] sizes one part.
	// It must be safe for concurrent use, and put back any of the body that it
	// reads. By default an owner has one budget.
	Divide func(*http.Request) string
	// Hidden keeps the rule out of the budget headers, even when it refuses a
	// request. By default it is reported.
	Hidden bool
	// Lump is how many tokens a bucket gains at once, at even steps from the moment
	// that the mock is made. By default it refills continuously. Other algorithms
	// ignore it.
	Lump int
	// Rounding is that of a SlidingCounter. The default is RoundNearest.
	Rounding Rounding
}

func (r Rule) name() string { return cmp.Or(r.Name, "default") }

// An audience is the callers to whom a rule applies.
type audience int

const (
	everyone audience = iota
	anonymous
	authenticated
)

// A spec is a Rule with the further conditions that the vendors' pages need.
type spec struct {
	Rule
	audience audience
	onlyTier string         // "" for every tier
	tierN    map[string]int // N on the tiers where it differs

	// price takes the place of Cost in an LLM API.
	price func(*chat) (first, total int)
}

func specsOf(rules []Rule) []spec {
	specs := make([]spec, len(rules))
	for i, r := range rules {
		r.Classes = slices.Clone(r.Classes)
		specs[i].Rule = r
	}
	return specs
}

// A rule is a spec at work in one mock. Mock.mu guards all but the spec.
type rule struct {
	spec
	limits  map[target]Limit
	budgets map[budgetKey]*budget
	sweepAt int // the number of budgets at which to drop the idle ones
}

func (m *Mock) addRule(s spec) error {
	s.Name = s.name()
	s.Algorithm = cmp.Or(s.Algorithm, FixedWindow)
	s.Scope = cmp.Or(s.Scope, PerKey)
	s.Unit = cmp.Or(s.Unit, unitRequests)
	s.Rounding = cmp.Or(s.Rounding, RoundNearest)
	s.CountRefused = s.CountRefused || m.config.countRefused
	if err := s.validate(); err != nil {
		return err
	}
	if m.rule(s.Name) != nil {
		return errors.New("another rule has the same Name")
	}
	if s.Algorithm != Concurrency {
		s.Algorithm = cmp.Or(m.config.algorithm, s.Algorithm)
	}
	m.rules = append(m.rules, &rule{spec: s, limits: map[target]Limit{}, budgets: map[budgetKey]*budget{}})
	return nil
}

func (s *spec) validate() error {
	if s.Algorithm != Concurrency && s.Per == 0 {
		return errors.New("no Per is given: want the length of the window")
	}
	if !unitPattern.MatchString(s.Unit) {
		return fmt.Errorf("its Unit %q cannot be part of a header's name: want letters, digits, - and _", s.Unit)
	}
	if s.Block < 0 {
		return fmt.Errorf("negative Block, %v", s.Block)
	}
	if s.Lump < 0 {
		return fmt.Errorf("negative Lump, %d", s.Lump)
	}
	return cmp.Or(
		checkSize(s.N, s.Per, s.Burst),
		oneOf("Algorithm", s.Algorithm, append(slices.Clone(rateAlgorithms), Concurrency)),
		oneOf("Scope", s.Scope, []Scope{PerKey, PerUser, PerGroup, PerIP}),
		oneOf("Rounding", s.Rounding, []Rounding{RoundNearest, RoundDown, RoundUp}),
	)
}

// rule returns the rule of that name, or nil.
func (m *Mock) rule(name string) *rule {
	for _, r := range m.rules {
		if r.Name == name {
			return r
		}
	}
	return nil
}

func (s *spec) appliesTo(c *caller, class string) bool {
	switch {
	case s.audience == anonymous && !c.anonymous(),
		s.audience == authenticated && c.anonymous(),
		s.onlyTier != "" && s.onlyTier != c.Tier:
		return false
	}
	return len(s.Classes) == 0 || slices.Contains(s.Classes, class)
}

func (s *spec) cost(r *http.Request) int {
	if s.Cost == nil {
		return 1
	}
	return max(s.Cost(r), 0)
}

func (s *spec) part(r *http.Request) string {
	if s.Divide == nil {
		return ""
	}
	return s.Divide(r)
}

// oneOf returns an error that lists the choices, unless got is among them.
func oneOf[T ~string](what string, got T, choices []T) error {
	switch {
	case slices.Contains(choices, got):
		return nil
	case len(choices) == 0:
		return fmt.Errorf("unknown %s %q: this API has none", what, got)
	}
	return fmt.Errorf("unknown %s %q: want one of %q", what, got, choices)
}
