// Package request reads what matters of an HTTP request into a plain value: whose it is, where it
// goes, which budgets it draws on, and whether it may be sent again.
//
// What takes a search of the headers or the body is put off until it makes a difference, so that a
// request which nothing holds costs no allocation.
package request

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet/old"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/identity"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/policy"
)

// A Request is what is known of an HTTP request before it is sent. It is not safe for concurrent use.
type Request struct {
	// HTTP is the caller's request, which is never changed.
	HTTP *http.Request
	*Controls
	// Site is what its budgets belong to, and Pacer the ID of those that it can draw on together.
	Site  Site
	Pacer digest.ID
	// Policy has its host's declared limits, and Class is its class under them, if any.
	Policy *policy.Policy
	Class  string
	// Paced is the request as its budgets see it.
	Paced *mirror.Request
	// Alias is the request as format 1 of the stored value knew it. It is nil without a store.
	Alias *old.Alias

	key      string // from the user's function
	shared   bool
	selected bool
	measured bool
	recent   recentURL
}

// Reset empties r for another request. It keeps only what saves work if that is a similar one.
func (r *Request) Reset() { r.HTTP, r.Controls, r.key = nil, nil, "" }

// A Reader reads requests as the user's options say. Once filled in, it is safe for concurrent use.
type Reader struct {
	Policies *policy.Table
	Sets     HostSets
	// These are the user's functions, or nil.
	Key, Group, Class func(*http.Request) string
	Cost              func(*http.Request) map[string]int64
	// Reserve is the share of each budget that requests leave, and LowReserve those of low priority.
	Reserve, LowReserve float64
	// Even spreads requests over their windows.
	Even bool
	// Shared makes hashes the same in every process, for a store.
	Shared bool
	// WholeSites gives all credentials of a site one pacer, as a Crawl-delay needs.
	WholeSites bool
}

// Read fills in r and paced from req, which has a URL. It fails only for a cost that is invalid.
func (rd *Reader) Read(req *http.Request, controls *Controls, r *Request, paced *mirror.Request) (err error) {
	r.HTTP, r.Controls, r.Paced, r.shared, r.selected = req, controls, paced, rd.Shared, false
	r.measured, paced.Prompt = false, nil
	r.recent.show(req.URL)
	r.Site = rd.Sets.siteOf(req.URL, r.recent.origin)
	r.Policy = rd.Policies.Of(req.URL, strayed(req))

	if r.Class = controls.Class; r.Class == "" {
		r.Class = ask(rd.Class, req)
	}
	if r.Class == "" {
		r.Class = ask(r.Policy.Classify, req)
	}
	r.key = ask(rd.Key, req)
	key, minted, keyed := r.key, false, r.key != ""
	if !keyed {
		key, minted = identity.Caller(req)
	}

	paced.Plan = r.Policy.Plan(r.Class, key == "")
	paced.Caller = declared.Caller{
		Key: identity.Hash(key, rd.Shared), Group: identity.Hash(ask(rd.Group, req), rd.Shared),
		Minted: minted, Resent: req.Response != nil,
	}
	if paced.Reserve, paced.Even = rd.Reserve, rd.Even; controls.Priority < 0 {
		paced.Reserve = max(rd.Reserve, rd.LowReserve)
	}
	r.describe(keyed)
	if slices.ContainsFunc(paced.Rules, func(rule declared.Rule) bool { return dialect.InTokens(rule.Unit) }) {
		r.Measure()
	}

	within := r.Policy.Scope
	if r.Site.Set != "" || rd.WholeSites || within == declared.PerKey && !keyed {
		// The hosts of a set can differ in their policies. And the server's limits may be for all
		// credentials, unless the user has said whose they are.
		within = declared.PerOrigin
	}
	if r.Pacer = r.Site.Pacer(within, paced.Owner(within)); rd.Shared {
		r.Alias = r.alias(keyed)
	}
	if paced.Costs = controls.Costs; rd.Cost != nil && !controls.Errand {
		paced.Costs, err = withCosts(controls.Costs, rd.Cost(req))
	}
	return err
}

// SameCaller reports whether the user's functions take two requests for those of one caller.
func (rd *Reader) SameCaller(a, b *http.Request) bool {
	return ask(rd.Key, a) == ask(rd.Key, b) && ask(rd.Group, a) == ask(rd.Group, b)
}

// Method returns the request's method, which net/http lets a GET leave out.
func (r *Request) Method() string { return cmp.Or(r.HTTP.Method, http.MethodGet) }

// withCosts returns costs followed by those of the user's function, which they so outrank.
func withCosts(costs []gate.Cost, byUnit map[string]int64) ([]gate.Cost, error) {
	costs = slices.Clip(costs)
	for _, unit := range slices.Sorted(maps.Keys(byUnit)) {
		if byUnit[unit] < 0 {
			return nil, fmt.Errorf("politely: invalid cost in %q from WithCostFunc: %d is negative", unit, byUnit[unit])
		}
		costs = append(costs, costOf(unit, byUnit[unit]))
	}
	return costs, nil
}

// costOf caps a cost, so that sums of them cannot overflow.
func costOf(unit string, n int64) gate.Cost { return gate.Cost{Unit: unit, N: min(n, 1<<36)} }

func ask(f func(*http.Request) string, req *http.Request) string {
	if f == nil {
		return ""
	}
	return f(req)
}

// strayed reports whether redirects have led req away from the host that the caller named.
func strayed(req *http.Request) bool {
	first := req
	for first.Response != nil && first.Response.Request != nil && first.Response.Request != first {
		first = first.Response.Request
	}
	return first != req && identity.Host(first.URL) != identity.Host(req.URL)
}
