package test

import (
	"bytes"
	"compress/zlib"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/politely-go/politely"
)

// These tests hold docs/reference.md to its word, row by row.

// parseAtNoon reads a response whose Date is noon on 5 January 2026, an hour behind the reader's clock.
func parseAtNoon(status int, body string, lines ...string) (politely.Report, time.Time) {
	now := time.Date(2026, time.January, 5, 13, 0, 0, 0, time.UTC)
	resp := reply{status: status, body: body, header: headers(append(lines, "Date: Mon, 05 Jan 2026 12:00:00 GMT")...)}.response()
	defer resp.Body.Close()
	return politely.Parse(resp, now), now
}

func TestManualBudgetFamilies(t *testing.T) {
	for lines, want := range map[string]string{
		"X-RateLimit-Remaining: 7":                                            "7/-1 requests in 0s",
		"X-Quota-Limit: 9|X-Quota-Used: 2|X-Quota-Reset: 60":                  "7/9 requests in 0s",
		"Acme-RateLimit-Limit: 9|Acme-RateLimit-Remaining: 7":                 "7/9 requests in 0s",
		"X-RateLimit-Limit-Tokens: 9":                                         "-1/9 tokens in 0s",
		"X-RateLimit-Remaining-Minute: 7":                                     "7/-1 requests in 1m0s",
		"X-Concurrency-Limit: 9":                                              "-1/9 concurrent-requests in 0s",
		"X-RateLimit-Limit: 9|X-RateLimit-Period: 60":                         "-1/9 requests in 1m0s",
		"X-RateLimit-Limit: 150/15m":                                          "-1/150 requests in 15m0s",
		`RateLimit: "day";r=100;t=3600|RateLimit-Policy: "day";q=500;w=86400`: "100/500 requests in 24h0m0s",
		"X-Shopify-Shop-Api-Call-Limit: 32/40":                                "8/40 requests in 0s",
		"Sforce-Limit-Info: api-usage=25/5000":                                "4975/5000 requests in 0s",
		"X-App-Rate-Limit: 20:1,100:120":                                      "-1/20 requests in 1s, -1/100 requests in 2m0s",
		"X-RateLimit-Limit: many|X-RateLimit-Remaining: 7":                    "7/-1 requests in 0s",
		"X-RateLimit-Used: 2":                                                 "",
	} {
		report, _ := parseAtNoon(http.StatusOK, "", strings.Split(lines, "|")...)
		var got []string
		for _, b := range report.Buckets {
			got = append(got, fmt.Sprintf("%d/%d %s in %v", b.Remaining, b.Limit, b.Unit, b.Window))
		}
		wantEqual(t, lines, strings.Join(got, ", "), want)
	}
}

func TestManualFormsOfAReset(t *testing.T) {
	for _, reset := range []string{
		"90", "1767614490", "1767614490000", "1767614490000000", "1767614490000000000", "1m30s", "PT90S",
		"2026-01-05T13:01:30+01:00", "2026-01-05T12:01:30", "Mon, 05 Jan 2026 12:01:30 GMT",
		"Mon Jan 05 2026 13:01:30 GMT+0100 (Central European Standard Time)",
	} {
		report, now := parseAtNoon(http.StatusOK, "", "X-RateLimit-Remaining: 7", "X-RateLimit-Reset: "+reset)
		wantEqual(t, reset, report.Buckets[0].Reset.Sub(now), 90*time.Second)
	}
}

func TestManualWhichStatusesRefuse(t *testing.T) {
	const (
		says, denies, down = "Rate limit exceeded", "Permission denied", "Down for maintenance"
		spent, wait        = "X-RateLimit-Remaining: 0", "Retry-After: 5"
	)
	for _, c := range []struct {
		message, header string
		refusing        string
	}{
		{"", "Accept: */*", "420 429"},
		{says, "Accept: */*", "400 402 403 418 420 429 503 509"},
		{says, wait, "400 402 403 404 409 418 420 429 503 509"},
		{"", spent, "403 418 420 429 503 509"},
		{"", wait, "403 418 420 429 509"},
		{denies, wait, "418 420 429 509"},
		{denies, spent, "418 420 429 503 509"},
		{down, spent, "403 418 420 429 509"},
	} {
		var refusing []string
		for _, status := range []int{200, 400, 402, 403, 404, 409, 418, 420, 429, 500, 502, 503, 509} {
			if report, _ := parseAtNoon(status, `{"message":"`+c.message+`"}`, c.header); report.Refusal != nil {
				refusing = append(refusing, fmt.Sprint(status))
			}
		}
		wantEqual(t, c.message+" with "+c.header, strings.Join(refusing, " "), c.refusing)
	}
}

