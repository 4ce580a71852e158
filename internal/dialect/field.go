package dialect

import (
	"slices"
	"strings"
	"time"
	"unique"

	"github.com/politely-go/politely/internal/document"
	"github.com/politely-go/politely/internal/figure"
)

// maxHeaderName is longer than the name of any budget header.
const maxHeaderName = 96

// A field is what a header's name says about its value.
type field struct {
	header string // as spelled in the map
	role   role

	group  string // the same for all the headers of one budget
	name   string // the budget's name, unless the server gives one
	unit   string
	window time.Duration // a window that is part of the name
	scale  time.Duration // the unit of time that the name gives the value

	// budget stands for group, unit and window together, and is quicker to compare.
	budget unique.Handle[budgetKey]

	sure     bool // the name speaks of a rate limit in so many words
	likely   bool // it speaks of requests, a quota or a window
	requests bool // it says that it counts requests
	complete bool // a bare name that ends as a limit's would, unlike RateLimit-Cost
}

type budgetKey struct {
	group, unit string
	window      time.Duration
}

// classify reads a header's name. The role is roleNone when the header has
// nothing to do with budgets.
func classify(header string) *field {
	f := &field{header: header, unit: Requests}
	// Some gateways repeat a header under the name that CGI gives it.
	lower := strings.TrimPrefix(strings.ReplaceAll(strings.ToLower(header), "_", "-"), "http-")
	if f.role = responseRole(lower); f.role != roleNone {
		return f
	}

	words := strings.FieldsFunc(wordBreaks.Replace(lower), func(r rune) bool { return r == '-' })
	words = f.takeRole(f.takeAnchor(words))
	slots := slices.ContainsFunc(words, func(w string) bool { return concurrencyWords[w] })
	if slots {
		words = f.takeOccupancy(words)
	}
	traffic := f.sure || slices.ContainsFunc(words, func(w string) bool { return requestWords[w] })
	if f.role == roleNone || slices.ContainsFunc(words, func(w string) bool { return waitWords[w] || foreignWords[w] && !traffic }) {
		return &field{header: header}
	}
	if millisecondHeaders[lower] {
		f.scale = time.Millisecond
	}
	f.name = document.Clean(strings.Join(f.takeQualifiers(words), "-"), maxName)
	// Max-Concurrency and Monthly-Call-Limit can be nothing but limits on traffic.
	if f.role == roleLimit || f.role == roleBare && f.complete {
		f.sure = f.sure || slots || f.requests && f.window > 0
	}

	// A gateway and the service behind it may each report a budget of its own,
	// told apart by nothing but spelling. Buckets that agree are merged later.
	f.group = f.name
	if strings.HasPrefix(lower, "x-") {
		f.group += " x"
	}
	if strings.Contains(lower, "rate-limit") {
		f.group += " -"
	}
	f.budget = unique.Make(budgetKey{f.group, f.unit, f.window})
	return f
}

// responseRole returns the role of a header that speaks of the whole response, or roleNone.
func responseRole(lower string) role {
	switch strings.TrimPrefix(document.Squash(lower), "x") {
	case "ratelimitkey", "ratelimitpartition", "ratelimitpartitionkey":
		return rolePartition
	}
	switch lower {
	case "date":
		return roleDate
	case "age":
		return roleAge
	}
	return cacheRole(lower)
}

// takeAnchor removes the words that only say "this is about rate limits".
func (f *field) takeAnchor(words []string) []string {
	anchor := slices.Index(words, "ratelimit")
	if anchor < 0 {
		anchor = slices.Index(words, "rate")
		if anchor < 0 || anchor+1 == len(words) || roleWords[words[anchor+1]] == roleNone {
			return f.takeLooseAnchor(words)
		}
	}
	f.sure, f.role = true, roleBare
	f.complete = anchor == len(words)-1 || figure.TimeUnit(words[len(words)-1]) >= time.Second
	return slices.Delete(words, anchor, anchor+1)
}

// takeLooseAnchor is takeAnchor for names without "rate", such as
// X-User-Limit-Remaining and X-Quota-Reset.
func (f *field) takeLooseAnchor(words []string) []string {
	if slices.Contains(words, "quota") || slices.Contains(words, "qps") {
		f.role, f.likely = roleBare, true
	}
	anchor := slices.Index(words, "limit")
	if anchor < 0 {
		return words
	}
	f.role = roleBare
	f.likely = f.likely || anchor < len(words)-1
	f.sure = anchor > 0 && concurrencyWords[words[anchor-1]]
	f.complete = anchor == len(words)-1
	return slices.Delete(words, anchor, anchor+1)
}

