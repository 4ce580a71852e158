package dialect

import (
	"cmp"
	"encoding/json"
	"encoding/xml"
	"html"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Caps on the work that a body can cause.
const (
	maxDepth  = 32
	maxLeaves = 1024
	maxValue  = 2 * maxMessage
)

// A document is a body of any format, flattened to its values. Error envelopes
// differ in their nesting far more than in their keys.
type document []leaf

type leaf struct {
	key, parent string // squashed; the items of an array have the array's key
	label       string // parent as the server spells it, in JSON
	value       string // numbers and booleans too, as written
	depth       int
	object      int // the same for the members of one object
}

// parseDocument reads as much of text as makes sense, shallowest values first.
func parseDocument(text string) document {
	var doc document
	switch {
	case text == "":
	case htmlPage.MatchString(truncate(text, maxValue)):
		doc = parseHTML(text)
	case text[0] == '<':
		doc = parseXML(text)
	default:
		if doc = parseJSON(text); len(doc) == 0 && !jsonStart.MatchString(text) {
			doc = parsePlain(text)
		}
	}
	slices.SortStableFunc(doc, func(a, b leaf) int { return cmp.Compare(a.depth, b.depth) })
	return doc
}

// first returns the first value under one of keys, in their order of preference.
func (d document) first(keys ...string) string {
	return d.firstFunc(func(string) bool { return true }, keys...)
}

// firstFunc is first among the values that ok accepts.
func (d document) firstFunc(ok func(value string) bool, keys ...string) string {
	for _, key := range keys {
		for _, l := range d {
			if l.key == key && ok(l.value) {
				return l.value
			}
		}
	}
	return ""
}

// members returns the values of one object.
func (d document) members(object int) document {
	return slices.DeleteFunc(slices.Clone(d), func(l leaf) bool { return l.object != object })
}

func (d document) with(l leaf) document {
	if l.value = clean(l.value, maxValue); l.value == "" {
		return d
	}
	return append(d, l)
}

var jsonStart = regexp.MustCompile(`^(?:\{|\[\s*(?:[\[\]{"]|$))`)

// parseJSON works on tokens, so that a body that is cut short or broken still
// gives what came before the damage.
func parseJSON(text string) document {
	if !jsonStart.MatchString(text) && text[0] != '"' {
		return nil
	}
	type container struct {
		leaf
		name     string
		isObject bool
	}
	var (
		doc     document
		objects int
		key     string
		haveKey bool
	)
	open := []container{{leaf: leaf{key: "message"}}}
	dec := json.NewDecoder(strings.NewReader(text))
	dec.UseNumber()
	for len(doc) < maxLeaves {
		token, err := dec.Token()
		if err != nil {
			break
		}
		in := open[len(open)-1]
		if name, ok := token.(string); ok && in.isObject && !haveKey {
			key, haveKey = name, true
			continue
		}
		l, name := in.leaf, in.name
		if l.depth++; haveKey {
			l.key, l.parent, l.label, name, haveKey = squashKey(key), in.key, in.name, key, false
		}
		switch t := token.(type) {
		case json.Delim:
			if t == '}' || t == ']' {
				open = open[:len(open)-1]
			} else {
				objects++
				l.object = objects
				open = append(open, container{l, name, t == '{'})
			}
		case string:
			l.value = t
		case json.Number:
			l.value = t.String()
		case bool:
			l.value = strconv.FormatBool(t)
		}
		if l.depth <= maxDepth {
			doc = doc.with(l)
		}
	}
	return doc
}

// squashKey is squash, but keeps apart the two keys that differ from "type"
// only in their punctuation.
func squashKey(key string) string {
	if key = strings.ToLower(truncate(key, maxName)); key == "__type" || key == "@type" {
		return key
	}
	return squash(key)
}

func parseXML(text string) document {
	var doc document
	open := []string{"", "message"}
	dec := xml.NewDecoder(strings.NewReader(xmlDeclaration.ReplaceAllString(text, "")))
	dec.Strict = false
	for len(doc) < maxLeaves && len(open) <= maxDepth {
		token, err := dec.Token()
		if err != nil {
			break
		}
		depth := len(open)
		switch t := token.(type) {
		case xml.StartElement:
			name := squashKey(t.Name.Local)
			open = append(open, name)
			for _, attr := range t.Attr {
				doc = doc.with(leaf{key: squashKey(attr.Name.Local), parent: name, value: attr.Value, depth: depth + 1})
			}
		case xml.EndElement:
			open = open[:depth-1]
		case xml.CharData:
			doc = doc.with(leaf{key: open[depth-1], parent: open[depth-2], value: string(t), depth: depth})
		}
	}
	return doc
}

var (
	// The declaration may name a charset that the text no longer has.
	xmlDeclaration = regexp.MustCompile(`^<\?xml[^>]*>`)

	htmlPage     = regexp.MustCompile(`(?is)^<(?:[?!].*<)?(?:!doctype html|html|head|body|h[12]|p|div|center)[\s>]`)
	htmlHeading  = regexp.MustCompile(`(?is)<(?:title|h1|h2)\b[^>]*>(.*?)</(?:title|h1|h2)>`)
	htmlNonProse = regexp.MustCompile(`(?is)<(?:script|style)\b.*?(?:</(?:script|style)>|$)|<[^>]*>?`)
)

// parseHTML takes a page's headings as its message. The rest counts only when
// it is short: a full page mentions all sorts of things.
func parseHTML(text string) document {
	const maxHeadings, shortPage = 4, 400
	prose := func(markup string) string {
		return strings.Join(strings.Fields(html.UnescapeString(htmlNonProse.ReplaceAllString(markup, " "))), " ")
	}
	var doc document
	for _, heading := range htmlHeading.FindAllStringSubmatch(text, maxHeadings) {
		doc = doc.with(leaf{key: "message", value: prose(heading[1])})
	}
	if all := prose(text); len(all) <= shortPage {
		doc = doc.with(leaf{key: "message", value: all})
	}
	return doc
}

var leadingCode = regexp.MustCompile(`^([A-Za-z]+(?:[_.][A-Za-z]+)+)(?::|$)`)

// parsePlain reads a message, which may start with a code: "rate_limited: ...".
func parsePlain(text string) document {
	doc := document{}.with(leaf{key: "message", value: text})
	if m := leadingCode.FindStringSubmatch(text); m != nil {
		doc = doc.with(leaf{key: "code", value: m[1]})
	}
	return doc
}