func TestManualWaysToSaySo(t *testing.T) {
	const text = "Too many requests"
	var deflated bytes.Buffer
	w := zlib.NewWriter(&deflated)
	fmt.Fprint(w, text)
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct{ body, header string }{
		"a code":         {`{"__type":"ThrottlingException"}`, "Content-Type: application/json"},
		"a problem type": {`{"type":"https://iana.org/assignments/http-problem-types#quota-exceeded"}`, "Content-Type: application/problem+json"},
		"a header":       {"", "X-Rate-Limited-Reason: global-rate"},
		"XML":            {"<Error><Code>SlowDown</Code></Error>", "Content-Type: application/xml"},
		"HTML":           {"<html><title>" + text + "</title></html>", "Content-Type: text/html"},
		"text":           {text, "Content-Type: text/plain"},
		"gzip":           {gzipped(text), "Content-Encoding: gzip"},
		"deflate":        {deflated.String(), "Content-Encoding: deflate"},
	} {
		report, _ := parseAtNoon(http.StatusBadRequest, c.body, c.header)
		wantEqual(t, name+" makes a refusal", report.Refusal != nil, true)
	}
}

func TestManualOrderOfWaits(t *testing.T) {
	lines := []string{"Retry-After-Ms: 1000", "Retry-After: 2", "X-Retry-In: 3", "", "", "X-RateLimit-Reset: 6"}
	fields := []string{"", "", "", `"retry_after":4,`, `"message":"Try again in 5 seconds",`, ""}
	for i := range lines {
		body := "{" + strings.Join(fields[i:], "") + `"ok":false}`
		report, _ := parseAtNoon(http.StatusTooManyRequests, body, append([]string{"X-RateLimit-Remaining: 0"}, lines[i:]...)...)
		wantEqual(t, "the wait", report.Refusal.RetryAfter, time.Duration(i+1)*time.Second)
	}
}

func TestManualWhatHoldsTheNextRequest(t *testing.T) {
	for name, c := range map[string]struct {
		header http.Header
		holds  bool
	}{
		"a spent budget":        {quota("9", "0", "60"), true},
		"a limit of 0":          {quota("0", "0", "60"), false},
		"a policy of 0":         {headers(`RateLimit: "a";r=0;t=60`, `RateLimit-Policy: "a";q=0;w=60`), true},
		"an Age":                {quota("9", "0", "60", "Age: 5"), false},
		"a cache's mark":        {quota("9", "0", "60", "X-Cache: HIT"), false},
		"an old Date":           {quota("9", "0", "60", "Date: Fri, 31 Dec 1999 23:00:00 GMT"), false},
		"a reset 399 days away": {quota("9", "0", fmt.Sprint(399*86400)), true},
		"a reset 401 days away": {quota("9", "0", fmt.Sprint(401*86400)), false},
	} {
		bubble(t, name, func(t *testing.T) {
			client := serve(t, reply{header: c.header}).client(politely.WithMaxWait(10 * time.Second))
			fetchInTurn(t, client, 1)
			wantEqual(t, "it is failed unsent", fetch(t.Context(), client, thingsURL).err != nil, c.holds)
		})
	}
}

func TestManualStartOfAJob(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		first  reply
		step   time.Duration
		sentBy []int
	}{
		"before the first answer":    {reply{after: time.Minute}, time.Second, []int{1, 2, 4, 8, 8, 8, 8, 16, 32}},
		"after one without a budget": {reply{after: ms}, 250 * ms, []int{1 + 17, 1 + 34, 1 + 68}},
	} {
		bubble(t, name, func(t *testing.T) {
			s := serve(t, c.first, reply{after: time.Minute})
			done := launchMany(t.Context(), s.client(), 100)
			time.Sleep(10 * ms)
			for _, want := range c.sentBy {
				wantEqual(t, fmt.Sprint("requests by ", time.Since(s.start)), len(s.seen()), want)
				time.Sleep(c.step)
			}
			wantAllOK(t, done())
		})
	}
}
