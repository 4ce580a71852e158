package request

import (
	"cmp"
	"net/url"
	"strings"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/identity"
)

// describe fills in the facets that say whose the request is and which endpoint it goes to. keyed
// says that the user gave the key.
//
// The rest are left to [Request.Select] for as long as the origin shows no limit that can run out.
// Until then they make no difference, and all the requests of an endpoint are alike.
func (r *Request) describe(keyed bool) {
	p := r.Paced
	v := &p.Facets
	v[facet.Credential], v[facet.Selector], v[facet.Tenant] = p.Key, facet.Unknown, cmp.Or(p.Group, facet.Unknown)
	if p.Lead != nil && p.Lead.Scope != declared.PerKey {
		// What the server reports is shared as widely as the profile says.
		v[facet.Credential], v[facet.Tenant], keyed = p.MeterID(p.Lead), facet.Unknown, false
	}
	if r.Class != "" {
		v[facet.Class] = digest.Seed.Text(r.Class)
	}
	// The user's word, or the profile's, divides at once.
	if keyed || p.Lead != nil {
		v[facet.Class] = v[facet.Class].With(v[facet.Credential])
	}
	v[facet.Method], v[facet.Route] = digest.Seed.Text(r.Method()), r.recent.route
	v[facet.ID], v[facet.Query] = facet.Unknown, facet.Unknown
}

// Selected reports whether the request has all of its facets.
func (r *Request) Selected() bool { return r.selected }

// Select fills in the facets for which the URL, the headers and the body have to be searched, unless
// that has been done.
func (r *Request) Select() {
	if r.selected {
		return
	}
	r.selected = true
	v, u := &r.Paced.Facets, r.HTTP.URL
	_, id, laterID := identity.Split(digest.Seed, u.Path)
	v[facet.ID], v[facet.Query] = r.hash(id), r.hash(u.RawQuery)^r.hash(laterID)

	found := identity.Select(r.HTTP)
	v[facet.Selector], r.Paced.SelectorName = r.hash(found.Selector.Value), found.Selector.Word
	if v[facet.Tenant] == facet.Unknown {
		v[facet.Tenant] = r.hash(found.Tenant.Value)
	}
}

func (r *Request) hash(text string) digest.ID { return identity.Hash(text, r.shared) }

// routeID returns the route facet of a path.
func routeID(path string) digest.ID {
	route, id, _ := identity.Split(digest.Seed, path)
	section, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	if section == id {
		section = ""
	}
	return facet.InSection(digest.Seed.Text(section), route)
}

// A recentURL keeps the hashes of the last URL that it was shown. The next often has the same origin
// or path, and comparing is much quicker than hashing. The zero value has seen none.
type recentURL struct {
	scheme, host, path string
	origin, route      digest.ID
}

// show makes origin and route those of u.
func (r *recentURL) show(u *url.URL) {
	if r.origin == 0 || r.host != u.Host || r.scheme != u.Scheme {
		r.scheme, r.host, r.origin = u.Scheme, u.Host, OriginID(u)
	}
	if r.route == 0 || r.path != u.Path {
		r.path, r.route = u.Path, routeID(u.Path)
	}
}
