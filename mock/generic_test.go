package mock_test

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/mock"
)

// midWindow opens a window of a minute at 00:00:00.25, and returns the answer to a
// second request 10.5 seconds later: 49.5 seconds before its end.
func midWindow(t *testing.T, d mock.Dialect, opts ...mock.Option) answer {
	t.Helper()
	m := newMock(t, mock.Generic(d, perMinute(10)), opts...)
	time.Sleep(250 * time.Millisecond)
	call{}.spend(t, m, 1)
	time.Sleep(10500 * time.Millisecond)
	return call{}.spend(t, m, 1)
}

func TestHeaderFamilies(t *testing.T) {
	x := func(reset string) headers {
		return headers{"X-RateLimit-Limit": "10", "X-RateLimit-Remaining": "8", "X-RateLimit-Reset": reset}
	}
	for family, want := range map[mock.Headers]headers{
		mock.XRateLimit:            x("50"),
		mock.XRateLimitEpoch:       x("946684861"),
		mock.XRateLimitEpochMillis: x("946684861000"),
		mock.XRateLimitISO:         x("2000-01-01T00:01:01Z"),
		mock.XRateLimitDuration:    x("50s"),
		mock.IETF06:                {"RateLimit-Limit": "10", "RateLimit-Remaining": "8", "RateLimit-Reset": "50", "RateLimit-Policy": "10;w=60"},
		mock.IETF07:                {"RateLimit": "limit=10, remaining=8, reset=50", "RateLimit-Policy": "10;w=60"},
		mock.IETF10:                {"RateLimit": `"default";r=8;t=50`, "RateLimit-Policy": `"default";q=10;w=60`},
		mock.UnitSuffix:            {"X-RateLimit-Limit-Requests": "10", "X-RateLimit-Remaining-Requests": "8", "X-RateLimit-Reset-Requests": "50s"},
		mock.UsagePair:             {"X-Shopify-Shop-Api-Call-Limit": "2/10"},
		mock.RetryAfterOnly:        {},
		mock.Bare:                  {},
	} {
		t.Run(string(family), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				want["Date"], want["Content-Type"] = "Sat, 01 Jan 2000 00:00:10 GMT", "application/json"
				a := midWindow(t, mock.Dialect{Headers: family})
				a.wantHeaders(t, want)
				if len(a.header) != len(want) {
					t.Errorf("headers are %v, want only %v", slices.Sorted(maps.Keys(a.header)), want)
				}
			})
		})
	}
}

func TestResets(t *testing.T) {
	const reset = "X-RateLimit-Reset"
	for _, tt := range []struct {
		family       mock.Headers
		reset        mock.Reset
		header, want string
	}{
		{mock.XRateLimit, mock.ResetDown, reset, "49"},
		{mock.XRateLimit, mock.ResetExact, reset, "49.500"},
		{mock.XRateLimit, mock.ResetConstant, reset, "60"},
		{mock.XRateLimit, mock.ResetAbsent, reset, ""},
		{mock.XRateLimitEpoch, mock.ResetDown, reset, "946684860"},
		{mock.XRateLimitEpoch, mock.ResetExact, reset, "946684860.250"},
		{mock.XRateLimitEpoch, mock.ResetConstant, reset, "946684871"},
		{mock.XRateLimitEpochMillis, mock.ResetExact, reset, "946684860250"},
		{mock.XRateLimitISO, mock.ResetExact, reset, "2000-01-01T00:01:00.25Z"},
		{mock.XRateLimitDuration, mock.ResetExact, reset, "49.5s"},
		{mock.XRateLimitDuration, mock.ResetConstant, reset, "1m0s"},
		{mock.IETF06, mock.ResetAbsent, "RateLimit-Reset", ""},
		{mock.IETF07, mock.ResetAbsent, "RateLimit", "limit=10, remaining=8"},
		{mock.IETF10, mock.ResetAbsent, "RateLimit", `"default";r=8`},
		{mock.UnitSuffix, mock.ResetAbsent, reset + "-Requests", ""},
	} {
		t.Run(string(tt.family)+"/"+string(tt.reset), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				midWindow(t, mock.Dialect{Headers: tt.family, Reset: tt.reset}).wantHeaders(t, headers{tt.header: tt.want})
			})
		})
	}
}

