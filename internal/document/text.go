package document

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// Clean makes the server's text safe to keep and to print: valid UTF-8 on one
// line, of at most limit bytes. Text that already is costs no allocation.
func Clean(s string, limit int) string {
	if len(s) <= limit && isGraphic(s) {
		return s
	}
	s = Truncate(strings.TrimSpace(s), limit)
	if !strings.ContainsFunc(s, unprintable) {
		return s
	}
	words := strings.FieldsFunc(s, func(r rune) bool { return r == ' ' || unprintable(r) })
	return strings.Join(words, " ")
}

// isGraphic reports whether s has only visible ASCII characters, as nearly every name has.
func isGraphic(s string) bool {
	for i := range len(s) {
		if s[i] <= ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}

func unprintable(r rune) bool { return r == utf8.RuneError || !unicode.IsPrint(r) }

// Truncate cuts s to at most limit bytes, between characters.
func Truncate(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	for limit > 0 && !utf8.RuneStart(s[limit]) {
		limit--
	}
	return s[:limit]
}

// Squash keeps only the letters and digits of s, in lower case, so that
// retryAfter, retry_after and Retry-After are one word.
func Squash(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, s)
}
