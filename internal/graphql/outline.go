package graphql

import (
	"iter"
	"strings"
)

// An Outline is the top level of a document. The zero value says nothing of it.
type Outline struct {
	// Name is that of the first operation, or else of its first field.
	Name string
	// ReadOnly is set if no operation is a mutation.
	ReadOnly bool
	// OneField is set if all operations together have just one field at the root.
	OneField bool
}

// OutlineOf outlines a document. Other text, or a document that is cut short, gives the zero value.
func OutlineOf(document string) Outline {
	if !documentStart.MatchString(document) {
		return Outline{}
	}
	var (
		o                      = Outline{ReadOnly: true}
		kind, previous         string // kind is the keyword of the definition that is being read
		braces, parens, fields int
		byField                bool // o.Name is a field's
	)
	for token := range tokens(document) {
		switch {
		case token == "(":
			parens++
		case token == ")":
			parens--
		case parens > 0:
		case token == "{":
			braces++
		case token == "}":
			if braces--; braces == 0 {
				kind = ""
			}
		case kind == "fragment" || braces > 1 || previous == "@":
		case token == "...":
			fields += 2 // A fragment can have any number.
		case !isName(token[0]):
		case braces == 0 && kind == "":
			kind, o.ReadOnly = token, o.ReadOnly && token != "mutation"
		case previous == ":":
			if byField && fields == 1 {
				o.Name = token // What came before was an alias.
			}
		default:
			if fields += braces; o.Name == "" {
				o.Name, byField = token, braces == 1
			}
		}
		previous = token
	}
	if braces != 0 || parens != 0 {
		return Outline{}
	}
	o.OneField = fields == 1
	return o
}

// tokens yields the words and punctuation of a document, without its strings and comments.
func tokens(text string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for rest := text; rest != ""; {
			n, ignored := 1, true
			switch c := rest[0]; {
			case c == '#':
				n = lengthThrough(rest, 1, "\n", "\r")
			case strings.HasPrefix(rest, `"""`):
				n = lengthThrough(rest, 3, `\"""`, `"""`)
			case c == '"':
				n = lengthThrough(rest, 1, `\\`, `\"`, `"`)
			case strings.HasPrefix(rest, "..."):
				n, ignored = 3, false
			case isName(c):
				for ignored = false; n < len(rest) && isName(rest[n]); {
					n++
				}
			default:
				ignored = c <= ' ' || c == ','
			}
			if !ignored && !yield(rest[:n]) {
				return
			}
			rest = rest[n:]
		}
	}
}

// lengthThrough returns the length of text up to the end of the first of marks that stands at or after
// from. Marks that start with a backslash are escapes, and are passed over.
func lengthThrough(text string, from int, marks ...string) int {
	for i := from; i < len(text); i++ {
		for _, mark := range marks {
			if !strings.HasPrefix(text[i:], mark) {
				continue
			}
			if mark[0] != '\\' {
				return i + len(mark)
			}
			i += len(mark) - 1
			break
		}
	}
	return len(text)
}

func isName(c byte) bool { return c == '_' || c-'0' < 10 || (c|' ')-'a' < 26 }
