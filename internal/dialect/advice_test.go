package dialect

import (
	"testing"
	"time"

	"github.com/politely-go/politely/internal/figure"
)

func TestShouldRetry(t *testing.T) {
	for headers, want := range map[string][2]bool{
		"X-Should-Retry: true":                             {true, true},
		"Stripe-Should-Retry: false":                       {false, true},
		"should-retry: True":                               {true, true},
		"X-Should-Retry: true\nStripe-Should-Retry: false": {false, true},
		"X-Should-Retry: perhaps":                          {},
		"Retry-After: 1":                                   {},
	} {
		if retry, stated := ShouldRetry(parseHeaders(headers)); [2]bool{retry, stated} != want {
			t.Errorf("%q: retry %v, stated %v; want %v", headers, retry, stated, want)
		}
	}
}

func TestLeastWait(t *testing.T) {
	const secondary = `{"message": "You have exceeded a secondary rate limit."}`
	for _, c := range []struct {
		headers, body string
		want          time.Duration
	}{
		{healthyBudget, secondary, time.Minute},
		{"", "Too many requests. Try again in a few minutes.", time.Minute},
		{"Retry-After: 5", secondary, 0},
		{"", "Too many requests", 0},
	} {
		if got, _ := refuse(403, c.headers, c.body); got.LeastWait != c.want {
			t.Errorf("%q %q: LeastWait = %v, want %v", c.headers, c.body, got.LeastWait, c.want)
		}
	}
}

var periods = map[string]time.Duration{
	"Quota exceeded for the day":                                         figure.Day,
	`{"error": {"errors": [{"reason": "dailyLimitExceeded"}]}}`:          figure.Day,
	`{"code": "HOURLY_QUOTA_REACHED"}`:                                   time.Hour,
	`{"details": [{"quotaId": "RequestsPerDayPerProject"}]}`:             figure.Day,
	"You have used up your monthly API quota.":                           30 * figure.Day,
	"Quota exceeded for limit 'Queries per day' of this service":         figure.Day,
	"Limit reached on tokens per min (TPM)":                              time.Minute,
	"You have reached your request limit for today.":                     figure.Day,
	"Too many requests in 1 hour.":                                       time.Hour,
	"Too many for the 15-minute window":                                  15 * time.Minute,
	"Limit is 40 requests in 10 seconds":                                 10 * time.Second,
	"We allow 500 calls per day and 5 calls per minute.":                 time.Minute,
	"Too fast. Upgrade for 10,000 requests per day.":                     0,
	"Try again in 2 hours":                                               0,
	`{"message": "Too many requests", "path": "/reports/daily"}`:         0,
	`{"error": {"errors": [{"domain": "youtube.quota"}]}}`:               figure.Day,
	"Daily request count exceeded":                                       figure.Day,
	"Limit exceeded. Try again tomorrow.":                                figure.Day,
	"Too many requests to the daily report":                              0,
	`{"code": "secondary_limit", "message": "A secondary limit is hit"}`: 0,
}

func TestNamedPeriods(t *testing.T) {
	for body, want := range periods {
		if got, _ := refuse(429, "", body); got.Period != want {
			t.Errorf("%s: Period = %v, want %v", body, got.Period, want)
		}
	}
}

func TestSharedRefusals(t *testing.T) {
	for body, want := range map[string]bool{
		`{"scope": "IP"}`:                                    true,
		`{"scope": "client_ip"}`:                             true,
		`{"code": "IP_RATE_LIMITED"}`:                        true,
		"Too many requests from this IP, try again later.":   true,
		"Way too much request weight used; IP banned for 2m": true,
		`{"scope": "user"}`:                                  false,
		"Too many requests for this zip code":                false,
		"The limit is on the key, not per IP":                false,
	} {
		if got, _ := refuse(429, "", body); got.Shared != want {
			t.Errorf("%s: Shared = %v, want %v", body, got.Shared, want)
		}
	}
}

func TestPartitions(t *testing.T) {
	r := Read(parseHeaders(`RateLimit: "api";r=5;t=9;pk=:QQ==:, "api";r=7;t=9;pk=:Qg==:
RateLimit-Policy: "api";q=20;w=60;pk=:Qg==:, "api";q=10;w=60;pk=:QQ==:`), nil)
	const want = "[api]: 5/10, reset 9s, per 1m0s | [api]: 7/20, reset 9s, per 1m0s"
	if got := describe(r.Buckets); got != want || r.Buckets[0].Partition != ":QQ==:" || r.Buckets[1].Partition != ":Qg==:" {
		t.Errorf("got %+v, want %s in two partitions", r.Buckets, want)
	}
}
