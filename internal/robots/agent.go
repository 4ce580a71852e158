package robots

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// Name returns the first name by which a file can address an agent, or "" if it has none. It is
// "mybot" for "MyBot/1.0 (+https://example.com)" and for "Mozilla/5.0 (compatible; MyBot/1.0)".
func Name(agent string) string {
	if all := names(agent); len(all) > 0 {
		return all[0]
	}
	// An address, say, is no product token, but a file could still have it.
	name, _, _ := strings.Cut(strings.TrimSpace(strings.ToLower(agent)), "/")
	return name
}

// maxAgent is longer than any real User-Agent.
const maxAgent = 1 << 10

// names returns the product tokens of a User-Agent in lower case, in the order of their significance:
// its products, and the first word of each part of its comments. Those by which it poses as a
// browser count only if it has no others.
func names(agent string) []string {
	var all []string
	agent = strings.ToLower(agent[:min(len(agent), maxAgent)])
	for comment := false; agent != ""; {
		end := strings.IndexAny(agent+";", "();,")
		for i, word := range strings.Fields(agent[:end]) {
			if name := token(word); name != "" && (i == 0 || !comment) {
				all = append(all, name)
			}
		}
		comment = strings.HasPrefix(agent[end:], "(") || comment && !strings.HasPrefix(agent[end:], ")")
		agent = agent[min(end+1, len(agent)):]
	}
	if own := slices.DeleteFunc(slices.Clone(all), browserToken.MatchString); len(own) > 0 {
		return own
	}
	return all
}

var browserToken = regexp.MustCompile(`^(?:mozilla|compatible|applewebkit|khtml|like|gecko|(?:headless)?chrome|safari|firefox|` +
	`edge?|opr|msie|trident|version|mobile|x11|linux|ubuntu|android|windows|win64|wow64|x64|macintosh|intel|iphone|ipad|cpu|rv|u)$`)

// token returns the name that a word starts with, or "" if the word is an address.
func token(word string) string {
	word = strings.Trim(word, `"'“”‘’`)
	if word == "*" {
		return word
	}
	if strings.Contains(word, "://") || strings.Contains(word, "@") {
		word = word[:max(strings.IndexByte(word, '+'), 0)] // as in "MyBot/1.0+https://example.com"
	}
	if end := strings.IndexFunc(word, endsToken); end >= 0 {
		word = word[:end]
	}
	return strings.TrimRight(word, ".")
}

// endsToken allows digits and points beside what RFC 9309 does, since crawlers have such names.
func endsToken(r rune) bool {
	return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_.", r)
}
