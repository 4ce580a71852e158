// Package policy says which of the limits that were declared beforehand apply to a request: by its
// host, its class, and whether it has a credential.
package policy

import (
	"net/http"
	"slices"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/hosts"
)

// A Limit is a rule, and the requests that it applies to.
type Limit struct {
	declared.Rule
	// Classes and Hosts confine it, unless they are empty.
	Classes []string
	Hosts   []hosts.Pattern
	Callers Callers
}

// Callers says which requests a limit applies to, by whether they have a credential.
type Callers uint8

// The callers. Their numbers are part of the IDs of stored rules.
const (
	Everyone Callers = iota
	Anonymous
	Authenticated
)

func (l *Limit) applies(class string, anonymous bool) bool {
	if l.Callers != Everyone && anonymous != (l.Callers == Anonymous) {
		return false
	}
	return len(l.Classes) == 0 || slices.Contains(l.Classes, class)
}

// A Profile is what is assumed of an API until its server says otherwise.
type Profile struct {
	// Hosts are those that it covers. With none, it covers all that the caller names.
	Hosts  []hosts.Pattern
	Limits []Limit
	// Classify, if not nil, names a request's class. LimitsPath is the API's limits endpoint, if any.
	Classify   func(*http.Request) string
	LimitsPath string
}

// A Policy is the declared limits of a host, sorted beforehand by whom they apply to.
type Policy struct {
	Profile
	// All that is within Scope shares a pacer, since one request must be charged to all of its
	// budgets or none. Limits of mixed scopes take the whole origin, as a key can be used in several
	// groups.
	Scope declared.Scope
	// FormerScope is how widely format 1 shared a key. It had no limits that were confined to hosts.
	FormerScope declared.Scope

	// byClass has the plans of the classes that a limit names, and other those of the rest.
	byClass map[string]plans
	other   plans
}

type plans struct{ authenticated, anonymous *declared.Plan }

func newPolicy(own []Limit, profile Profile) *Policy {
	all := slices.Concat(profile.Limits, own)
	plansFor := func(class string) plans { return plans{newPlan(all, class, false), newPlan(all, class, true)} }
	p := &Policy{
		Profile: profile, Scope: commonScope(all), byClass: make(map[string]plans), other: plansFor(""),
		FormerScope: commonScope(slices.DeleteFunc(slices.Clone(all), func(l Limit) bool { return len(l.Hosts) > 0 })),
	}
	for _, l := range all {
		for _, class := range l.Classes {
			p.byClass[class] = plansFor(class)
		}
	}
	return p
}

// commonScope returns the scope that all limits have, or the origin's if they differ.
func commonScope(limits []Limit) (scope declared.Scope) {
	for _, l := range limits {
		if scope = l.Scope; scope != limits[0].Scope {
			return declared.PerOrigin
		}
	}
	return scope
}

func newPlan(limits []Limit, class string, anonymous bool) *declared.Plan {
	var rules []declared.Rule
	for _, l := range limits {
		repeated := slices.ContainsFunc(rules, func(r declared.Rule) bool { return r.ID == l.ID })
		if l.applies(class, anonymous) && !repeated {
			rules = append(rules, l.Rule)
		}
	}
	return PlanOf(rules)
}

// PlanOf returns the plan that enforces rules.
func PlanOf(rules []declared.Rule) *declared.Plan {
	plan := &declared.Plan{Rules: rules}
	for i := range plan.Rules {
		rule := &plan.Rules[i]
		if rule.Assumed && rule.Kind != declared.Concurrent && rule.Unit == "" && (plan.Lead == nil || rule.Scope < plan.Lead.Scope) {
			plan.Lead = rule
		}
	}
	return plan
}

// Plan returns the plan for the requests of a class, which may be empty.
func (p *Policy) Plan(class string, anonymous bool) *declared.Plan {
	plans := p.other
	if class != "" {
		if named, ok := p.byClass[class]; ok {
			plans = named
		}
	}
	if anonymous {
		return plans.anonymous
	}
	return plans.authenticated
}

// Lead returns the profile's rule that a server's figure for a class replaces, or nil if no limit
// names the class.
func (p *Policy) Lead(class string) *declared.Rule {
	if named, ok := p.byClass[class]; ok {
		return named.authenticated.Lead
	}
	return nil
}
