package mock

import (
	"cmp"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
)

// Request headers that only the mock knows. No real API reads them.
const (
	// ClassHeader names a request's class, ahead of [WithClass].
	ClassHeader = "X-Mock-Class"
	// IPHeader names the address that a request seems to come from. The default is
	// the connection's, or 127.0.0.1 in memory.
	IPHeader = "X-Mock-Ip"
)

// An Account is who stands behind a credential.
type Account struct {
	// User owns the key. The default is a user named as the key is.
	User string
	// Group is the user's tenant, org or team. The default is a group named as the
	// user is.
	Group string
	// Tier is the account's tier or plan. The default is set by [WithTier].
	Tier string
}

// A caller is who sent a request.
type caller struct {
	Account
	key, ip string
}

func (c *caller) anonymous() bool { return c.key == "" }

// An owner is who holds one budget of a rule.
type owner struct {
	name string
	isIP bool // keeps an address apart from a key that is spelled the same
}

func (c *caller) owner(s Scope) owner {
	switch {
	case s == PerIP || c.anonymous():
		return owner{name: c.ip, isIP: true}
	case s == PerUser:
		return owner{name: c.User}
	case s == PerGroup:
		return owner{name: c.Group}
	}
	return owner{name: c.key}
}

func (m *Mock) identify(r *http.Request) caller {
	c := caller{key: credential(r.Header), ip: address(r)}
	if c.anonymous() {
		return c
	}
	c.Account = m.config.accounts[c.key]
	c.User = cmp.Or(c.User, c.key)
	c.Group = cmp.Or(c.Group, c.User)
	c.Tier = cmp.Or(c.Tier, m.config.tier, m.api.lowestTier())
	return c
}

// credential returns the request's key without its scheme, or "".
func credential(h http.Header) string {
	key := h.Get("Authorization")
	if _, token, ok := strings.Cut(key, " "); ok {
		key = strings.TrimSpace(token)
	} else if strings.EqualFold(key, "Bearer") {
		key = "" // an empty token, whose space was trimmed on the way
	}
	return cmp.Or(key, h.Get("X-Api-Key"))
}

func address(r *http.Request) string {
	if ip := r.Header.Get(IPHeader); ip != "" {
		return ip
	}
	if r.RemoteAddr == "" {
		return "127.0.0.1"
	}
	if host, _, err := net.SplitHostPort(r.RemoteAddr); err == nil {
		return host
	}
	return r.RemoteAddr
}

// classify returns the request's class. A vendor's API rejects a class that it
// does not know, since a misspelt one would silently escape every limit.
func (m *Mock) classify(r *http.Request) (string, error) {
	class := r.Header.Get(ClassHeader)
	if class == "" && m.config.classify != nil {
		class = m.config.classify(r)
	}
	switch {
	case m.api.defaultClass == nil:
		return class, nil
	case class == "":
		return m.api.defaultClass(r), nil
	}
	return class, oneOf("class", class, m.classes)
}

// knownClasses returns the classes that the API or any rule names.
func (m *Mock) knownClasses() []string {
	classes := slices.Clone(m.api.freeClasses)
	for _, r := range m.rules {
		classes = append(classes, r.Classes...)
	}
	slices.Sort(classes)
	return slices.Compact(classes)
}

// knownTiers returns the API's tiers, and those that WithLimit defines.
func (m *Mock) knownTiers() []string {
	tiers := slices.Clone(m.api.tiers)
	for _, l := range m.config.limits {
		if l.Tier != "" && !slices.Contains(tiers, l.Tier) {
			tiers = append(tiers, l.Tier)
		}
	}
	return tiers
}

// checkTier reports a tier that is named, but that nothing defines.
func (m *Mock) checkTier(tier string) error {
	if tier == "" {
		return nil
	}
	return oneOf("tier", tier, m.knownTiers())
}

func (m *Mock) checkAccounts() error {
	if err := m.checkTier(m.config.tier); err != nil {
		return fmt.Errorf("WithTier: %w", err)
	}
	for _, a := range m.config.accounts {
		if err := m.checkTier(a.Tier); err != nil {
			return fmt.Errorf("WithAccount: %w", err)
		}
	}
	return nil
}
