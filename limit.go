package politely

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	hostlist "github.com/politely-go/politely/internal/hosts"
	"github.com/politely-go/politely/internal/policy"
)

// A Limit is a budget that is known beforehand. Make one with [FixedWindow], [TokenBucket]
// or [Concurrent]; the zero value is invalid.
//
// By default there is one such budget for each origin and credential, and it applies to
// all requests. The methods return a copy that differs in that, and can be chained:
//
//	politely.TokenBucket(600, time.Minute, 600).PerGroup().For("commit")
type Limit struct {
	size    declared.Size
	name    string
	scope   declared.Scope
	classes []string
	callers policy.Callers
	// hosts are those that it is On, unless badHosts says why they cannot be.
	hosts    []hostlist.Pattern
	badHosts error
}

// FixedWindow allows n requests in any span of per. It is safe wherever the server's
// window starts, and against a sliding log or a token bucket of the same size.
//
// per needs its unit, as in 60*time.Second. One under a microsecond draws an [EventWarning].
func FixedWindow(n int, per time.Duration) Limit {
	return Limit{size: declared.Size{Kind: declared.Window, N: int64(n), Per: per}}
}

// TokenBucket allows burst requests at once, and gains room for n more in each per.
//
// The server may count a request at any moment until its response, so its token starts to
// come back only then. For the full rate, burst must cover the requests in flight.
func TokenBucket(n int, per time.Duration, burst int) Limit {
	return Limit{size: declared.Size{Kind: declared.Bucket, N: int64(n), Per: per, Burst: int64(burst)}}
}

// Concurrent allows n requests in flight. A request is in flight until its response's
// body is read to the end or closed, or its context ends.
func Concurrent(n int) Limit {
	return Limit{size: declared.Size{Kind: declared.Concurrent, N: int64(n)}}
}

// PerOrigin makes all credentials share the budget, as they do under a limit per IP address.
func (l Limit) PerOrigin() Limit {
	l.scope = declared.PerOrigin
	return l
}

// PerGroup makes the credentials of a tenant, org or team share the budget. See [WithGroupFunc].
func (l Limit) PerGroup() Limit {
	l.scope = declared.PerGroup
	return l
}

// For confines the limit to requests of the given classes, which share the one budget. See
// [ContextWithClass] and [WithClassFunc].
func (l Limit) For(classes ...string) Limit {
	l.classes = slices.Clone(classes)
	return l
}

// On confines the limit to the given hosts. Each still has a budget of its own, unless
// [WithSharedHosts] counts them as one. By default a limit applies to every host.
//
// A host is a name or a URL, in any letter case, with a port if only that one is meant.
// "*.example.com" covers example.com and all beneath it.
func (l Limit) On(hosts ...string) Limit {
	l.hosts, l.badHosts = hostlist.Parse(hosts)
	return l
}

// Anonymous confines the limit to requests without a credential.
func (l Limit) Anonymous() Limit {
	l.callers = policy.Anonymous
	return l
}

// Authenticated confines the limit to requests with a credential.
func (l Limit) Authenticated() Limit {
	l.callers = policy.Authenticated
	return l
}

// In makes the limit count a unit such as "tokens", as [Bucket.Unit] spells it. [ContextWithCost]
// or [WithCostFunc] says how much of it a request takes. Otherwise that is 1, except that a call to a
// language model takes a token for every four bytes of its prompt, and its cap on output.
//
// By default a limit counts "requests", and one that is [Concurrent] can count nothing else.
func (l Limit) In(unit string) Limit {
	if l.size.Unit = unit; unit == dialect.Requests {
		l.size.Unit = ""
	}
	return l
}

// Named gives the limit a name for snapshots, events and errors. By default it has none.
func (l Limit) Named(name string) Limit {
	l.name = name
	return l
}

// rule returns the limit as the mirror enforces it. Its ID depends on nothing but the
// limit, so that processes that declare the same limit share its budget.
func (l Limit) rule(assumed bool) declared.Rule {
	s := l.size
	id := digest.Seed.Text(fmt.Sprintf("%d %d %d %d %d %d %t %q %q",
		s.Kind, s.N, s.Per, s.Burst, l.scope, l.callers, assumed, l.name, l.classes))
	for _, host := range l.hosts {
		id = id.Text(host.String())
	}
	if l.size.Unit != "" {
		id = id.Text("in " + l.size.Unit)
	}
	// Beyond these a limit is as good as none or for ever, and sums could overflow.
	s.N, s.Burst, s.Per = min(s.N, 1<<50), min(s.Burst, math.MaxInt32), min(s.Per, 10*365*24*time.Hour)
	return declared.Rule{Size: s, ID: id, Name: l.name, Scope: l.scope, Assumed: assumed}
}

