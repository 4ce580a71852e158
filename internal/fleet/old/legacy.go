package old

import (
	"maps"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/fleet/fact"
	"github.com/politely-go/politely/internal/instant"
)

// An Alias is a request as format 1 knew it.
type Alias struct {
	// Source is the ID in the key that had its budgets, and Origin the rest of that key. Source is 0
	// if the key is still the same.
	Source digest.ID
	Origin string
	// Key is its credential, and Account the owner of its reported budgets.
	Key, Account digest.ID
	// Kin is its class, or its method if Class is 0. Route is that and its path.
	Class, Kin, Route digest.ID
	Write             bool
}

// A Legacy is what format 1 had learned from servers. It is filed under hashes from which no facet can
// be recovered, so it is stored beside the facts until requests with a matching [Alias] claim it.
//
// The zero value is empty. Its methods never change a map that it has, so a copy is safe from them.
type Legacy struct {
	// Accounts are by the IDs of their key and owner.
	Accounts map[digest.ID]*account `json:"accounts,omitempty"`
	// Claims has the request that first claimed each route, budget and learner.
	Claims map[digest.ID]facet.Values `json:"claims,omitempty"`
}

// maxClaims is how many claims are honoured. Each one has a fleet's value written anew.
const maxClaims = 4096

type account struct {
	// Skew is how much more the times here read than the facts' clock.
	Skew time.Duration `json:"skew,omitempty"`
	// Written is when the old value was, and Until when the last of it stops mattering.
	Written instant.Time `json:"written"`
	Until   instant.Time `json:"until"`

	Budgets map[digest.ID]fact.Budget `json:"budgets,omitempty"`
	// Routes has the budgets of the routes that were answered, and Guesses those expected of the others.
	Routes   map[digest.ID][]digest.ID `json:"routes,omitempty"`
	Guesses  []guess                   `json:"guesses,omitempty"`
	Learners []learner                 `json:"learners,omitempty"`
}

// A guess lists the budgets that new routes of one kin were taken to draw on.
type guess struct {
	Kin     digest.ID   `json:"kin,omitempty"`
	Write   bool        `json:"write,omitempty"`
	Budgets []digest.ID `json:"budgets,omitempty"`
}

// A learner is what refusals had taught of one class of requests: of its writes, and its Reads too if that is set.
type learner struct {
	Class digest.ID  `json:"class,omitempty"`
	Reads bool       `json:"reads,omitempty"`
	Limit fact.Limit `json:"limit"`
}

func (l *Legacy) put(id digest.ID, a *account) {
	if l.Accounts == nil {
		l.Accounts = make(map[digest.ID]*account)
	}
	l.Accounts[id] = a
}

func (a *account) addBudget(id digest.ID, s *summary) {
	if a.Budgets == nil {
		a.Budgets = make(map[digest.ID]fact.Budget)
	}
	a.Budgets[id], a.Until = s.convert(), max(a.Until, s.Until)
}

func (a *account) addLearner(l learner) {
	a.Learners, a.Until = append(a.Learners, l), max(a.Until, l.Limit.Until)
}

// Merge adds the accounts that l lacks or has an earlier copy of, unless they have ended by now or were
// written before since. The clock of other reads skew more. It reports whether there were any.
func (l *Legacy) Merge(other Legacy, skew time.Duration, since, now instant.Time) (news bool) {
	merged := Legacy{Accounts: maps.Clone(l.Accounts), Claims: l.Claims}
	for id, theirs := range other.Accounts {
		if theirs == nil {
			continue
		}
		a, ours := *theirs, l.Accounts[id]
		a.Skew += skew
		if (ours == nil || ours.Written < a.Written) && a.Written.Add(-a.Skew) > since && a.Until.Add(-a.Skew) > now {
			merged.put(id, &a)
			news = true
		}
	}
	*l = merged
	return news
}

