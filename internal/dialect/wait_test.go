package dialect

import (
	"testing"
	"time"
)

func TestReadWait(t *testing.T) {
	const none = -1
	for _, c := range []struct {
		headers, body string
		want          time.Duration
	}{
		{"", `{"error": "Model m is currently loading", "estimated_time": 20}`, 20 * time.Second},
		{"", `{"error": {"estimatedWaitMs": 1500}}`, 1500 * time.Millisecond},
		{"", `{"estimated_time": 118.25}`, 118250 * time.Millisecond},
		{"", "Down for maintenance. Try again in 2 minutes.", 2 * time.Minute},
		{"Retry-After: 7", `{"estimated_time": 20}`, 7 * time.Second},
		{"Date: Sun, 01 Mar 2026 11:00:00 GMT\nRetry-After: Sun, 01 Mar 2026 11:00:30 GMT", "", 30 * time.Second},
		{"Retry-After: 0", "", 0},
		{"", `{"estimated_time": -20, "estimated_timestamp": 5, "elapsed_time": 3}`, none},
		{"X-RateLimit-Remaining: 5\nX-RateLimit-Reset: 30", "Service Unavailable", none},
	} {
		h := parseHeaders(c.headers)
		if got, stated := ReadWait(h, []byte(c.body), Read(h, nil), noon); got != max(c.want, 0) || stated != (c.want != none) {
			t.Errorf("%q, %s: got %v and %t, want %v", c.headers, c.body, got, stated, c.want)
		}
	}
}
