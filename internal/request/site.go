package request

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/hosts"
	"github.com/politely-go/politely/internal/identity"
)

// A Site is what budgets belong to: an origin, or a set of hosts that counts as one.
type Site struct {
	// ID is part of the keys of stored values, so it cannot change.
	ID digest.ID
	// Set names the set, if it is one.
	Set string
}

// Name returns the name of the site, of which u is a URL.
func (s Site) Name(u *url.URL) string {
	if s.Set != "" {
		return s.Set
	}
	return Origin(u)
}

// Pacer returns the ID of the site's budgets that one owner has within a scope.
func (s Site) Pacer(within declared.Scope, owner digest.ID) digest.ID {
	return s.ID.With(digest.ID(within)).With(owner)
}

// HostSets are the sets of hosts that count as one origin. The zero value has none.
type HostSets struct {
	hosts hosts.Table
	sites []Site
}

// Add enters a set. Its ID and name depend only on the patterns, since a store's keys have both.
func (s *HostSets) Add(patterns []hosts.Pattern) {
	const mostShown = 3
	id, shown := digest.Seed.Text("shared hosts"), []string(nil)
	for i, p := range patterns {
		if id = id.Text(p.String()); i < mostShown {
			shown = append(shown, p.String())
		}
	}
	if others := len(patterns) - mostShown; others > 0 {
		shown = append(shown, fmt.Sprintf("+%d", others))
	}
	s.hosts.Add(len(s.sites), patterns)
	s.sites = append(s.sites, Site{id, strings.Join(shown, ",")})
}

// Named returns the site that has a name, or that a URL with at least a scheme and a host belongs to.
// It also returns the site's name, which is empty if there is no such site.
func (s *HostSets) Named(name string) (Site, string) {
	for _, site := range s.sites {
		if site.Set == name {
			return site, name
		}
	}
	u, err := url.Parse(name)
	if err != nil || u.Scheme == "" || u.Host == "" {
		return Site{}, ""
	}
	site := s.SiteOf(u)
	return site, site.Name(u)
}

// SiteOf returns the site of a URL.
func (s *HostSets) SiteOf(u *url.URL) Site { return s.siteOf(u, OriginID(u)) }

func (s *HostSets) siteOf(u *url.URL, origin digest.ID) Site {
	if len(s.sites) > 0 {
		if i := s.hosts.Last(u); i >= 0 {
			return s.sites[i]
		}
	}
	return Site{ID: origin}
}

// Origin returns the part of a URL that can be shown: any other may hold a key.
func Origin(u *url.URL) string { return u.Scheme + "://" + identity.Host(u) }

// OriginID returns the ID of a URL's origin. Stored values are found by it, so it cannot change.
func OriginID(u *url.URL) digest.ID { return digest.Seed.Text(u.Scheme).Text(identity.Host(u)) }
