package proxy

import (
	"crypto/subtle"
	"encoding/base64"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// TokenHeader carries the token of a caller that needs Authorization for the upstream.
const TokenHeader = "Politely-Token"

var tokenHeaders = [...]string{TokenHeader, "Proxy-Authorization", "Authorization"}

// A Guard keeps out strangers, and the web pages that a user's browser runs. Loopback alone does
// not: any page can send a request there, and can read the answer if it points its own name there.
type Guard struct {
	// Hosts are the names that callers know the proxy by, beside localhost and its addresses.
	Hosts []string
	// Token, unless it is empty, must come with every request.
	Token string
}

// check returns why r is not let in, or nil.
func (g Guard) check(r *http.Request) *problem {
	switch {
	case r.Method == http.MethodConnect || r.URL.IsAbs(): // Clients name a host in the request line only to have it forwarded.
		return &notForwarding
	case !g.isOurs(r):
		return &foreignHost
	case crossSite(r):
		return &foreignPage
	case g.Token != "" && !slices.ContainsFunc(tokenHeaders[:], func(name string) bool { return g.isToken(r.Header.Get(name)) }):
		return &noToken
	}
	return nil
}

func (g Guard) isOurs(r *http.Request) bool {
	host := strings.TrimSuffix((&url.URL{Host: r.Host}).Hostname(), ".")
	named := func(name string) bool { return strings.EqualFold(host, name) }
	if addr, err := netip.ParseAddr(host); err == nil && (addr.IsLoopback() || g.Token != "") {
		return true // Only with a token can it listen elsewhere, where a port may be forwarded from any address.
	}
	return named("localhost") || slices.ContainsFunc(g.Hosts, named)
}

// crossSite reports whether a browser sent r for another origin's page. Unlike
// [http.CrossOriginProtection] it makes no exception for GET, which spends budget too.
func crossSite(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	origin := r.Header.Get("Origin")
	_, host, _ := strings.Cut(origin, "://")
	return origin != "" && !strings.EqualFold(host, r.Host)
}

// isToken reports whether a header's value is the token: bare, as a bearer's, or as a password.
func (g Guard) isToken(value string) bool {
	switch scheme, rest, _ := strings.Cut(value, " "); strings.ToLower(scheme) {
	case "bearer":
		value = rest
	case "basic":
		pair, _ := base64.StdEncoding.DecodeString(rest) // What is garbled will not match.
		_, value, _ = strings.Cut(string(pair), ":")
	}
	return subtle.ConstantTimeCompare([]byte(value), []byte(g.Token)) == 1
}

// strip keeps the token from the upstream.
func (g Guard) strip(h http.Header) {
	h.Del(TokenHeader)
	if g.Token != "" && slices.ContainsFunc(h["Authorization"], g.isToken) {
		h.Del("Authorization")
	}
}