// takeRole removes the words that say which figure the header carries.
func (f *field) takeRole(words []string) []string {
	found := roleNone
	words = slices.DeleteFunc(words, func(word string) bool {
		r := roleWords[word]
		// The last word decides, as in Window-Remaining and Reset-Interval,
		// except that Remaining-Limit is still what remains.
		if r != roleNone && (r != roleLimit || found != roleRemaining && found != roleReset) {
			found = r
		}
		return r != roleNone
	})
	if last := len(words) - 1; found == roleNone && f.role == roleBare && last >= 0 {
		if words[last] == "quota" && !f.sure {
			return words // X-Quota belongs with X-Quota-Remaining.
		}
		if found = lesserRoleWords[words[last]]; found != roleNone {
			words = words[:last]
		}
	}
	if found != roleNone {
		f.role = found
	}
	return words
}

// takeOccupancy removes the words by which a name about concurrency counts the slots in use. With
// none of those and no role, as in X-Concurrent-Threads, it may give the cap.
func (f *field) takeOccupancy(words []string) []string {
	rest := slices.DeleteFunc(words, func(w string) bool { return occupancyWords[w] })
	switch {
	case f.role > roleBare:
	case len(rest) < len(words):
		f.role = roleUsed
	default:
		f.role = roleBare
	}
	return rest
}

// takeQualifiers notes the unit and the window in words, and returns the words
// that set this budget apart from others.
func (f *field) takeQualifiers(words []string) []string {
	var kept []string
	previous := ""
	for i, word := range words {
		switch {
		case fillerWords[word]:
		case countsTime(word, previous, words[i+1:]):
			f.unit = word
			if timedWords[previous] {
				f.unit = previous + "-" + word
			}
			kept = append(kept, word)
		case requestWords[word]:
			f.requests, f.likely = true, true
		case f.isScale(word, previous):
			f.scale = figure.TimeUnit(word)
		default:
			kept = append(kept, f.qualify(word, previous))
		}
		previous = word
	}
	if i := slices.IndexFunc(words, func(w string) bool { return tokenUnits[w] != "" }); i >= 0 && f.unit == Tokens {
		f.unit = tokenUnits[words[i]]
	}
	return kept
}

// countsTime reports whether word is time that is spent, as in Audio-Seconds, or in any name that
// goes on to give a window: Render-Minutes-Day.
func countsTime(word, previous string, rest []string) bool {
	isSpan := func(w string) bool { return len(w) > 1 && figure.TimeUnit(w) >= time.Second }
	if !isSpan(word) || !strings.HasSuffix(word, "s") || figure.StartsWithDigit(previous) {
		return false
	}
	return timedWords[previous] || slices.ContainsFunc(rest, isSpan)
}

// isScale tells Reset-Seconds, the unit of the value, from Reset-Second and
// Reset-10-Seconds, which name a window.
func (f *field) isScale(word, previous string) bool {
	if f.role != roleReset && f.role != roleWindow && f.role != roleInterval {
		return false
	}
	unit := figure.TimeUnit(word)
	if word == "ms" && previous == "x" {
		return false // Microsoft's prefix
	}
	return unit == time.Millisecond || unit > 0 && strings.HasSuffix(word, "s") && figure.ParseCount(previous) == unstated
}

// qualify notes what word says about the budget, and returns it as it should
// appear in the budget's name.
func (f *field) qualify(word, previous string) string {
	switch {
	case concurrencyWords[word]:
		f.unit, f.likely = Concurrent, true
	case unitWords[word]:
		f.unit = word
		if unitPrefixes[previous] {
			f.unit = previous + "-" + word
		}
	case word == "token" && f.sure && !credentialWords[previous]:
		f.unit = Tokens
	case word == "api":
		f.likely = true
	case word == "qps" || word == "rps":
		f.window, f.likely = time.Second, true
	case figure.StartsWithDigit(word):
		if span := figure.ParseDelay(word).After; span > 0 {
			f.window, f.likely = span, true
		}
	case figure.TimeUnit(word) >= time.Second && len(word) > 1:
		f.window, f.likely = figure.TimeUnit(word), true
		if n, ok := figure.ParseDecimal(previous); ok {
			f.window = n.Times(f.window)
			return word
		}
		return windowName(f.window) // so that Per-Day and Today are one budget
	}
	return word
}
