package document

import (
	"encoding/xml"
	"html"
	"regexp"
	"strings"
)

func parseXML(text string) Values {
	var doc Values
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
				doc = doc.with(Leaf{Key: squashKey(attr.Name.Local), Parent: name, Value: attr.Value, Depth: depth + 1})
			}
		case xml.EndElement:
			open = open[:depth-1]
		case xml.CharData:
			doc = doc.with(Leaf{Key: open[depth-1], Parent: open[depth-2], Value: string(t), Depth: depth})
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
func parseHTML(text string) Values {
	const maxHeadings, shortPage = 4, 400
	prose := func(markup string) string {
		return strings.Join(strings.Fields(html.UnescapeString(htmlNonProse.ReplaceAllString(markup, " "))), " ")
	}
	var doc Values
	for _, heading := range htmlHeading.FindAllStringSubmatch(text, maxHeadings) {
		doc = doc.with(Leaf{Key: "message", Value: prose(heading[1])})
	}
	if all := prose(text); len(all) <= shortPage {
		doc = doc.with(Leaf{Key: "message", Value: all})
	}
	return doc
}
