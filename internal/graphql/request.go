// Package graphql tells GraphQL requests from others, and outlines what their operations do. Package
// dialect reads their answers.
package graphql

import (
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// How much of a body is read to recognise it, and to outline it.
const (
	maxGlance = 64 << 10
	maxBody   = 1 << 20
)

// documentStart matches the start of an operation, and not a search term, a JSON filter or a
// selector such as {job="api"}.
var documentStart = regexp.MustCompile(`^(?:\s|#[^\n]*\n)*(?:(?:query|mutation|subscription|fragment)\b[^{]*\{|\{\s*(?:\w+\b\s*[\w({}:@,.#]|\.\.\.|#))`)

// InURL reports whether a request's URL shows it to be GraphQL: its query has an operation
// or refers to a stored one, or it is a POST to an endpoint of that name.
func InURL(method string, u *url.URL) bool {
	if method == http.MethodPost && isEndpoint(u.Path) {
		return true
	}
	for param := range strings.SplitSeq(u.RawQuery, "&") {
		switch key, value, _ := strings.Cut(param, "="); key {
		case "extensions":
			if strings.Contains(value, "persistedQuery") {
				return true
			}
		case "query":
			if strings.Contains(value, "{") || strings.Contains(value, "%7B") || strings.Contains(value, "%7b") {
				operation, _ := url.QueryUnescape(value)
				return documentStart.MatchString(operation)
			}
			fallthrough
		case "variables", "operationName", "documentId":
			if isEndpoint(u.Path) {
				return true
			}
		}
	}
	return false
}

func isEndpoint(path string) bool {
	path = strings.TrimSuffix(path, "/")
	name, _, _ := strings.Cut(path[strings.LastIndexByte(path, '/')+1:], ".")
	return strings.EqualFold(name, "graphql") || strings.EqualFold(name, "gql")
}

// InBody reports whether a request's JSON body is a GraphQL operation or a batch of them. It reads no
// more than it has to, and 64 KiB at most.
func InBody(body io.Reader) bool {
	dec := json.NewDecoder(io.LimitReader(body, maxGlance))
	token, _ := dec.Token()
	if token == json.Delim('[') {
		token, _ = dec.Token()
	}
	for token == json.Delim('{') && dec.More() {
		key, _ := dec.Token()
		var value json.RawMessage
		if dec.Decode(&value) != nil {
			// Any member of an operation can be too long to see the end of.
			return key == "query" || key == "variables" || key == "extensions"
		}
		var document string
		switch {
		case key == "query" && json.Unmarshal(value, &document) == nil && document != "":
			return documentStart.MatchString(document)
		case key == "extensions" && strings.Contains(string(value), `"persistedQuery"`), key == "operationName":
			return true
		}
	}
	return false
}

// OutlineBody outlines the documents in a request's JSON body, taken together. A stored operation
// could do anything, so with one of those, or a body that cannot be read, the outline is zero.
func OutlineBody(body io.Reader) Outline {
	var text json.RawMessage
	if json.NewDecoder(io.LimitReader(body, maxBody)).Decode(&text) != nil {
		return Outline{}
	}
	if text[0] != '[' {
		text = slices.Concat([]byte("["), text, []byte("]"))
	}
	var batch []map[string]json.RawMessage
	if json.Unmarshal(text, &batch) != nil {
		return Outline{}
	}
	documents := make([]string, len(batch))
	for i, members := range batch {
		if json.Unmarshal(members["query"], &documents[i]) != nil || !documentStart.MatchString(documents[i]) {
			return Outline{}
		}
	}
	return OutlineOf(strings.Join(documents, "\n"))
}
