package dialect

import (
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/politely-go/politely/internal/document"
	"github.com/politely-go/politely/internal/figure"
)

// graphQLDocument matches the start of an operation, and not a search term, a JSON filter or a
// selector such as {job="api"}.
var graphQLDocument = regexp.MustCompile(`^(?:\s|#[^\n]*\n)*(?:(?:query|mutation|subscription|fragment)\b[^{]*\{|\{\s*(?:\w+\b\s*[\w({}:@,.#]|\.\.\.|#))`)

// IsGraphQLURL reports whether a request's URL shows it to be GraphQL: its query has an operation
// or refers to a stored one, or it is a POST to an endpoint of that name.
func IsGraphQLURL(method string, u *url.URL) bool {
	if method == http.MethodPost && isGraphQLPath(u.Path) {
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
				return graphQLDocument.MatchString(operation)
			}
			fallthrough
		case "variables", "operationName", "documentId":
			if isGraphQLPath(u.Path) {
				return true
			}
		}
	}
	return false
}

func isGraphQLPath(path string) bool {
	path = strings.TrimSuffix(path, "/")
	name, _, _ := strings.Cut(path[strings.LastIndexByte(path, '/')+1:], ".")
	return isOneOf(name, "graphql", "gql")
}

// IsGraphQLBody reports whether a request's JSON body is a GraphQL operation or a batch of them.
// It reads no more than it has to, and 64 KiB at most.
func IsGraphQLBody(body io.Reader) bool {
	dec := json.NewDecoder(io.LimitReader(body, document.MaxBody))
	token, _ := dec.Token()
	if token == json.Delim('[') {
		token, _ = dec.Token()
	}
	for token == json.Delim('{') && dec.More() {
		key, _ := dec.Token()
		var value json.RawMessage
		if dec.Decode(&value) != nil {
			return key == "variables" // They come first from some clients, and can be long.
		}
		var operation string
		switch {
		case key == "query" && json.Unmarshal(value, &operation) == nil && operation != "":
			return graphQLDocument.MatchString(operation)
		case key == "extensions" && strings.Contains(string(value), `"persistedQuery"`), key == "operationName":
			return true
		}
	}
	return false
}

// OnlyQueries reports whether a request's body shows that its GraphQL operations change nothing.
func OnlyQueries(body io.Reader) bool {
	text, err := io.ReadAll(io.LimitReader(body, document.MaxBody))
	return err == nil && len(text) < document.MaxBody && strings.Contains(string(text), `"query"`) && !strings.Contains(string(text), "mutation")
}

// MayBeAnswer reports whether a response's type allows it to be a GraphQL answer in one piece.
// Servers that set no type get text/plain from net/http.
func MayBeAnswer(h http.Header) bool {
	mediaType, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	return isOneOf(trim(mediaType), "application/json", "application/graphql-response+json", "application/graphql+json", "text/json", "text/plain", "")
}

// A graphQLResult is the answer to one operation.
type graphQLResult struct {
	Data   json.RawMessage `json:"data"`
	Errors json.RawMessage `json:"errors"`
}

// graphQLFailure reports whether text is a whole GraphQL answer, or a batch of them, with errors
// and no data. begun reports that an error arose inside a field, whose resolver had then run.
func graphQLFailure(text string) (failed, begun bool) {
	if !strings.HasPrefix(text, "[") {
		text = "[" + text + "]"
	}
	var results []graphQLResult
	if json.Unmarshal([]byte(text), &results) != nil {
		return false, false
	}
	present := func(m json.RawMessage) bool { return m != nil && string(m) != "null" }
	for _, result := range results {
		if present(result.Data) || !present(result.Errors) {
			return false, false
		}
		var errs []struct {
			Path []json.RawMessage `json:"path"`
		}
		_ = json.Unmarshal(result.Errors, &errs) // Errors of another form have no path.
		for _, e := range errs {
			begun = begun || len(e.Path) > 1
		}
	}
	return len(results) > 0, begun
}

// inputCode marks errors whose messages quote the request.
var inputCode = anyOf(`valid`, `input`, `parse`, `syntax`, `notfound`)

// judgeAnswer reports whether a GraphQL answer is a refusal, and whether the server may have acted
// on the request all the same.
func (r *response) judgeAnswer() (refused, doubtful bool) {
	failed, begun := graphQLFailure(r.text)
	isStatus := func(s string) bool { return figure.ParseCount(s) == http.StatusTooManyRequests }
	coded := slices.ContainsFunc(r.codes, isLimitCode) || r.body.FirstFunc(isStatus, "code", "status", "statuscode") != ""
	return failed && (coded || !matchesAny(inputCode, r.codes) && r.saysLimited()), begun
}
