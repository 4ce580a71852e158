package dialect

import (
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/politely-go/politely/internal/figure"
)

func (c recordedCase) headerText() string {
	var text strings.Builder
	for _, pair := range c.Headers {
		text.WriteString(pair[0] + ": " + pair[1] + "\n")
	}
	return text.String()
}

func checkText(t *testing.T, s string, limit int) {
	t.Helper()
	if len(s) > limit || strings.ContainsFunc(s, func(r rune) bool { return r == utf8.RuneError || !unicode.IsPrint(r) }) {
		t.Errorf("unclean text %q", s)
	}
}

func checkSpans(t *testing.T, spans ...time.Duration) {
	t.Helper()
	for _, d := range spans {
		if d < 0 || d > figure.MaxSpan {
			t.Errorf("duration %v is out of range", d)
		}
	}
}

func checkMoment(t *testing.T, m Moment) {
	t.Helper()
	checkSpans(t, m.After, m.Grain, m.Until(noon))
	if !m.Stated() && m != (Moment{}) || m.After != 0 && !m.At.IsZero() {
		t.Errorf("inconsistent moment %+v", m)
	}
}

func checkBuckets(t *testing.T, buckets []Bucket) {
	t.Helper()
	for i, b := range buckets {
		if b.Limit < unstated || b.Remaining < unstated || b.Unit == "" || hasNamesake(buckets[:i], &b) || b.Closed && b.Limit != 0 {
			t.Errorf("bad bucket %+v", b)
		}
		checkText(t, b.Name, maxName)
		checkText(t, b.Unit, maxName)
		checkSpans(t, b.Window, b.Interval)
		checkMoment(t, b.Reset)
	}
}

func FuzzRead(f *testing.F) {
	for _, c := range recordedCases(f) {
		f.Add(c.headerText())
	}
	for headers := range cacheMarkCases {
		f.Add(headers)
	}
	for _, c := range slices.Concat(unlistedDialects, unitCases, resetCases, draftCases) {
		f.Add(c.headers)
	}
	f.Fuzz(func(t *testing.T, headers string) {
		h := parseHeaders(headers)
		r := Read(h, nil)
		if checkBuckets(t, r.Buckets); len(r.Buckets) > maxBuckets {
			t.Errorf("%d buckets", len(r.Buckets))
		}
		checkSpans(t, r.Age)
		if retry, stated := ShouldRetry(h); retry && !stated {
			t.Error("a retry that nobody advised")
		}
		if again := Read(h, nil); !reflect.DeepEqual(r, again) {
			t.Errorf("the order of the map matters:\n%+v\n%+v", r, again)
		}
	})
}

func FuzzReadPlainAgreesWithReadGroup(f *testing.F) {
	f.Add("60", "59", "1", "1772366460", "core")
	f.Add("0", "7", "9", "Sun, 01 Mar 2026 12:00:01 GMT", ` "a b" `)
	f.Fuzz(func(t *testing.T, limit, remaining, used, reset, name string) {
		lines := []line{
			{fieldOf("RateLimit-Limit"), []string{limit}},
			{fieldOf("RateLimit-Remaining"), []string{remaining}},
			{fieldOf("RateLimit-Used"), []string{used}},
			{fieldOf("RateLimit-Reset"), []string{reset}},
			{fieldOf("RateLimit-Name"), []string{name}},
		}
		var plain Bucket
		if slow := readGroup(lines, nil); readPlain(lines, &plain) && !slices.Equal(slow, []Bucket{plain}) {
			t.Errorf("readPlain gives %+v, readGroup %+v", plain, slow)
		}
	})
}

func FuzzReadRefusal(f *testing.F) {
	for _, c := range recordedCases(f) {
		f.Add(c.Status, c.headerText(), c.Body)
	}
	for _, c := range classifications {
		f.Add(c.status, c.headers, c.body)
	}
	for _, c := range waits {
		f.Add(429, c.headers, c.body)
	}
	for _, c := range statedLimits {
		f.Add(429, "", c.body)
	}
	for body := range periods {
		f.Add(429, "", body)
	}
	for body := range oversized {
		f.Add(429, "", body)
	}
	for _, d := range disguises {
		f.Add(429, d.headers, d.apply(documentedRefusals[0].body))
	}
	f.Fuzz(func(t *testing.T, status int, headers, body string) {
		r, ok := refuse(status, headers, body)
		if status == http.StatusTooManyRequests && !ok || status < http.StatusBadRequest && ok {
			t.Errorf("status %d: refusal = %v", status, ok)
		}
		if r.Limit < 0 || r.Window > 0 && (r.Limit == 0 || r.InFlight) || r.Implied && r.WaitGrain > 0 {
			t.Errorf("inconsistent refusal %+v", r)
		}
		checkSpans(t, r.Wait, r.WaitGrain, r.Window, r.Period, r.LeastWait)
		for _, s := range []string{r.Code, r.Type, r.Message, r.Hint, r.Scope, r.RequestID, r.DocURL} {
			checkText(t, s, maxMessage)
		}
	})
}

func FuzzReadLimits(f *testing.F) {
	for _, d := range disguises {
		f.Add(d.headers, d.apply(limitsBody))
	}
	f.Fuzz(func(t *testing.T, headers, body string) {
		limits, err := ReadLimits(parseHeaders(headers), []byte(body))
		if empty := len(limits.Buckets) == 0 && limits.Team == nil; empty != (err != nil) {
			t.Errorf("got %+v, %v", limits, err)
		}
		checkBuckets(t, limits.Buckets)
		checkText(t, limits.RequestID, maxLabel)
	})
}
