package dialect

import (
	"slices"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/document"
	"github.com/politely-go/politely/internal/figure"
)

// replayAge stands for the age of a response that a cache marks as its own and gives no age for.
const replayAge = time.Second

// cacheRole returns the role of a header in which a cache says what it did, or roleNone.
func cacheRole(lower string) role {
	name := document.Squash(lower)
	ends := func(suffixes ...string) bool {
		return slices.ContainsFunc(suffixes, func(s string) bool { return strings.HasSuffix(name, s) })
	}
	switch {
	case name == "cachestatus":
		return roleCacheStatus
	case ends("fromcache", "cachehit", "cachehits", "cached"):
		return roleCacheFlag
	case ends("revalidated"):
		return roleRevalidated
	case ends("cache", "cachestatus", "cachestate", "cacheresult", "cacheresulttype"):
		return roleCacheResult
	}
	return roleNone
}

// cacheMarks is what the caches on a response's way say that they did.
type cacheMarks struct {
	hit bool
	// forwarded is set when the cache found the response and asked the server all the same,
	// whose new headers then replaced the stored ones.
	forwarded bool
}

func (m *cacheMarks) replayed() bool { return m.hit && !m.forwarded }

func (m *cacheMarks) note(l line) {
	items := l.list()
	for item := items.next(); item != ""; item = items.next() {
		switch l.role {
		case roleCacheStatus:
			m.noteStatus(item)
		case roleCacheFlag:
			m.hit = m.hit || isSet(item)
			fallthrough
		case roleCacheResult:
			m.noteResult(item)
		case roleRevalidated:
			m.forwarded = m.forwarded || isSet(item)
		}
	}
}

// noteStatus reads one cache's entry in the Cache-Status of RFC 9211: `Edge; hit; ttl=30`.
func (m *cacheMarks) noteStatus(item string) {
	name, params := cutItem(item)
	if params == "" {
		m.noteResult(name) // The header's name is older than the standard.
	}
	for key, value := range parameters(params) {
		m.hit = m.hit || key == "hit" && value != "?0"
	}
}

// noteResult reads a result such as "HIT", "TCP_MEM_HIT" or "Hit from cloudfront".
func (m *cacheMarks) noteResult(item string) {
	result, _, _ := strings.Cut(item, " ")
	hit := false
	for word := range strings.FieldsFuncSeq(result, func(r rune) bool { return r == '_' || r == '-' || r == ';' }) {
		switch {
		case isOneOf(word, "hit", "stale", "updating", "fresh"):
			hit = true
		case isOneOf(word, "revalidated", "valid", "invalid"):
			m.forwarded = true
		case isOneOf(word, "miss", "pass", "refresh"):
			return // as in "hit-for-pass"
		}
	}
	m.hit = m.hit || hit
}

// isSet reads a flag or a count.
func isSet(s string) bool { return figure.ParseCount(s) > 0 || isOneOf(s, "true", "yes") }
