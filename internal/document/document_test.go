package document

import (
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		``: "",
		`{"Error": {"Retry_After": 7, "tags": ["a", null, true]}, "id": "x\u001by"}`: "id=x y retryafter=7 tags=a tags=true",
		`{"code": "slow", "message": "cut sh`:                                        "code=slow",
		`"just a string"`:                                                            "message=just a string",
		`<?xml version="1.0"?><Error wait="7"><Code>Slow</Code></Error>`:             "wait=7 code=Slow",
		`<html><h1>Slow &amp; steady</h1><script>x</script><p>Later.</html>`:         "message=Slow & steady message=Slow & steady Later.",
		"rate_limited: later":                                                        "message=rate_limited: later code=rate_limited",
		")]}'\n{\"message\": \"slow\"}":                                              "message=slow message=)]}'",
		"Notice: no cache\r\n[{\"wait\": 7}]":                                        "wait=7 message=Notice: no cache",
		`bad input: {"wait": 7}`:                                                     `message=bad input: {"wait": 7}`,
	} {
		var got []string
		for _, l := range Parse(text) {
			got = append(got, l.Key+"="+l.Value)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s:\n got %q\nwant %s", text, got, want)
		}
	}
}

func TestLeavesKnowTheirObject(t *testing.T) {
	doc := Parse(`{"Code_Search": {"limit": 10, "left": 7}, "core": {"limit": 60}}`)
	if l := doc[0]; l.Parent != "codesearch" || l.Label != "Code_Search" || len(doc.Members(l.Object)) != 2 {
		t.Errorf("got %+v", doc)
	}
	if got := doc.First("remaining", "left", "limit"); got != "7" {
		t.Errorf("First = %q, want the first key that is there", got)
	}
}

func TestCleanCutsBetweenCharacters(t *testing.T) {
	if got := Clean(" a\n\tb é", 6); got != "a b" {
		t.Errorf("got %q", got)
	}
}
