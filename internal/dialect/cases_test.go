package dialect

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

// A recordedCase is one line of testdata/cases.jsonl.
type recordedCase struct {
	ID      string
	Now     time.Time
	Status  int
	Headers [][2]string
	Body    string
	Want    struct {
		Limited, Permanent bool
		RetryAfter         float64 `json:"retry_after_s"`
		Buckets            []struct {
			Limit, Remaining *float64
			ResetIn          *float64 `json:"reset_in_s"`
			Window           *float64 `json:"window_s"`
			Unit             string
		}
	}
}

func recordedCases(tb testing.TB) []recordedCase {
	tb.Helper()
	data, err := os.ReadFile("../../testdata/cases.jsonl")
	if err != nil {
		tb.Fatal(err)
	}
	var cases []recordedCase
	for line := range bytes.Lines(data) {
		var c recordedCase
		if err := json.Unmarshal(line, &c); err != nil {
			tb.Fatal(err)
		}
		cases = append(cases, c)
	}
	return cases
}

// header returns the case's headers, with each name respelled by spell.
func (c recordedCase) header(spell func(string) string) http.Header {
	h := make(http.Header)
	for _, pair := range c.Headers {
		name := spell(pair[0])
		h[name] = append(h[name], pair[1])
	}
	return h
}

func (c recordedCase) check(t *testing.T, h http.Header) {
	t.Helper()
	reading := Read(h, nil)
	serverNow := c.Now
	if !reading.Date.IsZero() {
		serverNow = reading.Date
	}

	const format = "%v of %v %s, reset %v, window %v"
	or := func(stated *float64, otherwise float64) float64 {
		if stated == nil {
			return otherwise
		}
		return *stated
	}
	var got, want []string
	for _, b := range c.Want.Buckets {
		want = append(want, fmt.Sprintf(format, or(b.Remaining, -1), or(b.Limit, -1), b.Unit, or(b.ResetIn, -1), or(b.Window, 0)))
	}
	for _, b := range reading.Buckets {
		reset := -1.0
		if b.Reset.Stated() {
			reset = seconds(b.Reset.Until(serverNow))
		}
		got = append(got, fmt.Sprintf(format, float64(b.Remaining), float64(b.Limit), b.Unit, reset, seconds(b.Window)))
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Errorf("buckets:\n got %q\nwant %q", got, want)
	}

	refusal, limited := ReadRefusal(c.Status, h, []byte(c.Body), reading, c.Now)
	if limited != c.Want.Limited || refusal.Permanent != c.Want.Permanent || seconds(refusal.Wait) != c.Want.RetryAfter {
		t.Errorf("limited, permanent, wait = %v, %v, %v; want %v, %v, %vs",
			limited, refusal.Permanent, refusal.Wait, c.Want.Limited, c.Want.Permanent, c.Want.RetryAfter)
	}
}

// seconds divides once, so that 2844 ms is exactly the float 2.844.
func seconds(d time.Duration) float64 { return float64(d) / 1e9 }

func TestRecordedCases(t *testing.T) {
	for _, c := range recordedCases(t) {
		t.Run(c.ID, func(t *testing.T) {
			c.check(t, c.header(http.CanonicalHeaderKey))
			c.check(t, c.header(strings.ToLower))
			c.check(t, c.header(strings.ToUpper))
		})
	}
}
