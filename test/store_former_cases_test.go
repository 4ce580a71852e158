package test

import (
	"net/http"
	"strings"
	"time"

	"github.com/politely-go/politely"
)

// The files in testdata/format1 are stores as commit 9dc7415 left them, one for each of formerLayouts.
// Each has the history that formerCallers describe, which ended one second after the start of a
// synctest bubble. They must never change.

// A formerCall is a kind of request: "key METHOD /path class". A key of "-" is none.
type formerCall string

func (c formerCall) request() *http.Request {
	f := append(strings.Fields(string(c)), "")
	req, _ := http.NewRequest(f[1], "https://api.example.com"+f[2], nil)
	if f[0] != "-" {
		req.Header.Set("Authorization", "Bearer "+f[0])
	}
	return req.WithContext(politely.ContextWithClass(req.Context(), f[3]))
}

// plenty is how many requests a test sends at most.
const plenty = 12

// formerCallers has how many more of each request fit by the rules of that commit, if the server
// adds nothing to what the store has.
var formerCallers = []struct {
	history string
	left    map[formerCall]int
}{
	{"/a and /b/{id} report one budget of 10 a day, of which 7 are spent; /c has spent 2 of 4, and was charged for /free, which reports none", map[formerCall]int{
		"reported GET /a": 3, "reported GET /b/999": 3, "reported GET /c": 1, "reported GET /free": plenty,
		"reported GET /new": 3, "reported POST /new": 3, "reported GET /a search": plenty, "stranger GET /a": plenty,
	}},
	{"an anonymous caller has 1 of 10 left, and so had a presigned URL, which was taken for one", map[formerCall]int{
		"- GET /a": 1, "- GET /a?X-Amz-Credential=AKID%2F2000&X-Amz-Signature=f00": 1,
	}},
	{"a reported budget is spent, and has paused the caller for 2 hours", map[formerCall]int{"spent GET /a": 0, "spent GET /other": 0}},
	{"a read was refused for 2 hours, with no budget", map[formerCall]int{
		"paused GET /a": 0, "paused GET /other/5": 0, "paused DELETE /other": 0, "paused GET /a search": plenty,
	}},
	{"so was a write", map[formerCall]int{"writer POST /a": 0, "writer PUT /other": 0, "writer GET /a": plenty}},
	{"so was a search", map[formerCall]int{"searcher GET /other search": 0, "searcher GET /a": plenty}},
	{"the server states 6 a day, and not what remains; 4 are spent", map[formerCall]int{"stated GET /a": 2, "stated POST /other": 2}},
	{"of the 5 exports a day that are declared, 2 are spent and 1 is in flight; 1 token of 3 imports is left", map[formerCall]int{
		"declared GET /a export": 2, "declared GET /a import": 1,
	}},
	{"of a reported 10 a day, 4 are spent and 2 are in flight", map[formerCall]int{"flying GET /a": 4}},
}

func formerLimits(scope func(politely.Limit) politely.Limit) politely.Option {
	const day = 24 * time.Hour
	return politely.WithLimits(
		scope(politely.FixedWindow(5, day).For("export")),
		scope(politely.TokenBucket(1, day, 3).For("import")),
		scope(politely.Concurrent(1).For("stream")),
	)
}

func perKey(l politely.Limit) politely.Limit { return l }

var formerLayouts = map[string][]politely.Option{
	"credential": {formerLimits(perKey)},
	"key":        {formerLimits(perKey), politely.WithKeyFunc(func(r *http.Request) string { return r.Header.Get("Authorization") })},
	"group":      {formerLimits(politely.Limit.PerGroup), politely.WithGroupFunc(func(*http.Request) string { return "acme" })},
	"origin":     {formerLimits(politely.Limit.PerOrigin)},
}

// formerProfile has a sample of its own. The keys of one group shared a reported budget of 20 a day in
// place of the assumed 8, and spent 15. A limits endpoint said that 2 of 30 searches remained.
var formerProfile = []politely.Option{
	politely.WithGroupFunc(func(*http.Request) string { return "acme" }),
	politely.WithProfile(politely.Profile{LimitsPath: "/limits", Limits: []politely.Limit{
		politely.FixedWindow(8, 24*time.Hour).For("read").PerGroup(),
		politely.FixedWindow(50, 24*time.Hour).For("search").PerGroup(),
	}}),
}

// The files in testdata/format2 are stores as commit 869ab7c left them, and must never change either.
// write_test.go beside them has their history. format2Left returns how many more of each request that
// commit itself sends.
func format2Left(layout string) map[formerCall]int {
	left := map[formerCall]int{
		"reported GET /a": 3, "flying GET /a": 5, "spent GET /a": 0, "paused GET /a": 0, "stated GET /a": 2,
		"models GET /chat?model=large": 0, "models GET /chat?model=small": 3,
		"declared GET /a export": 2, "declared GET /a import": 1, "capped GET /a": plenty,
	}
	if layout != "key" { // The other layouts have all callers in one value.
		left["flying GET /a"], left["models GET /chat?model=small"], left["stated GET /a"] = 6, 0, plenty
	}
	return left
}
