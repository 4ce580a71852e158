package politely

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"
	"unicode"

	hostlist "github.com/politely-go/politely/internal/hosts"
	"github.com/politely-go/politely/internal/queue"
	"github.com/politely-go/politely/internal/robots"
)

// These are the options that say which budgets a request draws on, and how it waits for them.

// WithProfile declares an API's limits beforehand, for the given hosts. What the server
// reports overrides them. By default there is no profile, and limits are learned.
//
// Hosts are written as for [Limit.On]. With no hosts, the profile covers every host that
// the caller names and no other profile does, but not another host that a redirect leads
// to. Profiles for different hosts add up.
func WithProfile(p Profile, hosts ...string) Option {
	return func(c *config) {
		declared, err := p.declare(hosts)
		c.reject("WithProfile", err)
		c.profiles, c.advice = append(c.profiles, declared), cmp.Or(c.advice, unitlessPeriod(p.Limits))
	}
}

// WithLimits sets ceilings of your own, on every origin or those that they are [Limit.On].
// Nothing that a server says raises them. Several calls add up. By default there are none.
func WithLimits(limits ...Limit) Option {
	return func(c *config) {
		c.reject("WithLimits", validate(limits))
		c.limits, c.advice = append(c.limits, declare(limits, false)...), cmp.Or(c.advice, unitlessPeriod(limits))
	}
}

// WithSharedHosts counts the given hosts as one origin, whatever their scheme, for declared and
// learned budgets alike. Use it where one limiter stands before many names. Hosts are written as
// for [Limit.On]. By default each scheme, host and port is an origin of its own.
//
// Each call makes one set, and a host that several cover is in the last. Processes with one
// store share the budgets of a set if they list the same hosts, in any order.
func WithSharedHosts(hosts ...string) Option {
	patterns, err := hostlist.Parse(hosts)
	return func(c *config) {
		c.reject("WithSharedHosts", err)
		c.loop.Requests.Sets.Add(patterns)
	}
}

// WithCrawlDelay obeys the Crawl-delay that each origin's robots.txt gives for agent, or for "*" if
// no group names agent: that long passes between one request's answer and the next request, whatever
// their credentials. agent is your crawler's name, or its whole User-Agent, of which any product token
// counts. By default robots.txt is not read. Obeying Disallow is left to you in either case.
//
// The file is fetched before the first request to an origin, and kept for a day. That fetch is
// paced as an anonymous request, follows up to five redirects, and has no header, cookie or
// context value of yours; agent is its User-Agent. Its first 500 KiB are read. A file that is absent
// or HTML means no delay. If the fetch fails or takes five seconds, any earlier delay stands.
func WithCrawlDelay(agent string) Option {
	return func(c *config) {
		if robots.Name(agent) == "" || strings.ContainsFunc(agent, unicode.IsControl) {
			c.reject("WithCrawlDelay", fmt.Errorf("%q is not the name of a crawler", agent))
		}
		c.agent = agent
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
		c.loop.Requests.Key = key
	}
}

// WithGroupFunc says which tenant, org or team a request belongs to, for limits that are
// [Limit.PerGroup]. By default all are in one group. group must be safe for concurrent use.
func WithGroupFunc(group func(*http.Request) string) Option {
	return func(c *config) {
		c.reject("WithGroupFunc", notNil(group == nil))
		c.loop.Requests.Group = group
	}
}

// WithClassFunc names a request's class, for limits that are [Limit.For] some classes. It
// ranks below [ContextWithClass]. By default, and where class returns "", the profile
// decides. class must be safe for concurrent use.
func WithClassFunc(class func(*http.Request) string) Option {
	return func(c *config) {
		c.reject("WithClassFunc", notNil(class == nil))
		c.loop.Requests.Class = class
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
		c.loop.Requests.Cost = cost
	}
}

// WithEvenPacing spreads what remains of each budget over its window, and obeys
// X-RateLimit-Interval. By default a request that the server would take is not delayed.
func WithEvenPacing() Option { return func(c *config) { c.loop.Requests.Even = true } }

// WithoutPacing sends every request at once, ignoring all limits, and leaves only the
// retries and the wait that a redirect asks for. By default requests are paced.
func WithoutPacing() Option { return func(c *config) { c.loop.Unpaced = true } }

// WithReserve leaves a share of each budget unspent, for other programs on the same key.
// The share is at least 0, which is the default, and less than 1.
func WithReserve(share float64) Option {
	return func(c *config) {
		c.reject("WithReserve", validShare(share))
		c.loop.Requests.Reserve = share
	}
}

// WithLowPriorityReserve is as [WithReserve], for requests of [PriorityLow] only, so that
// more urgent ones find room at once. The greater of the two applies. The default is 0.
func WithLowPriorityReserve(share float64) Option {
	return func(c *config) {
		c.reject("WithLowPriorityReserve", validShare(share))
		c.loop.Requests.LowReserve = share
	}
}

// WithMaxWait limits all the waiting of one request: for its turn, and between attempts.
// A request fails as soon as it is known that this, or its deadline, is too little. The
// default is 90 minutes, and 0 never waits for a budget.
//
// However short d is, a burst does not flood a host whose limit is unknown: eight requests go, and
// the rest wait up to five seconds for the first answer.
func WithMaxWait(d time.Duration) Option {
	return func(c *config) {
		c.reject("WithMaxWait", notNegative(d))
		c.loop.MaxWait = d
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
		c.loop.QueueCap = queue.NewCap(n)
	}
}
