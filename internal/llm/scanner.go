package llm

import (
	"bytes"
	"io"
	"strconv"
	"unicode/utf8"
)

const (
	maxDepth = 24  // below this, keys are left out of the path
	maxKey   = 32  // longer than any key that matters
	maxHead  = 64  // of a value
	maxCount = 1e9 // keeps sums and products of counts from overflowing
)

// A leaf is a string, number or literal in a JSON value. Its slices last for one visit.
type leaf struct {
	// path has the keys that lead to it, folded and joined by dots. Arrays leave no trace, so that
	// {"Choices": [{"finish_reason": null}]} has "choices.finishreason".
	path   []byte
	head   []byte // how it starts, without escapes
	size   int    // in UTF-8
	keys   int    // the size of the keys since the leaf before
	quoted bool
	listed bool // it is an element of an array
}

// count returns the leaf as a number of tokens, or 0. Google's JSON may quote one.
func (l *leaf) count() int64 {
	if n, err := strconv.ParseFloat(string(l.head), 64); err == nil && n > 0 {
		return int64(min(n, maxCount))
	}
	return 0
}

// blank reports whether the leaf is one of the ways to say "none".
func (l *leaf) blank() bool { return l.size == 0 || !l.quoted && l.head[0] > '9' }

// A scanner visits the leaves of JSON that arrives in pieces, in bounded memory. A json.Decoder
// would have to pull its input, and keeps each string whole. The syntax is not checked.
type scanner struct {
	visit func(*leaf)
	leaf
	depth int
	open  [maxDepth]struct {
		path int // its length outside this object or array
		list bool
	}
	inString bool
	escape   []byte // so far, if one is open
}

// scanObject scans r if that is a JSON object.
func (s *scanner) scanObject(r io.Reader) {
	defer s.flush()
	buf := make([]byte, 4<<10)
	for {
		n, err := r.Read(buf)
		p := buf[:n]
		if s.depth == 0 {
			if p = trimPadding(p); len(p) > 0 && p[0] != '{' {
				return
			}
		}
		if _, ended := s.scan(p); ended || err != nil {
			return
		}
	}
}

// trimPadding removes the white space and the byte-order mark that a body may start with.
func trimPadding(p []byte) []byte {
	for len(p) > 0 && (p[0] <= ' ' || p[0] > '~') {
		p = p[1:]
	}
	return p
}

// scan takes the next piece. If a top-level value ends in it, scan stops and returns the rest.
func (s *scanner) scan(p []byte) (rest []byte, ended bool) {
	for len(p) > 0 {
		if s.inString {
			p = s.scanString(p)
			continue
		}
		c := p[0]
		switch c {
		case ' ', '\t', '\r', '\n':
		case '"':
			s.inString, s.quoted = true, true
		case ':':
			s.takeKey()
		case ',':
			s.flush()
		case '{', '[':
			s.clearValue()
			if s.depth++; s.depth <= maxDepth {
				s.open[s.depth-1].path, s.open[s.depth-1].list = len(s.path), c == '['
			}
		case '}', ']':
			s.flush()
			if s.depth = max(s.depth-1, 0); s.depth < maxDepth {
				s.path = s.path[:s.open[s.depth].path]
			}
			if s.depth == 0 {
				return p[1:], true
			}
		default:
			s.take(p[:1])
		}
		p = p[1:]
	}
	return nil, false
}

func (s *scanner) scanString(p []byte) (rest []byte) {
	if len(s.escape) > 0 {
		s.escape = append(s.escape, p[0])
		switch {
		case s.escape[1] != 'u':
			s.size, s.escape = s.size+1, s.escape[:0]
		case len(s.escape) == len(`\u0000`):
			r, _ := strconv.ParseUint(string(s.escape[2:]), 16, 16)
			size := utf8.RuneLen(rune(r))
			if size < 0 {
				size = utf8.UTFMax / 2 // one of a pair of surrogates
			}
			s.size, s.escape = s.size+size, s.escape[:0]
		}
		return p[1:]
	}
	n := bytes.IndexAny(p, `"\`)
	if n < 0 {
		s.take(p)
		return nil
	}
	s.take(p[:n])
	if s.inString = p[n] == '\\'; s.inString {
		s.escape = append(s.escape, '\\')
	}
	return p[n+1:]
}

func (s *scanner) take(p []byte) {
	s.size += len(p)
	s.head = append(s.head, p[:min(len(p), maxHead-len(s.head))]...)
}

// takeKey makes the string before a colon the end of the path.
func (s *scanner) takeKey() {
	if 0 < s.depth && s.depth <= maxDepth {
		if s.path = s.path[:s.open[s.depth-1].path]; len(s.path) > 0 {
			s.path = append(s.path, '.')
		}
		s.path = appendFolded(s.path, s.head[:min(len(s.head), maxKey)])
	}
	s.keys += s.size
	s.clearValue()
}

// flush visits the value that has been read, if any.
func (s *scanner) flush() {
	if s.depth > 0 && (s.size > 0 || s.quoted) {
		s.listed = s.depth <= maxDepth && s.open[s.depth-1].list
		s.visit(&s.leaf)
		s.keys = 0
	}
	s.clearValue()
}

func (s *scanner) clearValue() { s.head, s.size, s.quoted = s.head[:0], 0, false }

// reset drops a value that was left unfinished.
func (s *scanner) reset() {
	*s = scanner{visit: s.visit, leaf: leaf{path: s.path[:0], head: s.head[:0]}}
}

// appendFolded appends the letters and digits of name in lower case, so that maxTokens and
// max_tokens are one name.
func appendFolded(to, name []byte) []byte {
	for _, c := range name {
		if lower := c | ' '; 'a' <= lower && lower <= 'z' || '0' <= c && c <= '9' {
			to = append(to, lower)
		}
	}
	return to
}
