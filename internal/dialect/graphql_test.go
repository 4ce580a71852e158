package dialect

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/politely-go/politely/internal/document"
)

const throttleStatus = `"throttleStatus": {"maximumAvailable": 100.0, "currentlyAvailable": 40, "restoreRate": 5.0}`

var answers = []struct {
	body    string
	hasData bool
	budget  string
}{
	{`{"data": {"a": 1}, "extensions": {"cost": {` + throttleStatus + `}}}`, true, "cost: 40/100 points, reset 12s, per 20s"},
	{`{"extensions": {"cost": {` + throttleStatus + `}}, "data": null}`, false, "cost: 40/100 points, reset 12s, per 20s"},
	{`{"extensions": {"cost": {"available": 7, "maximum": 10, "restore_rate": 0.5}}}`, false, "cost: 7/10 points, reset 6s, per 20s"},
	{`{"extensions": {"rateLimit": {"limit": 10, "remaining": 7, "resetIn": 30}}}`, false, "cost: 7/10 points, reset 30s"},
	{
		`{"extensions": {"cost": {"fields": [` + strings.Repeat(`{"path": ["]"], "limit": 1},`, 500) + `1], ` + throttleStatus + `}}}`,
		false, "cost: 40/100 points, reset 12s, per 20s",
	},
	{`[{"extensions": {"cost": {"remaining": 3}}}, {"data": 1, "extensions": {"cost": {"remaining": 4}}}]`, true, "cost: 3/? points"},
	{`{"extensions": {"cost": {"requestedQueryCost": 3, "maximumAvailable": 500}}}`, false, ""},
	{`{"data": {"extensions": {"cost": {"remaining": 3}}, "cost": {"remaining": 3}}}`, true, ""},
	{`{"data": {"a": {"b": "\\\"}}, \"extensions\": {\"cost\": {\"remaining\": 3}}\\"}}}`, true, ""},
	{`{"extensions": {}, "other": {"cost": {"remaining": 3}}}`, false, ""},
	{`{"errors": [{"data": {"a": 1}, "message": "data"}], "metadata": 1}`, false, ""},
}

// follow scans body in pieces of a size.
func follow(body string, size int) (a Answer, budget string) {
	for piece := range slices.Chunk([]byte(body), size) {
		a.Scan(piece)
	}
	if b, ok := a.Budget(); ok {
		budget = describe([]Bucket{b})
	}
	return a, budget
}

func TestAnswers(t *testing.T) {
	for _, c := range answers {
		for _, size := range []int{1, 7, 1 << 20} {
			if a, budget := follow(c.body, size); a.HasData() != c.hasData || budget != c.budget || a.Scan(nil) {
				t.Errorf("%.80s, by %d: data %v, budget %q, more %v; want %v, %q", c.body, size, a.HasData(), budget, a.Scan(nil), c.hasData, c.budget)
			}
		}
	}
}

func TestHeadroomIsNotUsable(t *testing.T) {
	a, _ := follow(`{"extensions": {"cost": {"requestedQueryCost": 12, "actualQueryCost": 2, `+throttleStatus+`}}}`, 64)
	b, _ := a.Budget()
	b.MakeUsable()
	if got, want := describe([]Bucket{b}), "cost: 30/100 points, reset 14s, per 20s"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func refuseAnswer(headers, body string) (Refusal, bool) {
	return ReadRefusal(200, parseHeaders(headers), []byte(body), Reading{Dataless: true}, noon)
}

var failedAnswers = map[string]bool{
	`{"errors": [{"extensions": {"code": "RATELIMITED"}}]}`:                                 true,
	`{"errors": [{"extensions": {"classification": "TooManyRequests"}}]}`:                   true,
	`{"errors": [{"extensions": {"code": "COMPLEXITY_BUDGET_EXHAUSTED"}}]}`:                 true,
	`{"errors": [{"message": "Later.", "status": 429}], "data": null}`:                      true,
	`{"errors": [{"message": "API rate limit exceeded for this user."}]}`:                   true,
	`{"errors": [{"message": "Cannot query field \"rateLimit\"."}]}`:                        false,
	`{"errors": [{"message": "Bad value: rate limit exceeded", "code": "BAD_USER_INPUT"}]}`: false,
	`{"errors": [{"message": "Too dear.", "extensions": {"code": "MAX_COST_EXCEEDED"}}]}`:   false,
	`{"errors": [{"extensions": {"code": "THROTTLED"}}], "d\u0061ta": {}}`:                  false,
	`{"errors": [{"extensions": {"code": "THROTTLED"}}]} {"data": {}}`:                      false,
	`{"code": "THROTTLED"}`: false,
	`[]`:                    false,
}

func TestAnswersThatRefuse(t *testing.T) {
	for body, want := range failedAnswers {
		for _, d := range disguises {
			if _, got := refuseAnswer(d.headers, d.apply(body)); got && !want {
				t.Errorf("%s, %s: taken for a refusal", body, d.name)
			}
		}
		if _, got := refuseAnswer("", body); got != want {
			t.Errorf("%s: refusal = %v, want %v", body, got, want)
		}
	}
}

func TestAThrottledQueryWaitsForItsPoints(t *testing.T) {
	const start = `{"errors": [{"extensions": {"code": "THROTTLED"}}], "extensions": {"cost": {` + throttleStatus
	if got, _ := refuseAnswer("", start+`, "requestedQueryCost": 50}}}`); got.Wait != 2*time.Second || got.Permanent {
		t.Errorf("got %+v, want a wait of 2s", got)
	}
	if got, _ := refuseAnswer("", start+`, "requestedQueryCost": 101}}}`); !got.Permanent {
		t.Errorf("got %+v, want it permanent", got)
	}
}

func FuzzAnswer(f *testing.F) {
	for _, c := range answers {
		f.Add(document.Truncate(c.body, 400), uint8(3))
	}
	for body := range failedAnswers {
		f.Add(body, uint8(0))
	}
	f.Fuzz(func(t *testing.T, body string, size uint8) {
		a, budget := follow(body, int(size)+1)
		if whole, want := follow(body, len(body)+1); whole.HasData() != a.HasData() || budget != want {
			t.Errorf("the size of the pieces matters: %q, %q", budget, want)
		}
		if b, ok := a.Budget(); ok {
			checkBuckets(t, []Bucket{b})
			b.MakeUsable()
			checkBuckets(t, []Bucket{b})
		}
		var members map[string]json.RawMessage
		if json.Unmarshal([]byte(body), &members) == nil && members["data"] != nil && string(members["data"]) != "null" {
			if _, refused := refuseAnswer("", body); refused && !a.HasData() || a.Scan(nil) {
				t.Errorf("an answer with data is refused (%v) or has no end", refused)
			}
		}
	})
}

func BenchmarkAnswer(b *testing.B) {
	body := []byte(`{"data":{"items":[` + strings.Repeat(`{"id":"gid://shop/Item/1234567","title":"A plain item","price":12.5},`, 1000) +
		`{}]},"extensions":{"cost":{` + throttleStatus + `}}}`)
	b.SetBytes(int64(len(body)))
	for b.Loop() {
		new(Answer).Scan(body)
	}
}
