package dialect

import (
	"iter"
	"strings"
)

// maxItems bounds the work that one header can cause, since each item may be
// joined with the whole of another header.
const maxItems = 4 * maxBuckets

// A list walks the comma-separated items of a header, across its lines. It is
// laxer than a parser of structured fields, which most of these headers are not.
type list struct {
	lines []string
	rest  string
	taken int
}

func (l *list) more() bool { return l.taken < maxItems && (l.rest != "" || len(l.lines) > 0) }

// column returns the next item, even if it is empty: in ",20" the figure is the second budget's.
func (l *list) column() (item string) {
	if !l.more() {
		return ""
	}
	if l.rest == "" {
		l.rest, l.lines = l.lines[0], l.lines[1:]
	}
	item, l.rest = cutUnquoted(l.rest, ',')
	l.taken++
	return item
}

// next returns the next item that is not empty, or "" after the last.
func (l *list) next() (item string) {
	for item == "" && l.more() {
		item = l.column()
	}
	return item
}

// cutUnquoted splits s at the first sep outside quotes, and trims what is before it.
func cutUnquoted(s string, sep byte) (before, after string) {
	if strings.IndexByte(s, sep) < 0 {
		return trim(s), ""
	}
	quoted := false
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case c == sep && !quoted:
			return trim(s[:i]), s[i+1:]
		case c == '"':
			quoted = !quoted
		case c == '\\' && quoted:
			i++
		}
	}
	return trim(s), ""
}

// cutItem splits `100;w=60` into its value and its parameters.
func cutItem(item string) (value, params string) {
	value, params = cutUnquoted(item, ';')
	return unquote(value), params
}

// parameters yields each `key=value` of params, which semicolons separate.
func parameters(params string) iter.Seq2[string, string] {
	return func(yield func(key, value string) bool) {
		for rest := params; rest != ""; {
			var param string
			param, rest = cutUnquoted(rest, ';')
			key, value, _ := strings.Cut(param, "=")
			if key = trim(key); key != "" && key[0] != '"' {
				key = strings.ToLower(key)
			}
			if !yield(key, unquote(trim(value))) {
				return
			}
		}
	}
}
