package inspect

import (
	"encoding/binary"
	"encoding/json"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

const refusal = `HTTP/2 429 
date: Mon, 05 Jan 2026 10:00:00 GMT
content-length: 9
transfer-encoding: chunked
x-ratelimit-limit: 5000
x-ratelimit-remaining: 0
x-ratelimit-reset: 1767607290
retry-after: 30

{"message": "Slow \u001b[31mdown"}
`

const refusalText = `Status 429 Too Many Requests

BUDGET  UNIT      LIMIT  WINDOW  REMAINING  RESET
-       requests  5,000  -       0          in 1 min 30 s (2026-01-05 10:01:30 UTC)

It is a refusal: retry after 30 s.
  message  Slow [31mdown
`

func mustRead(t *testing.T, text string) Findings {
	t.Helper()
	findings, err := Saved(strings.NewReader(text), time.Now())
	if err != nil {
		t.Fatal(err)
	}
	return findings
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var raw []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return string(raw)
}

func TestResponseReadsAlikeHoweverItWasSaved(t *testing.T) {
	for name, text := range map[string]string{
		"LF":                 refusal,
		"CR LF":              strings.ReplaceAll(refusal, "\n", "\r\n"),
		"CR CR LF":           strings.ReplaceAll(refusal, "\n", "\r\r\n"),
		"CR":                 strings.ReplaceAll(refusal, "\n", "\r"),
		"a byte order mark":  "\ufeff" + refusal,
		"UTF-16 LE":          inUTF16(refusal, binary.LittleEndian),
		"UTF-16 BE":          inUTF16(refusal, binary.BigEndian),
		"indented":           "\n\n  " + strings.ReplaceAll(refusal, "\n", "\n  "),
		"no-break spaces":    strings.ReplaceAll(refusal, " ", "\u00a0"),
		"styled":             strings.Replace(refusal, "date", "\x1b[1mlocation\x1b[0m: \x1b]8;;/b\x1b\\/b\x1b]8;;\x1b\\\n\x1b[1mdate\x1b[0m", 1),
		"folded":             strings.Replace(refusal, "2026 ", "2026\n\t", 1),
		"after other blocks": "HTTP/1.1 200 Connection established\n\nHTTP/1.1 100 Continue\n\nHTTP/2 302\nlocation: /b\n\n" + refusal,
	} {
		if got := mustRead(t, text).String(); got != refusalText {
			t.Errorf("%s gives\n%s", name, got)
		}
	}
}

func TestJSONLeavesOutWhatIsNotStated(t *testing.T) {
	for text, want := range map[string]string{
		"HTTP/1.1 204 No Content": `{"status":204,"budgets":[],"refusal":null}`,
		refusal: `{"status":429,"budgets":[{"unit":"requests","limit":5000,"remaining":0,"reset":"2026-01-05T10:01:30Z","reset_seconds":90}],` +
			`"refusal":{"permanent":false,"retry_after_seconds":30,"message":"Slow [31mdown"}}`,
	} {
		if got, err := json.Marshal(mustRead(t, text)); err != nil || string(got) != want {
			t.Errorf("got %s and %v, want %s", got, err, want)
		}
	}
}

func TestWaitOfAResponseThatIsNoRefusal(t *testing.T) {
	for text, shown := range map[string]bool{
		"HTTP/2 503\nretry-after: 90":               true,
		"HTTP/2 503\n\n{\"estimated_time\": 90}":    true,
		"HTTP/2 302\nlocation: /b\nretry-after: 90": true,
		"HTTP/2 200\nretry-after: 90":               false,
		"HTTP/2 429\nretry-after: 90":               false,
	} {
		got := mustRead(t, text).String()
		if strings.Contains(got, "It is no refusal, but asks for a wait of 1 min 30 s.") != shown {
			t.Errorf("%q gives\n%s", text, got)
		}
	}
}

func TestResetWithoutADateIsMarked(t *testing.T) {
	if got := mustRead(t, strings.Replace(refusal, "Jan", "?", 1)).String(); !strings.Contains(got, "resets count from now") {
		t.Errorf("got\n%s", got)
	}
}

func TestGraphQLRefusalIsSeenWithoutItsRequest(t *testing.T) {
	const head = "HTTP/2 200\ncontent-type: application/json\n\n"
	if got := mustRead(t, head+`{"errors":[{"message":"Throttled","extensions":{"code":"THROTTLED"}}]}`); got.Refusal == nil {
		t.Errorf("a refusal gives\n%v", got)
	}
	if got := mustRead(t, head+`{"data":[{"message":"rate limit exceeded"}]}`); got.Refusal != nil {
		t.Errorf("a success gives\n%v", got)
	}
}

func TestOtherInputIsAnError(t *testing.T) {
	for text, cause := range map[string]string{
		"":                                "curl -i",
		`{"message": "only a body"}`:      "curl -i",
		"HTTP/1.1 999 Odd\n\n":            "curl -i",
		"HTTP/2 429\n{\"no\": \"blank\"}": "a blank line",
	} {
		if _, err := Saved(strings.NewReader(text), time.Now()); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gives %v, want an error with %q", text, err, cause)
		}
	}
}
