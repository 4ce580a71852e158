package document

import (
	"encoding/json"
	"regexp"
	"strconv"
	"strings"
)

var jsonStart = regexp.MustCompile(`^(?:\{|\[\s*(?:[\[\]{"]|$))`)

// parseJSON works on tokens, so that a body that is cut short or broken still
// gives what came before the damage.
func parseJSON(text string) Values {
	if !jsonStart.MatchString(text) && text[0] != '"' {
		return nil
	}
	type container struct {
		Leaf
		name     string
		isObject bool
	}
	var (
		doc     Values
		objects int
		key     string
		haveKey bool
	)
	open := []container{{Leaf: Leaf{Key: "message"}}}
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
		l, name := in.Leaf, in.name
		if l.Depth++; haveKey {
			l.Key, l.Parent, l.Label, name, haveKey = squashKey(key), in.Key, in.name, key, false
		}
		switch t := token.(type) {
		case json.Delim:
			if t == '}' || t == ']' {
				open = open[:len(open)-1]
			} else {
				objects++
				l.Object = objects
				open = append(open, container{l, name, t == '{'})
			}
		case string:
			l.Value = t
		case json.Number:
			l.Value = t.String()
		case bool:
			l.Value = strconv.FormatBool(t)
		}
		if l.Depth <= maxDepth {
			doc = doc.with(l)
		}
	}
	return doc
}

// squashKey is Squash, but keeps apart the two keys that differ from "type"
// only in their punctuation.
func squashKey(key string) string {
	if key = strings.ToLower(Truncate(key, maxKey)); key == "__type" || key == "@type" {
		return key
	}
	return Squash(key)
}
