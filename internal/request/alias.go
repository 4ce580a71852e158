package request

import (
	"net/http"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet/old"
	"github.com/politely-go/politely/internal/identity"
)

// alias returns how format 1 of the stored value knew the request. Stored values are found by these
// hashes, so they cannot change.
func (r *Request) alias(keyed bool) *old.Alias {
	caller, method, u := r.Paced.Caller, r.Method(), r.HTTP.URL
	if !keyed {
		caller.Key = identity.Hash(identity.FormerCredential(r.HTTP), true)
	}
	a := &old.Alias{
		Key: caller.Key, Account: caller.Key, Kin: digest.Seed.Text(method),
		Write: method != http.MethodGet && method != http.MethodHead && method != http.MethodOptions,
	}
	if lead := r.Paced.Lead; lead != nil && lead.Scope != declared.PerKey {
		a.Account = caller.MeterID(lead)
	}
	if a.Route = identity.Route(a.Kin, u.Path); r.Class != "" {
		a.Class = digest.Seed.Text(r.Class)
		a.Kin, a.Route = a.Class, a.Route.With(a.Class)|1
	}
	within := r.Policy.FormerScope
	if id := (Site{ID: r.recent.origin}).Pacer(within, caller.Owner(within)); id != r.Pacer {
		a.Source, a.Origin = id, Origin(u)
	}
	return a
}
