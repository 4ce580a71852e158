package politely

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/politely-go/politely/internal/identity"
)

// maxText is how many characters of foreign text go into an error's message.
const maxText = 200

// printable returns the start of text, on one line and without control characters.
func printable(text string) string {
	var b strings.Builder
	for i, r := range []rune(text) {
		if i == maxText {
			b.WriteRune('…')
			break
		}
		if !unicode.IsPrint(r) {
			r = ' '
		}
		b.WriteRune(r)
	}
	return b.String()
}

// secrets returns a replacer that blanks out whatever in the request may be a key. Servers
// and other transports like to quote requests in their errors.
func (c *call) secrets() *strings.Replacer {
	const shortestKey, shortestGuess, longestWord = 6, 12, 23
	u := c.req.URL
	known := append(identity.Secrets(c.req), ask(c.key, c.req))
	// Any long part of the URL could be one, unless it could be a word.
	guesses := strings.FieldsFunc(u.EscapedPath()+"?"+u.RawQuery, func(r rune) bool { return strings.ContainsRune("/?&=", r) })
	known = append(known, slices.DeleteFunc(guesses, func(s string) bool {
		return len(s) < shortestGuess || len(s) <= longestWord && !strings.ContainsAny(s, "0123456789")
	})...)
	if u.RawQuery != "" {
		known = append(known, "?"+u.RawQuery)
	}

	slices.SortFunc(known, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	var pairs []string
	for _, secret := range known {
		if len(secret) < shortestKey {
			continue
		}
		pairs = append(pairs, secret, "[redacted]")
		if plain, err := url.PathUnescape(secret); err == nil && plain != secret {
			pairs = append(pairs, plain, "[redacted]")
		}
	}
	return strings.NewReplacer(pairs...)
}

func (e *RateLimitError) redact(secrets *strings.Replacer) {
	for _, text := range [...]*string{&e.Code, &e.Type, &e.Message, &e.Hint, &e.Scope, &e.RequestID, &e.DocURL} {
		*text = secrets.Replace(*text)
	}
	for _, values := range e.Header {
		for i, v := range values {
			values[i] = secrets.Replace(v)
		}
	}
	e.Body = []byte(secrets.Replace(string(e.Body)))
}

// A redactedError is another transport's error, as events show it.
type redactedError struct {
	text string
	err  error
}

func (e *redactedError) Error() string { return e.text }
func (e *redactedError) Unwrap() error { return e.err }

// shown returns err in a form that is fit for an event.
func (c *call) shown(err error) error {
	if _, ours := err.(*RateLimitError); ours || err == nil { //nolint:errorlint // A wrapper's text may have a key.
		return err
	}
	return &redactedError{printable(c.secrets().Replace(err.Error())), err}
}
