package dialect

import (
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/document"
	"github.com/politely-go/politely/internal/figure"
)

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

// graphQLResults returns the results in a whole answer or batch, or nil if text is neither.
func graphQLResults(text string) (results []graphQLResult) {
	if !strings.HasPrefix(text, "[") {
		text = "[" + text + "]"
	}
	if json.Unmarshal([]byte(text), &results) != nil {
		return nil
	}
	return results
}

func isPresent(m json.RawMessage) bool { return m != nil && string(m) != "null" }

// isFailure reports whether an answer has errors and no data.
func isFailure(text string) bool {
	results := graphQLResults(text)
	return len(results) > 0 && !slices.ContainsFunc(results, func(r graphQLResult) bool { return isPresent(r.Data) || !isPresent(r.Errors) })
}

// A Progress is how far a server got with a GraphQL request that it refused.
type Progress uint8

// The degrees of progress.
const (
	NotBegun Progress = iota
	AtRoot            // its only error is at a root field, which has not run, though any other may have
	Begun
)

// ReadProgress returns what the body of a refusal shows of that. dataless is as in a [Reading].
func ReadProgress(h http.Header, body []byte, dataless bool) Progress {
	results := graphQLResults(document.Decode(body, h.Get("Content-Type"), h.Get("Content-Encoding")))
	var paths, deepest int
	for _, result := range results {
		var errs []struct {
			Path []json.RawMessage `json:"path"`
		}
		_ = json.Unmarshal(result.Errors, &errs) // Errors of another form have no path.
		for _, e := range errs {
			paths, deepest = paths+min(len(e.Path), 1), max(deepest, len(e.Path))
		}
	}
	switch {
	case paths == 0 && dataless:
		return NotBegun
	case len(results) == 1 && results[0].Errors == nil:
		return NotBegun // It is a gateway's envelope, whose data is its own.
	case paths == 1 && deepest == 1 && len(results) == 1:
		var fields map[string]*json.RawMessage
		if !isPresent(results[0].Data) || json.Unmarshal(results[0].Data, &fields) == nil &&
			!slices.ContainsFunc(slices.Collect(maps.Values(fields)), func(v *json.RawMessage) bool { return v != nil }) {
			return AtRoot
		}
	}
	return Begun
}

// inputCode marks errors whose messages quote the request.
var inputCode = anyOf(`valid`, `input`, `parse`, `syntax`, `notfound`)

// errorsLimit reports whether the errors of a GraphQL answer tell of a rate limit.
func (r *response) errorsLimit() bool {
	isStatus := func(s string) bool { return figure.ParseCount(s) == http.StatusTooManyRequests }
	coded := slices.ContainsFunc(r.codes, isLimitCode) || r.body.FirstFunc(isStatus, "code", "status", "statuscode") != ""
	return coded || !matchesAny(inputCode, r.codes) && r.saysLimited()
}

// FieldLimit returns the wait that an answer with data names for a field that met a rate limit, or nil.
// h has its response's Retry-After, and r is what Read made of that response.
func (a *Answer) FieldLimit(h http.Header, r Reading, now time.Time) *Refusal {
	if !a.hasData || len(a.errorText) == 0 {
		return nil
	}
	resp := newResponse(http.StatusOK, h, slices.Concat([]byte(`{"errors":[`), a.errorText, []byte("]}")), r, now)
	if wait := resp.statedWait(); wait.Until(resp.now) > 0 && resp.errorsLimit() {
		return &Refusal{Wait: wait.Until(resp.now), WaitGrain: wait.Grain}
	}
	return nil
}
