package graphql

import (
	"encoding/json"
	"net/url"
	"strings"
	"testing"
)

var documents = map[string]bool{
	"{shop{name}}":                     true,
	" { a: shop }":                     true,
	"{ ...Parts }":                     true,
	"# why\nquery Shop($n: Int) { a }": true,
	"mutation{pay}":                    true,
	"red shoes":                        false,
	"query string":                     false,
	`{"colour": "red"}`:                false,
	`{job="api"}`:                      false,
	`rate(calls{job="api"}[5m])`:       false,
}

func TestRecognition(t *testing.T) {
	for operation, want := range documents {
		body, _ := json.Marshal(map[string]string{"id": "7", "query": operation})
		inBody := InBody(strings.NewReader(string(body)))
		inURL := InURL("GET", &url.URL{RawQuery: "a=1&query=" + url.QueryEscape(operation)})
		if inBody != want || inURL != want {
			t.Errorf("%q: in a body %v, in a URL %v; want %v", operation, inBody, inURL, want)
		}
	}
	for body, want := range map[string]bool{
		`{"variables": {"text": "` + strings.Repeat("x", maxGlance) + `"}, "query": "{a}"}`: true,
		`{"operationName": "Shop", "id": "9f"}`:                                             true,
		`{"query": "{a ` + strings.Repeat("b ", maxGlance) + `}"}`:                          true,
		`{"input": "` + strings.Repeat("x", maxGlance) + `"}`:                               false,
		`{"saved": {"query": "{a}"}}`:                                                       false,
		`{"query": {"match": "a"}}`:                                                         false,
		`"query"`:                                                                           false,
	} {
		if got := InBody(strings.NewReader(body)); got != want {
			t.Errorf("%.60s: got %v, want %v", body, got, want)
		}
	}
}

func TestOutlineOf(t *testing.T) {
	for document, want := range map[string]Outline{
		`{shop{name}}`:        {"shop", true, true},
		`{ a: shop b: user }`: {"shop", true, false},
		`query Shop($n: In = {a: 1}) @live { a: shop }`:               {"Shop", true, true},
		`query mutation { mutation }`:                                 {"mutation", true, true},
		`mutation($n: Int) { pay(n: $n) @skip(if: false) { id } }`:    {"pay", false, true},
		`mutation{pay{id} notify{id}}`:                                {"pay", false, false},
		`mutation{...Both} fragment Both on Mutation {pay notify}`:    {"Both", false, false},
		`fragment F on Pay {id sum} mutation{pay{...F}}`:              {"pay", false, true},
		`query A {a} mutation B {b}`:                                  {"A", false, false},
		"{a(s: \"\\\\\")} # }\rmutation {b}":                          {"a", false, false},
		`{a(s: ")} mutation {\"", t: """ ) \""" " """)} # mutation {`: {"a", true, true},
		`{a(s: "cut short`:                                            {},
		`red shoes`:                                                   {},
	} {
		if got := OutlineOf(document); got != want {
			t.Errorf("%s: got %+v, want %+v", document, got, want)
		}
	}
}

func TestOutlineBody(t *testing.T) {
	for body, readOnly := range map[string]bool{
		`{"query": "{a}", "variables": {"mutation": 1}}`:         true,
		` [{"query": "{a}"}, {"query": "{b} # c"}]`:              true,
		`[{"query": "{a} # c"}, {"query": "\u006dutation {b}"}]`: false,
		`[{"query": "{a}"}, {"id": "9f"}]`:                       false,
		`{"id": "9f", "variables": {"query": "{a}"}}`:            false,
		`[]`: false,
		``:   false,
	} {
		if got := OutlineBody(strings.NewReader(body)).ReadOnly; got != readOnly {
			t.Errorf("%s: read-only is %t, want %t", body, got, readOnly)
		}
	}
}

func FuzzRequest(f *testing.F) {
	for document := range documents {
		f.Add(document)
	}
	f.Fuzz(func(t *testing.T, text string) {
		InURL("POST", &url.URL{Path: text, RawQuery: text})
		InBody(strings.NewReader(text))
		OutlineBody(strings.NewReader(text))
		if OutlineOf("mutation {" + text).ReadOnly {
			t.Error("a mutation passes for a query")
		}
	})
}
