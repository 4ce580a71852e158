package dialect

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/politely-go/politely/internal/document"
	"github.com/politely-go/politely/internal/figure"
)

// envelope returns the descriptive fields of the refusal.
func (r *response) envelope() Refusal {
	body := r.body
	isWords := func(s string) bool { return figure.ParseCount(s) == unstated }
	isType := func(s string) bool {
		return isCode(s) && isWords(s) && !strings.EqualFold(s, "error") && s != "about:blank"
	}
	isURL := func(s string) bool { return strings.HasPrefix(s, "https://") || strings.HasPrefix(s, "http://") }

	code := cmp.Or(body.First(codeKeys...), r.headerCode(), body.FirstFunc(func(s string) bool {
		_, err := strconv.ParseBool(s)
		return isCode(s) && err != nil
	}, "error", "errors"))
	if _, name, ok := strings.Cut(code, "#"); ok {
		code = name // without the namespace
	}
	message := cmp.Or(body.FirstFunc(isSentence, messageKeys...), body.FirstFunc(isWords, "message", "detail", "description"))
	scope := cmp.Or(body.First("scope"), r.headers.ending("ratelimitscope"))
	id := cmp.Or(body.First("requestid"), r.headers.requestID(), body.First("correlationid", "traceid"))
	doc := body.FirstFunc(isURL, "docurl", "docsurl", "documentationurl", "documentation", "docs", "helpurl", "moreinfo", "infourl", "help")

	refusal := Refusal{
		Code:      document.Clean(code, maxLabel),
		Type:      document.Clean(body.FirstFunc(isType, typeKeys...), maxLabel),
		Message:   document.Clean(message, maxMessage),
		Hint:      document.Clean(body.First("hint", "suggestion", "resolution"), maxMessage),
		Scope:     document.Clean(scope, maxLabel),
		RequestID: document.Clean(id, maxLabel),
		DocURL:    document.Clean(doc, maxMessage),
		Global:    r.isGlobal(scope),
		Shared:    r.isShared(scope),
	}
	if authenticated, err := strconv.ParseBool(body.First("authenticated")); err == nil {
		refusal.Authenticated = &authenticated
	}
	return refusal
}

func (r *response) isGlobal(scope string) bool {
	return strings.EqualFold(scope, "global") || strings.HasPrefix(r.limitReason(), "global") ||
		isTrue(r.body.First("global")) || isTrue(r.headers.ending("ratelimitglobal"))
}

var (
	addressScope = regexp.MustCompile(`^(?:per|by|client|source|remote)?(?:ip|ipv[46]|ipaddr|ipaddress|address)$`)
	addressCode  = regexp.MustCompile(`^ip(?:rate|limit|throttl|ban|block)|(?:per|by)ip(?:$|address|limit|rate|exceeded)`)
	addressProse = regexp.MustCompile(`\b(?:per|your|this|that|same|single|source|client)[ -]ip\b|\bip(?: address)?(?: \S+)? (?:is |has been |was )?(?:rate|limit|banned|blocked|throttled)`)
)

// isShared reports whether the refusal says that it is the address that is limited.
func (r *response) isShared(scope string) bool {
	return addressScope.MatchString(document.Squash(cmp.Or(scope, r.headers.ending("ratelimitby")))) || matchesAny(addressCode, r.codes) ||
		slices.ContainsFunc(r.messages, func(m string) bool { return asserts(addressProse, m) })
}

func isTrue(s string) bool {
	b, err := strconv.ParseBool(s)
	return err == nil && b
}
