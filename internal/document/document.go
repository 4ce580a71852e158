// Package document flattens the body of an error, in any format, encoding and state of damage, to
// a list of values with their keys.
//
// It reads JSON, XML, HTML and plain text. The work that a body can cause is bounded, and its text
// comes out safe to print.
package document

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
)

// Caps on the work that a body can cause.
const (
	maxDepth  = 32
	maxLeaves = 1024
	maxKey    = 64
	maxValue  = 2 << 10
)

// Values is a body of any format, flattened to its values. Error envelopes
// differ in their nesting far more than in their keys.
type Values []Leaf

// A Leaf is one value, and where it stands.
type Leaf struct {
	Key, Parent string // squashed; the items of an array have the array's key
	Label       string // Parent as the server spells it, in JSON
	Value       string // numbers and booleans too, as written
	Depth       int
	Object      int // the same for the members of one object
}

// Parse reads as much of text as makes sense, shallowest values first.
func Parse(text string) Values {
	var doc Values
	switch {
	case text == "":
	case htmlPage.MatchString(Truncate(text, maxValue)):
		doc = parseHTML(text)
	case text[0] == '<':
		doc = parseXML(text)
	default:
		if doc = parseJSON(text); len(doc) == 0 && !jsonStart.MatchString(text) {
			doc = parsePlain(text)
		}
	}
	slices.SortStableFunc(doc, func(a, b Leaf) int { return cmp.Compare(a.Depth, b.Depth) })
	return doc
}

// First returns the first value under one of keys, in their order of preference.
func (d Values) First(keys ...string) string {
	return d.FirstFunc(func(string) bool { return true }, keys...)
}

// FirstFunc is First among the values that ok accepts.
func (d Values) FirstFunc(ok func(value string) bool, keys ...string) string {
	for _, key := range keys {
		for _, l := range d {
			if l.Key == key && ok(l.Value) {
				return l.Value
			}
		}
	}
	return ""
}

// Members returns the values of one object.
func (d Values) Members(object int) Values {
	return slices.DeleteFunc(slices.Clone(d), func(l Leaf) bool { return l.Object != object })
}

func (d Values) with(l Leaf) Values {
	if l.Value = Clean(l.Value, maxValue); l.Value == "" {
		return d
	}
	return append(d, l)
}

var leadingCode = regexp.MustCompile(`^([A-Za-z]+(?:[_.][A-Za-z]+)+)(?::|$)`)

// jsonLine finds JSON after a preamble, such as a script's warning or a guard against XSSI.
var jsonLine = regexp.MustCompile(`[\r\n]\s*(?:\[\s*)?\{\s*"`)

// parsePlain reads a message, which may start with a code: "rate_limited: ...".
func parsePlain(text string) Values {
	if at := jsonLine.FindStringIndex(text); at != nil {
		// The preamble says least, and so comes last.
		return parseJSON(strings.TrimSpace(text[at[0]:])).with(Leaf{Key: "message", Value: text[:at[0]], Depth: maxDepth})
	}
	doc := Values{}.with(Leaf{Key: "message", Value: text})
	if m := leadingCode.FindStringSubmatch(text); m != nil {
		doc = doc.with(Leaf{Key: "code", Value: m[1]})
	}
	return doc
}