// Keep returns what still matters at now, on a clock that reads d more.
func (l Legacy) Keep(now instant.Time, d time.Duration) (kept Legacy) {
	if kept.Merge(l, -d, 0, now.Add(d)) {
		kept.Claims = l.Claims
	}
	return kept
}

// Horizon returns the latest time to which l refers.
func (l Legacy) Horizon() (t instant.Time) {
	for _, a := range l.Accounts {
		t = max(t, a.Until.Add(-a.Skew))
	}
	return t
}

// Claim returns what format 1 knew of a request with the given facets, unless one like it has claimed
// that already. It reports whether the request is the first of its kind from an account that l has.
func (l *Legacy) Claim(alias *Alias, v facet.Values) (facts fact.Set, first bool) {
	owner, caller := alias.Source.With(alias.Account), alias.Source.With(alias.Key)
	reported, refused := l.Accounts[owner], l.Accounts[caller]
	route := caller.With(alias.Route).With(v[facet.Credential])
	if _, claimed := l.Claims[route]; claimed || reported == nil && refused == nil || len(l.Claims) >= maxClaims {
		return facts, false
	}
	claims := map[digest.ID]facet.Values{route: v}
	maps.Copy(claims, l.Claims)
	l.Claims = claims
	if reported != nil {
		facts = l.claimBudgets(reported, owner, alias, v)
	}
	if refused != nil {
		facts.Limits = refused.limits(alias, v)
	}
	facts.Mend()
	return facts, true
}

func (l *Legacy) claimBudgets(a *account, owner digest.ID, alias *Alias, v facet.Values) (facts fact.Set) {
	ids, known := a.draws(alias)
	if known && len(ids) == 0 && len(a.Budgets) > 0 {
		facts.Free = []facet.Values{v}
	}
	for _, id := range ids {
		b, exists := a.Budgets[id]
		if !exists {
			continue
		}
		b.Facets, b.Done, b.Answers = []facet.Values{v}, fact.CurveOf(&b.Done.Log), slices.Clone(b.Answers)
		if alias.Account == alias.Key {
			b.Division.Divides = facet.Credential.Set() // Or equal budgets of two callers would become one.
		}
		// The first to claim a budget is how the others find it among the facts.
		if first, claimed := l.Claims[owner.With(id)]; claimed {
			b.Facets = []facet.Values{first, v}
		} else {
			l.Claims[owner.With(id)] = v
		}
		facts.Budgets = append(facts.Budgets, b)
	}
	facts.Shift(-a.Skew)
	return facts
}

// draws returns the budgets that format 1 charged a request to, and whether it had any idea.
func (a *account) draws(alias *Alias) (budgets []digest.ID, known bool) {
	if budgets, known = a.Routes[alias.Route]; known {
		return budgets, true
	}
	for _, g := range a.Guesses {
		switch {
		case g.Kin == alias.Kin:
			return g.Budgets, len(g.Budgets) > 0
		case alias.Class == 0 && (alias.Write || !g.Write) && (budgets == nil || g.Write == alias.Write):
			budgets = g.Budgets // A limit on reads was taken for one on everything.
		}
	}
	return budgets, len(budgets) > 0
}

// limits returns what refusals had taught of a request.
func (a *account) limits(alias *Alias, v facet.Values) []fact.Limit {
	var facts fact.Set
	for _, l := range a.Learners {
		if l.Class != alias.Class || !l.Reads && !alias.Write {
			continue
		}
		limit := l.Limit
		limit.Cover, limit.Windows = fact.Cover{Facets: v, By: facet.Credential.Set() | facet.Class.Set()}, slices.Clone(limit.Windows)
		if !l.Reads {
			limit.By |= facet.Method.Set()
		}
		for i := range limit.Windows {
			limit.Windows[i].Spent = fact.CurveOf(&limit.Windows[i].Spent.Log)
		}
		facts.Limits = append(facts.Limits, limit)
	}
	facts.Shift(-a.Skew)
	return facts.Limits
}
