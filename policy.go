package politely

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/hosts"
	"github.com/politely-go/politely/internal/identity"
)

// A hostedProfile is a profile and the hosts that it was given for.
type hostedProfile struct {
	Profile
	hosts []hosts.Pattern
}

func newHostedProfile(p Profile, names []string) (hostedProfile, error) {
	// Programs rely on it that a host which matches nothing fails no request here.
	patterns, err := hosts.ParseLeniently(names)
	if err != nil {
		return hostedProfile{}, err
	}
	err = validate(p.Limits)
	if p.LimitsPath != "" && !strings.HasPrefix(p.LimitsPath, "/") {
		err = fmt.Errorf("LimitsPath %q does not start with a slash", p.LimitsPath)
	}
	if err != nil && p.Name != "" {
		err = fmt.Errorf("%s: %w", p.Name, err)
	}
	return hostedProfile{p, patterns}, err
}

// policies finds the policy for a host. It is safe for concurrent use.
type policies struct {
	limits []Limit
	// profiles starts with an empty one, for the hosts that no other covers. general is the last
	// that was given for no host in particular.
	profiles     []Profile
	profileHosts hosts.Table
	general      int
	// plain has a policy for each profile, for the hosts that no limit is On.
	plain []*policy

	// The policies of the others are made as they are met, since limits can overlap in many ways.
	// Those ways are bounded by the options, and not by the hosts.
	confined   [][]hosts.Pattern
	limitHosts hosts.Table
	mu         sync.RWMutex
	made       map[digest.ID]*policy
}

func newPolicies(limits []Limit, profiles []hostedProfile) *policies {
	ps := &policies{limits: limits, made: make(map[digest.ID]*policy)}
	ps.confine(limits)
	for i, p := range slices.Concat([]hostedProfile{{}}, profiles) {
		p.Limits = slices.Clone(p.Limits) // They are read later, when the caller may have reused them.
		ps.profiles = append(ps.profiles, p.Profile)
		ps.profileHosts.Add(i, p.hosts)
		if len(p.hosts) == 0 {
			ps.general = i
		}
		ps.confine(p.Limits)
		ps.plain = append(ps.plain, ps.compose(i, nil))
	}
	return ps
}

// confine enters the hosts of the limits that have some.
func (ps *policies) confine(limits []Limit) {
	for _, l := range limits {
		if len(l.hosts) > 0 {
			ps.limitHosts.Add(len(ps.confined), l.hosts)
			ps.confined = append(ps.confined, l.hosts)
		}
	}
}

// of returns the policy for a request's host.
func (ps *policies) of(req *http.Request) *policy {
	profile := max(ps.profileHosts.Last(req.URL), 0)
	if profile == 0 && ps.general > 0 && !strayed(req) {
		profile = ps.general
	}
	id := digest.Seed
	for list := range ps.limitHosts.Match(req.URL) {
		id = id.With(digest.ID(list + 1))
	}
	if id == digest.Seed {
		return ps.plain[profile]
	}

	id = id.With(digest.ID(profile))
	ps.mu.RLock()
	p := ps.made[id]
	ps.mu.RUnlock()
	if p == nil {
		p = ps.compose(profile, slices.Collect(ps.limitHosts.Match(req.URL)))
		ps.mu.Lock()
		ps.made[id] = p
		ps.mu.Unlock()
	}
	return p
}

// compose makes the policy for a host that has a profile, and is in the given lists of confined.
func (ps *policies) compose(profile int, lists []int) *policy {
	elsewhere := func(l Limit) bool {
		return len(l.hosts) > 0 && !slices.ContainsFunc(lists, func(i int) bool { return slices.Equal(ps.confined[i], l.hosts) })
	}
	p := ps.profiles[profile]
	p.Limits = slices.DeleteFunc(slices.Clone(p.Limits), elsewhere)
	return newPolicy(slices.DeleteFunc(slices.Clone(ps.limits), elsewhere), p)
}

// strayed reports whether redirects have led req away from the host that the caller named.
func strayed(req *http.Request) bool {
	first := req
	for first.Response != nil && first.Response.Request != nil && first.Response.Request != first {
		first = first.Response.Request
	}
	return first != req && identity.Host(first.URL) != identity.Host(req.URL)
}

// A policy is the declared limits for a host, sorted beforehand by whom they apply to.
type policy struct {
	Profile
	// All that is within scope shares a pacer, since one request must be charged to all of
	// its budgets or none. Limits of mixed scopes take the whole origin, as a key can be
	// used in several groups.
	scope, formerScope declared.Scope
	// plans has the plans for authenticated and for anonymous requests, by class. Those
	// for a class that no limit names are in other.
	plans map[string][2]*declared.Plan
	other [2]*declared.Plan
}

func newPolicy(limits []Limit, profile Profile) *policy {
	plans := func(class string) [2]*declared.Plan {
		return [2]*declared.Plan{newPlan(limits, profile.Limits, class, false), newPlan(limits, profile.Limits, class, true)}
	}
	p := &policy{Profile: profile, plans: make(map[string][2]*declared.Plan), other: plans("")}
	all := slices.Concat(limits, profile.Limits)
	p.scope, p.formerScope = commonScope(all), formerScope(all)
	for _, l := range all {
		for _, class := range l.classes {
			p.plans[class] = plans(class)
		}
	}
	return p
}

// commonScope returns the scope that all limits have, or the origin's if they differ.
func commonScope(limits []Limit) (scope declared.Scope) {
	for _, l := range limits {
		if scope = l.scope; scope != limits[0].scope {
			return declared.PerOrigin
		}
	}
	return scope
}

func newPlan(own, assumed []Limit, class string, anonymous bool) *declared.Plan {
	var rules []declared.Rule
	for i, l := range slices.Concat(assumed, own) {
		rule := l.rule(i < len(assumed))
		repeated := slices.ContainsFunc(rules, func(r declared.Rule) bool { return r.ID == rule.ID })
		if l.applies(class, anonymous) && !repeated {
			rules = append(rules, rule)
		}
	}
	return planOf(rules)
}

func planOf(rules []declared.Rule) *declared.Plan {
	plan := &declared.Plan{Rules: rules}
	for i := range plan.Rules {
		rule := &plan.Rules[i]
		if rule.Assumed && rule.Kind != declared.Concurrent && rule.Unit == "" && (plan.Lead == nil || rule.Scope < plan.Lead.Scope) {
			plan.Lead = rule
		}
	}
	return plan
}

func (p *policy) plan(class string, anonymous bool) *declared.Plan {
	plans := p.other
	if class != "" {
		if named, ok := p.plans[class]; ok {
			plans = named
		}
	}
	if anonymous {
		return plans[1]
	}
	return plans[0]
}
