package politely

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/politely-go/politely/internal/queue"
)

// An Option configures a [Transport]. Of two that set the same thing the later wins,
// unless its description says that they add up.
type Option func(*config)

type config struct {
	err error

	profiles            []hostedProfile
	limits              []Limit
	sets                hostSets
	agent               string // whose Crawl-delay to obey, if any
	key, group, class   func(*http.Request) string
	cost                func(*http.Request) map[string]int64
	parse               func(*http.Response, time.Time) Report
	reserve, lowReserve float64
	even, unpaced       bool

	maxRetries     int
	maxWait        time.Duration
	attemptTimeout time.Duration
	idleTimeout    time.Duration
	queueCap       *queue.Cap
	passthrough    bool
	refusalStatus  []int

	hooks []func(context.Context, Event)

	store         Store
	storeTimeout  time.Duration
	storeRequired bool
	fleetSize     int
}

// reject records that an option is invalid, if problem is not nil.
func (c *config) reject(option string, problem error) {
	if problem != nil {
		c.err = errors.Join(c.err, fmt.Errorf("politely: invalid option %s: %w", option, problem))
	}
}

func notNegative[N int | int64 | time.Duration](n N) error {
	if n < 0 {
		return fmt.Errorf("%v is negative", n)
	}
	return nil
}

func notNil(isNil bool) error {
	if isNil {
		return errors.New("its argument is nil")
	}
	return nil
}

func validShare(share float64) error {
	if share >= 0 && share < 1 {
		return nil
	}
	return fmt.Errorf("%v is not at least 0 and less than 1", share)
}

// WithProfile declares an API's limits beforehand, for the given hosts. What the server
// reports overrides them. By default there is no profile, and limits are learned.
//
// Hosts are written as for [Limit.On]. With no hosts, the profile covers every host that
// the caller names and no other profile does, but not another host that a redirect leads
// to. Profiles for different hosts add up.
func WithProfile(p Profile, hosts ...string) Option {
	return func(c *config) {
		hosted, err := newHostedProfile(p, hosts)
		c.reject("WithProfile", err)
		c.profiles = append(c.profiles, hosted)
	}
}

// WithLimits sets ceilings of your own, on every origin or those that they are [Limit.On].
// Nothing that a server says raises them. Several calls add up. By default there are none.
func WithLimits(limits ...Limit) Option {
	return func(c *config) {
		c.reject("WithLimits", validate(limits))
		c.limits = append(c.limits, limits...)
	}
}

// WithKeyFunc says whose budgets a request draws on: requests with the same key share
// them. Use it when tokens rotate, or several belong to one user. The key is only kept
// as a hash.
//
// By default, and where key returns "", it is the request's credential: its Authorization
// header, or a header or query parameter with a name such as X-API-Key or access_token.
// A request with no key is anonymous. key must be safe for concurrent use.
func WithKeyFunc(key func(*http.Request) string) Option {
	return func(c *config) {
		c.reject("WithKeyFunc", notNil(key == nil))
		c.key = key
	}
}

// WithGroupFunc says which tenant, org or team a request belongs to, for limits that are
// [Limit.PerGroup]. By default all are in one group. group must be safe for concurrent use.
func WithGroupFunc(group func(*http.Request) string) Option {
	return func(c *config) {
		c.reject("WithGroupFunc", notNil(group == nil))
		c.group = group
	}
}

// WithClassFunc names a request's class, for limits that are [Limit.For] some classes. It
// ranks below [ContextWithClass]. By default, and where class returns "", the profile
// decides. class must be safe for concurrent use.
func WithClassFunc(class func(*http.Request) string) Option {
	return func(c *config) {
		c.reject("WithClassFunc", notNil(class == nil))
		c.class = class
	}
}

// WithCostFunc says what a request takes of the budgets in each unit, as [Bucket.Unit] spells it.
// For a unit that both name, [ContextWithCost] outranks it. A negative cost fails the request. By
// default, and for a unit that cost leaves out, a request takes 1 of "requests" and its cost in other
// units is learned.
//
// cost is called once for a request, however often that is sent. It must be safe for concurrent
// use, and may read the body only through GetBody.
func WithCostFunc(cost func(*http.Request) map[string]int64) Option {
	return func(c *config) {
		c.reject("WithCostFunc", notNil(cost == nil))
		c.cost = cost
	}
}

