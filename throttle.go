package politely

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/identity"
	"github.com/politely-go/politely/internal/pacer"
	"github.com/politely-go/politely/internal/queue"
	"github.com/politely-go/politely/internal/scope"
)

// A placement says which budgets a request draws on.
type placement struct {
	policy *policy
	class  string
	// pacer has the budgets. Whoever got the placement must call its Done.
	pacer *pacer.Pacer
}

// scope works out which budgets req draws on, and describes it to them in w.
func (t *Transport) scope(req *http.Request, controls *controls, w *queue.Waiter, url *recentURL) placement {
	shared := t.store != nil
	url.show(req.URL)
	policy := t.policies.of(req)
	key, minted := ask(t.key, req), false
	keyed := key != ""
	if !keyed {
		key, minted = identity.Caller(req)
	}
	class := controls.class
	if class == "" {
		class = ask(t.class, req)
	}
	if class == "" {
		class = ask(policy.Classify, req)
	}

	r := &w.Request
	r.Plan = policy.plan(class, key == "")
	r.Caller = declared.Caller{Key: identity.Hash(key, shared), Minted: minted, Resent: req.Response != nil}
	if t.group != nil {
		r.Group = identity.Hash(t.group(req), shared)
	}
	describe(r, req, url.route, class, keyed)
	r.Costs, r.Reserve, r.Even = controls.costs, t.reserve, t.even
	if w.Priority = int(controls.priority); controls.priority == PriorityLow {
		r.Reserve = max(t.reserve, t.lowReserve)
	}

	site, scope := t.sets.siteOf(req.URL, url.origin), policy.scope
	if site.set != "" || t.agent != "" || scope == declared.PerKey && !keyed {
		// The hosts of a set can differ in their policies, and a Crawl-delay is for all credentials.
		// So may the server's limits be, unless the user has said whose they are.
		scope = declared.PerOrigin
	}
	w.Cap, w.Origin = t.queueCap, site.id
	id := site.id.With(digest.ID(scope)).With(r.Owner(scope))
	if shared {
		r.Alias = alias(req, r, policy, class, keyed, id)
	}
	p := t.pacers.Find(id)
	if p == nil {
		p = t.pacers.Create(id, cmp.Or(site.set, origin(req.URL)))
	}
	return placement{policy, class, p}
}

// costs returns the costs of req: those in its context, and then the user's function's by unit.
func (c *config) costs(req *http.Request, controls *controls) ([]scope.Cost, error) {
	costs := slices.Clip(controls.costs)
	if c.cost == nil || controls.errand {
		return costs, nil
	}
	byUnit := c.cost(req)
	for _, unit := range slices.Sorted(maps.Keys(byUnit)) {
		if err := notNegative(byUnit[unit]); err != nil {
			return nil, fmt.Errorf("politely: invalid cost in %q from WithCostFunc: %w", unit, err)
		}
		costs = append(costs, scope.Cost{Unit: unit, N: min(byUnit[unit], 1<<36)})
	}
	return costs, nil
}

func ask(f func(*http.Request) string, req *http.Request) string {
	if f == nil {
		return ""
	}
	return f(req)
}