func TestSkew(t *testing.T) {
	for skew, want := range map[time.Duration]headers{
		5 * time.Minute:  {"Date": "Sat, 01 Jan 2000 00:05:10 GMT", "X-RateLimit-Reset": strconv.Itoa(midnight + 361)},
		-5 * time.Minute: {"Date": "Fri, 31 Dec 1999 23:55:10 GMT", "X-RateLimit-Reset": strconv.Itoa(midnight - 239)},
	} {
		t.Run(skew.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				midWindow(t, mock.Dialect{Headers: mock.XRateLimitEpoch}, mock.WithSkew(skew)).wantHeaders(t, want)
			})
		})
	}
}

func TestSeveralBudgets(t *testing.T) {
	rules := []mock.Rule{
		{Name: "minute", N: 10, Per: time.Minute},
		{Name: "hour", N: 5, Per: time.Hour},
		{Name: "tpm", Algorithm: mock.TokenBucket, N: 600, Per: time.Minute, Unit: "tokens", Cost: byLength},
		{Name: "slots", Algorithm: mock.Concurrency, N: 3},
	}
	for family, want := range map[mock.Headers]headers{
		mock.XRateLimit: {
			"X-RateLimit-Limit": "5", "X-RateLimit-ConcurrentLimit": "3", "X-RateLimit-ConcurrentRemaining": "2",
		},
		mock.IETF06: {"RateLimit-Limit": "5", "RateLimit-Policy": "10;w=60, 5;w=3600, 600;w=60"},
		mock.IETF10: {
			"RateLimit-Policy": `"minute";q=10;w=60, "hour";q=5;w=3600, "tpm";q=600;qu="tokens";w=60, "slots";q=3;qu="concurrent-requests"`,
			"RateLimit":        `"minute";r=9;t=60, "hour";r=4;t=3600, "tpm";r=570;t=3, "slots";r=2`,
		},
		mock.UnitSuffix: {
			"X-RateLimit-Limit-Requests": "5", "X-RateLimit-Reset-Requests": "1h0m0s",
			"X-RateLimit-Limit-Tokens": "600", "X-RateLimit-Remaining-Tokens": "570", "X-RateLimit-Reset-Tokens": "3s",
		},
	} {
		t.Run(string(family), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := newMock(t, mock.Generic(mock.Dialect{Headers: family}, rules...))
				call{cost: 30}.spend(t, m, 1).wantHeaders(t, want)
			})
		})
	}
}

func TestRefusals(t *testing.T) {
	const body = `{"error":{"code":"rate_limit_exceeded","message":"Rate limit exceeded"}}`
	for name, tt := range map[string]struct {
		dialect    mock.Dialect
		status     int
		wait, body string
	}{
		"default":          {mock.Dialect{}, 429, "60", body},
		"no Retry-After":   {mock.Dialect{NoRetryAfter: true}, 429, "", body},
		"Retry-After only": {mock.Dialect{Headers: mock.RetryAfterOnly}, 429, "60", body},
		"bare":             {mock.Dialect{Headers: mock.Bare}, 429, "", ""},
		"bare 400":         {mock.Dialect{Headers: mock.Bare, Status: http.StatusBadRequest}, 400, "", body},
		"403":              {mock.Dialect{Status: http.StatusForbidden}, 403, "60", body},
		"503":              {mock.Dialect{Status: http.StatusServiceUnavailable}, 503, "60", body},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := newMock(t, mock.Generic(tt.dialect, perMinute(1)))
				call{}.spend(t, m, 1)
				a := call{}.send(t, m)
				wantEqual(t, "status", a.status, tt.status)
				a.wantWait(t, tt.wait)
				a.wantBody(t, tt.body)
				wantEqual(t, "counts", m.Counts(), mock.Counts{Accepted: 1, Refused: 1, PeakInFlight: 1})
			})
		})
	}
}
