package dialect

import (
	"strings"

	"github.com/politely-go/politely/internal/document"
)

// Caps, in bytes, on the server's text that is passed on.
const (
	maxName    = 64
	maxLabel   = 256
	maxMessage = 1024
)

// maxMatches is how many matches of one pattern are looked at in a message. More would only let a
// server make the reading slow.
const maxMatches = 4

// trim removes the optional white space of HTTP.
func trim(s string) string {
	for s != "" && (s[0] == ' ' || s[0] == '\t') {
		s = s[1:]
	}
	for s != "" && (s[len(s)-1] == ' ' || s[len(s)-1] == '\t') {
		s = s[:len(s)-1]
	}
	return s
}

// isOneOf reports whether s is one of the ASCII words, in any case.
func isOneOf(s string, words ...string) bool {
	for _, word := range words {
		if len(s) == len(word) && strings.EqualFold(s, word) {
			return true
		}
	}
	return false
}

func unquote(s string) string {
	if len(s) >= 2 && s[0] == '"' && s[len(s)-1] == '"' {
		return s[1 : len(s)-1]
	}
	return s
}

// joinName joins the parts of a bucket's name, either of which may be empty.
func joinName(a, b string) string {
	if a == "" || b == "" {
		return a + b
	}
	return document.Truncate(a, maxName-len(b)-1) + "-" + b
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
