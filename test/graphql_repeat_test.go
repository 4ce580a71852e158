package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"
)

// limitedAt returns the errors of an answer whose field at a path met a rate limit.
func limitedAt(path string) string {
	return `"errors":[{"message":"Too many requests","path":[` + path + `],"extensions":{"code":"RATE_LIMITED","retryAfter":30}}]`
}

func TestWhichGraphQLRefusalsAreRepeated(t *testing.T) {
	const (
		twoFields = `{"query":"mutation{pay{id} notify{id}}"}`
		stored    = `{"extensions":{"persistedQuery":{"version":1}},"variables":{"query":"{a}"}}`
	)
	for name, c := range map[string]struct {
		request  string
		status   int
		answer   string
		repeated bool
	}{
		"a mutation refused at its second field":  {twoFields, 200, `{"data":null,` + limitedAt(`"notify"`) + `}`, false},
		"the same under a 429":                    {twoFields, 429, `{"data":{"pay":{"id":1},"notify":null},` + limitedAt(`"notify"`) + `}`, false},
		"a mutation refused as a whole":           {twoFields, 200, throttled, true},
		"a mutation refused at its only field":    {payMutation, 200, `{"data":null,` + limitedAt(`"pay"`) + `}`, true},
		"the same with a null field, under a 429": {payMutation, 429, `{"data":{"pay":null},` + limitedAt(`"pay"`) + `}`, true},
		"a stored one with a variable query":      {stored, 200, `{"data":null,` + limitedAt(`"pay","id"`) + `}`, false},
		"a batch with data under a 400":           {"[" + payMutation + "," + payMutation + "]", 400, "[" + served + "," + throttled + "]", false},
		"the same of queries":                     {"[" + shopQuery + "," + shopQuery + "]", 400, "[" + served + "," + throttled + "]", true},
		"a batch with no data under a 400":        {"[" + payMutation + "]", 400, "[" + throttled + "]", true},
		"a gateway's 429":                         {twoFields, 429, "slow down", true},
		"a gateway's envelope":                    {twoFields, 429, `{"code":429,"data":{"quota":5}}`, true},
		"a refusal under a 202":                   {payMutation, 202, throttled, true},
		"a refusal under a 207":                   {payMutation, 207, throttled, true},
	} {
		bubble(t, name, func(t *testing.T) {
			first := jsonReply(c.answer)
			first.status = c.status
			want := outcome{status: c.status, body: c.answer}
			if c.repeated {
				want = outcome{status: http.StatusOK, body: served}
			}
			o := do(serve(t, first, jsonReply(served)).client(), postJSON(t.Context(), graphQLURL, c.request)).want(t, want.status)
			wantEqual(t, "the body", o.body, want.body)
		})
	}
}

func TestWaitForAFieldIsKept(t *testing.T) {
	const request = `{"query":"mutation{pay{id} notify{id}}"}`
	for name, c := range map[string]struct {
		answer string
		wait   time.Duration
	}{
		"beside data":          {`{"data":{"pay":{"id":1},"notify":null},` + limitedAt(`"notify"`) + `}`, 30 * time.Second},
		"after very much data": {`{"data":{"pay":"` + strings.Repeat("x", 200_000) + `"},` + limitedAt(`"notify"`) + `}`, 30 * time.Second},
		"with data nulled":     {`{"data":null,` + limitedAt(`"notify"`) + `}`, 30 * time.Second},
		"but not one in data":  {`{"data":{"pay":{` + limitedAt(`"notify"`) + `}}}`, 0},
		"nor another error's":  {`{"data":{"pay":1},"errors":[{"message":"Card locked","extensions":{"retryAfter":30}}]}`, 0},
	} {
		bubble(t, name, func(t *testing.T) {
			client := serve(t, jsonReply(c.answer), jsonReply(served)).client()
			o := do(client, postJSON(t.Context(), graphQLURL, request)).want(t, http.StatusOK).wantTook(t, 0, 0)
			wantEqual(t, "the answer is whole", o.body == c.answer, true)
			do(client, postJSON(t.Context(), graphQLURL, request)).want(t, http.StatusOK).wantTook(t, c.wait, c.wait+c.wait/10)
		})
	}
}

func TestLongDocumentDoesNotHideItsRoute(t *testing.T) {
	bubble(t, "from later refusals", func(t *testing.T) {
		client := serve(t, jsonReply(served), jsonReply(throttled), jsonReply(served)).client()
		do(client, postJSON(t.Context(), thingsURL, `{"query":"{`+strings.Repeat("shop ", 50_000)+`}"}`)).want(t, http.StatusOK)
		wantEqual(t, "the body", do(client, postJSON(t.Context(), thingsURL, shopQuery)).body, served)
	})
}

func TestOperationsBudgetHoldsNoOther(t *testing.T) {
	for _, form := range []string{`{"operationName":"%[1]s","query":"query %[1]s {%[1]s}"}`, `{"operationName":null,"query":"{%s}"}`} {
		bubble(t, form, func(t *testing.T) {
			var s *stub
			s = serveFunc(t, func(n int, _ *http.Request) reply {
				r := jsonReply(served)
				if r.header = quota("5000", fmt.Sprint(900-n), "3600"); strings.Contains(s.seen()[n].content, "export") {
					r.header = quota("1", "0", "3600")
				}
				return r
			})
			client := s.client()
			for _, field := range []string{"shop", "export", "shop", "shop", "user"} {
				do(client, postJSON(t.Context(), graphQLURL, fmt.Sprintf(form, field))).wantOK(t, 0)
			}
		})
	}
}