// declare returns limits as policies take them. assumed says that they are a profile's.
func declare(limits []Limit, assumed bool) (all []policy.Limit) {
	for _, l := range limits {
		all = append(all, policy.Limit{Rule: l.rule(assumed), Classes: l.classes, Hosts: l.hosts, Callers: l.callers})
	}
	return all
}

// crawlRule returns a site's Crawl-delay as a rule.
func crawlRule(delay time.Duration) declared.Rule {
	return FixedWindow(1, delay).PerOrigin().Named("Crawl-delay").rule(false)
}

func validate(limits []Limit) error {
	for i, l := range limits {
		if err := l.validate(); err != nil {
			return fmt.Errorf("limit %d: %w", i+1, err)
		}
	}
	return nil
}

func (l Limit) validate() error {
	s := l.size
	err, maker := validCount("n", s.N), "Concurrent"
	switch s.Kind {
	case declared.Window:
		maker = "FixedWindow"
	case declared.Bucket:
		maker = "TokenBucket"
		if err == nil {
			err = validCount("burst", s.Burst)
		}
	case declared.Concurrent:
	default:
		return errors.New("it was not made by FixedWindow, TokenBucket or Concurrent")
	}
	if err == nil && s.Kind != declared.Concurrent && s.Per <= 0 {
		err = fmt.Errorf("per is %v, and must be positive", s.Per)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", maker, err)
	}
	if l.size.Unit != "" && s.Kind == declared.Concurrent {
		return fmt.Errorf("In: a Concurrent limit counts requests, not %q", l.size.Unit)
	}
	if l.badHosts != nil {
		return fmt.Errorf("On: %w", l.badHosts)
	}
	return nil
}

// unitlessPeriod returns advice on the first limit whose period seems to lack its unit, or nil.
// Such a limit holds nothing back, but it is valid, so it cannot fail requests.
func unitlessPeriod(limits []Limit) error {
	for _, l := range limits {
		if s := l.size; s.Per > 0 && s.Per < time.Microsecond {
			return fmt.Errorf("a limit of %d in %v limits nothing: for seconds, write its period as %d*time.Second", s.N, s.Per, s.Per)
		}
	}
	return nil
}

func validCount[N int | int64](name string, n N) error {
	if n < 1 {
		return fmt.Errorf("%s is %d, and must be at least 1", name, n)
	}
	return nil
}

// A Profile is what is known of an API beforehand. Package profile has some, and you can
// write your own. The zero value declares nothing.
type Profile struct {
	// Name names the API in errors. The default is none.
	Name string
	// Limits hold until the server reports otherwise. A budget in its headers replaces the
	// limit with the same window, or else the first of the narrowest scope that applies to
	// the request, and is shared as widely as that one.
	Limits []Limit
	// Classify names the class of a request that the user has not. It must be safe for
	// concurrent use. By default such a request has no class.
	Classify func(*http.Request) string
	// LimitsPath is the path of an endpoint that [Transport.FetchLimits] can read. It is
	// then called with each credential at first contact, and again when its figures are
	// five minutes old. By default nothing is called.
	LimitsPath string
}

// declare returns the profile as policies take it, for the given hosts.
func (p Profile) declare(hosts []string) (policy.Profile, error) {
	// Programs rely on it that a host which matches nothing fails no request here.
	patterns, err := hostlist.ParseLeniently(hosts)
	if err != nil {
		return policy.Profile{}, err
	}
	err = validate(p.Limits)
	if p.LimitsPath != "" && !strings.HasPrefix(p.LimitsPath, "/") {
		err = fmt.Errorf("LimitsPath %q does not start with a slash", p.LimitsPath)
	}
	if err != nil && p.Name != "" {
		err = fmt.Errorf("%s: %w", p.Name, err)
	}
	return policy.Profile{Hosts: patterns, Limits: declare(p.Limits, true), Classify: p.Classify, LimitsPath: p.LimitsPath}, err
}
