package mock

import (
	"fmt"
	"net/http"
	"time"
)

// An Option configures a mock. [New] reports the ones that are not valid.
type Option func(*config)

type config struct {
	rules        []Rule
	limits       []Limit
	changes      []change
	faults       []Fault
	algorithm    Algorithm
	countRefused bool
	spent        float64
	nodes        int

	tier     string
	accounts map[string]Account
	classify func(*http.Request) string

	minLatency, maxLatency time.Duration
	service                time.Duration
	skew                   time.Duration
	seed                   uint64
	spender                *Spender
	hold                   bool
}

func (c *config) validate() error {
	if c.minLatency < 0 || c.maxLatency < c.minLatency {
		return fmt.Errorf("WithLatency(%v, %v): want 0 <= least <= most", c.minLatency, c.maxLatency)
	}
	if c.service < 0 {
		return fmt.Errorf("WithServiceTime(%v): want 0 or more", c.service)
	}
	if c.nodes < 1 {
		return fmt.Errorf("WithNodes(%d): want at least 1", c.nodes)
	}
	// These two are written so that NaN fails too.
	if !(c.spent >= 0) || c.spent > 1 {
		return fmt.Errorf("WithSpent(%v): want a share from 0 to 1", c.spent)
	}
	if s := c.spender; s != nil && (!(s.Share > 0) || s.Share >= 1) {
		return fmt.Errorf("WithSpender: Share is %v, want more than 0 and less than 1", s.Share)
	}
	if c.algorithm != "" {
		if err := oneOf("algorithm", c.algorithm, rateAlgorithms); err != nil {
			return fmt.Errorf("WithAlgorithm: %w", err)
		}
	}
	if _, ok := c.accounts[""]; ok {
		return fmt.Errorf("WithAccount: the key of %+v is empty", c.accounts[""])
	}
	return nil
}

// WithLimit changes the size of one of the API's rules from the start. It may be
// given many times. [Mock.SetLimit] does the same mid-run.
func WithLimit(l Limit) Option {
	return func(c *config) { c.limits = append(c.limits, l) }
}

// WithLimitAt changes the size of one of the API's rules once the mock's clock has run
// for so long, as [Mock.SetLimit] would then. It may be given many times.
func WithLimitAt(after time.Duration, l Limit) Option {
	return func(c *config) { c.changes = append(c.changes, change{after, l}) }
}

// WithRules adds rules to the API's own, such as the limit of one endpoint.
func WithRules(rules ...Rule) Option {
	return func(c *config) { c.rules = append(c.rules, rules...) }
}

// WithAlgorithm makes every rule but a concurrency cap count by a, for pages
// that allow more than one reading. By default each rule has its own algorithm.
func WithAlgorithm(a Algorithm) Option {
	return func(c *config) { c.algorithm = a }
}

// WithCountRefused sets [Rule.CountRefused] on every rule, so that rapid retries
// extend the wait. Of the five APIs, only Kataven counts refusals by default.
func WithCountRefused() Option {
	return func(c *config) { c.countRefused = true }
}

// WithTier sets the tier of every credential whose [Account] names none: one of
// the API's, or one that a [Limit] defines. The default is the API's lowest.
func WithTier(tier string) Option {
	return func(c *config) { c.tier = tier }
}

// WithAccount says whose credential key is, so that keys can share budgets. By
// default a key shares nothing but its IP address.
func WithAccount(key string, a Account) Option {
	return func(c *config) {
		if c.accounts == nil {
			c.accounts = make(map[string]Account)
		}
		c.accounts[key] = a
	}
}

// WithClass names the class of each request that has no [ClassHeader]. Where
// classify returns "", and by default, the API goes by the request's method.
// classify must be safe for concurrent use.
func WithClass(classify func(*http.Request) string) Option {
	return func(c *config) { c.classify = classify }
}

// WithLatency makes each request take a random time from least to most. The
// request is counted at a random point of that time, so that both requests and
// responses overtake each other, and is in flight from that point on. The default
// is no latency.
func WithLatency(least, most time.Duration) Option {
	return func(c *config) { c.minLatency, c.maxLatency = least, most }
}

// WithServiceTime makes answers slow: once a request has been counted and accepted,
// its answer takes a random time with that median and a long tail. One in a hundred
// takes four times as long. The budget headers are as of the count, and Date as of
// the answer. Refusals stay quick. The default is no time.
func WithServiceTime(median time.Duration) Option {
	return func(c *config) { c.service = median }
}

// WithNodes deals requests in turn to n nodes, each of which counts by itself and
// allows the whole of every limit. The default is 1.
func WithNodes(n int) Option {
	return func(c *config) { c.nodes = n }
}

// WithSpent spends a share, from 0 to 1, of every budget but a concurrency cap at
// the moment that the mock is made. The default is 0.
func WithSpent(share float64) Option {
	return func(c *config) { c.spent = share }
}

// WithSkew sets the mock's clock ahead by d, or behind if d is negative. Date,
// absolute resets and windows on the clock all follow it. The default is 0.
func WithSkew(d time.Duration) Option {
	return func(c *config) { c.skew = d }
}

// WithSeed seeds the latencies, the service times, a random [Spender] and each [Fault.Share].
// The default is 0.
func WithSeed(seed uint64) Option {
	return func(c *config) { c.seed = seed }
}

// WithSpender has someone else spend from every budget but a concurrency cap. By
// default nobody does.
func WithSpender(s Spender) Option {
	return func(c *config) { c.spender = &s }
}

// WithHold makes the mock hold each request until it fits, where by default it
// would refuse it. A job's time against such a mock is that of a client that
// knows everything, which is the yardstick for a real one.
//
// Requests that wait for the same budget go in order of arrival, after the
// [Spender], and do not hold up those that need other budgets. Only a request
// that costs more than a whole budget is still refused. A call to an [LLM] waits
// until there is room for the most that it will have paid.
func WithHold() Option {
	return func(c *config) { c.hold = true }
}
