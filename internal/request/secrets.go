package request

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/politely-go/politely/internal/identity"
)

// Secrets returns a replacer that blanks out whatever in the request may be a key. Servers and other
// transports like to quote requests in their errors.
func (r *Request) Secrets() *strings.Replacer {
	const shortestGuess, longestWord = 12, 23
	u := r.HTTP.URL
	known := append(identity.Secrets(r.HTTP), r.key)
	// Any long part of the URL could be one, unless it could be a word. So could a header of the API's own.
	guesses := strings.FieldsFunc(u.EscapedPath()+"?"+u.RawQuery, func(c rune) bool { return strings.ContainsRune("/?&=", c) })
	for name, values := range r.HTTP.Header {
		if !harmless(name) {
			guesses = append(guesses, values...)
		}
	}
	known = append(known, slices.DeleteFunc(guesses, func(s string) bool {
		return len(s) < shortestGuess || len(s) <= longestWord && !strings.ContainsAny(s, "0123456789")
	})...)
	if u.RawQuery != "" {
		known = append(known, "?"+u.RawQuery)
	}

	slices.SortFunc(known, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	var pairs []string
	for _, secret := range known {
		if len(secret) < identity.ShortestKey {
			continue
		}
		pairs = append(pairs, secret, "[redacted]")
		if plain, err := url.PathUnescape(secret); err == nil && plain != secret {
			pairs = append(pairs, plain, "[redacted]")
		}
	}
	return strings.NewReplacer(pairs...)
}

// harmless reports whether a request's header is one that holds no key, and that a refusal has
// good reason to repeat.
func harmless(header string) bool {
	header = strings.ToLower(header)
	return slices.ContainsFunc([]string{"accept", "content-", "date", "version", "request", "correlation", "trace"},
		func(word string) bool { return strings.Contains(header, word) })
}