// WithParser replaces [Parse] as the reader of responses, and so also decides what is a
// refusal. parse can call Parse and amend its report. It may read the first 64 KiB of
// the body, which the caller still gets whole. It must be safe for concurrent use.
func WithParser(parse func(resp *http.Response, now time.Time) Report) Option {
	return func(c *config) {
		c.reject("WithParser", notNil(parse == nil))
		c.parse = parse
	}
}

// WithEvenPacing spreads what remains of each budget over its window, and obeys
// X-RateLimit-Interval. By default a request that the server would take is not delayed.
func WithEvenPacing() Option { return func(c *config) { c.even = true } }

// WithoutPacing sends every request at once, ignoring all limits, and leaves only the
// retries and the wait that a redirect asks for. By default requests are paced.
func WithoutPacing() Option { return func(c *config) { c.unpaced = true } }

// WithReserve leaves a share of each budget unspent, for other programs on the same key.
// The share is at least 0, which is the default, and less than 1.
func WithReserve(share float64) Option {
	return func(c *config) {
		c.reject("WithReserve", validShare(share))
		c.reserve = share
	}
}

// WithLowPriorityReserve is as [WithReserve], for requests of [PriorityLow] only, so that
// more urgent ones find room at once. The greater of the two applies. The default is 0.
func WithLowPriorityReserve(share float64) Option {
	return func(c *config) {
		c.reject("WithLowPriorityReserve", validShare(share))
		c.lowReserve = share
	}
}

// WithMaxRetries sets how often a request is sent again after a refusal or a transient
// failure. The default is 3, and 0 leaves retrying to the caller. Three or more together outlast
// a limit's window: a minute, unless the refusal names a longer one.
func WithMaxRetries(n int) Option {
	return func(c *config) {
		c.reject("WithMaxRetries", notNegative(n))
		c.maxRetries = n
	}
}

// WithMaxWait limits all the waiting of one request: for its turn, and between attempts.
// A request fails as soon as it is known that this, or its deadline, is too little. The
// default is 90 minutes, and 0 never waits.
func WithMaxWait(d time.Duration) Option {
	return func(c *config) {
		c.reject("WithMaxWait", notNegative(d))
		c.maxWait = d
	}
}

// WithMaxQueue sheds load: while n requests wait for their turn at one origin, whatever their
// credentials, another that would have to wait fails at once with a [*RateLimitError]. A retry
// counts, but is never shed. A request that only waits for a host's first answer does not count
// until that shows a limit. With 0 no new request waits for a budget. By default there is no cap.
//
// Each transport counts its own requests, also where it has a store.
func WithMaxQueue(n int) Option {
	return func(c *config) {
		c.reject("WithMaxQueue", notNegative(n))
		c.queueCap = queue.NewCap(n)
	}
}

// WithAttemptTimeout limits each attempt, from its sending to the end of its response's
// body. Unlike [http.Client.Timeout], it does not count waiting. An attempt that times out
// before its response is a transient failure. The default is 0, for no limit.
//
// It cuts a long download or stream short. To end only those that stall, use [WithIdleTimeout].
func WithAttemptTimeout(d time.Duration) Option {
	return func(c *config) {
		c.reject("WithAttemptTimeout", notNegative(d))
		c.attemptTimeout = d
	}
}

// WithPassthrough returns the last refusal as a response, for SDKs that read refusals
// themselves. A request that was never sent still fails with a [*RateLimitError], as by
// default every refused one does.
func WithPassthrough() Option { return func(c *config) { c.passthrough = true } }

// WithHook has hook called for every [Event], with the context of the request concerned.
// Several hooks add up. By default there is none.
//
// hook must be safe for concurrent use, and delays its request for as long as it runs. No
// lock or turn is held meanwhile, so it may use the transport.
func WithHook(hook func(context.Context, Event)) Option {
	return func(c *config) {
		c.reject("WithHook", notNil(hook == nil))
		c.hooks = append(c.hooks, hook)
	}
}

// WithLogger logs each [Event]: warnings, giving up and trouble with the store at the level Warn;
// waits of a second or more, retries, learned limits and the store's recovery at Info; and the rest
// at Debug. Requests that wait for the same thing share one line. By default nothing is printed,
// not even a warning.
func WithLogger(logger *slog.Logger) Option {
	return func(c *config) {
		c.reject("WithLogger", notNil(logger == nil))
		c.hooks = append(c.hooks, (&eventLog{logger: logger, sets: &c.sets}).hook)
	}
}
