package dialect

import (
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/politely-go/politely/internal/figure"
)

// documentedRefusals are the 429 bodies that the five profiled APIs document.
var documentedRefusals = []struct {
	name, body string
	want       Refusal
}{
	{
		"WarmHub, anonymous",
		`{"error": {"code": "RATE_LIMITED", "message": "Anonymous request limit reached.",
		  "hint": "Authenticate for higher limits.", "retryAfter": 4}, "scope": "ip", "authenticated": false}`,
		Refusal{
			Wait: 4 * time.Second, WaitGrain: time.Second, Code: "RATE_LIMITED", Message: "Anonymous request limit reached.",
			Hint: "Authenticate for higher limits.", Scope: "ip", Shared: true, Authenticated: new(false),
		},
	},
	{
		"WarmHub, a write",
		`{"error": {"code": "RATE_LIMITED", "message": "Rate limit exceeded", "retryAfter": 12}}`,
		Refusal{Wait: 12 * time.Second, WaitGrain: time.Second, Code: "RATE_LIMITED", Message: "Rate limit exceeded"},
	},
	{
		"Hivelocity",
		"{\n\"code\": 429,\n\"description\": \"Your IP is rate limited.\"\n}",
		Refusal{Code: "429", Message: "Your IP is rate limited.", Shared: true},
	},
	{
		"Cloudsmith",
		`{"detail": "Request was throttled. Expected available in 3304.0 seconds."}`,
		Refusal{
			Wait: 3304 * time.Second, WaitGrain: time.Second,
			Message: "Request was throttled. Expected available in 3304.0 seconds.",
		},
	},
	{
		"managed.dev",
		`{"error": {"type": "rate_limit", "code": "rate_limit.exceeded", "message": "rate limit exceeded; retry after 12s",
		  "doc_url": "https://docs.managed.dev/reference/error-codes/#rate_limit.exceeded"}, "request_id": "req_01J9F2KQ"}`,
		Refusal{
			Wait: 12 * time.Second, WaitGrain: time.Second, Type: "rate_limit", Code: "rate_limit.exceeded",
			Message: "rate limit exceeded; retry after 12s", RequestID: "req_01J9F2KQ",
			DocURL: "https://docs.managed.dev/reference/error-codes/#rate_limit.exceeded",
		},
	},
	{
		"Kataven",
		"rate_limited: per-minute (60) exceeded\n",
		Refusal{Code: "rate_limited", Message: "rate_limited: per-minute (60) exceeded", Limit: 60, Window: time.Minute, Period: time.Minute},
	},
}

func TestEnvelopes(t *testing.T) {
	for _, c := range documentedRefusals {
		if got, _ := refuse(429, "", c.body); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s:\n got %+v\nwant %+v", c.name, got, c.want)
		}
	}
	for _, c := range []struct {
		headers, body string
		want          Refusal
	}{
		{"", `{"ok": false, "error": "ratelimited"}`, Refusal{Code: "ratelimited"}},
		{"", `{"type": "error", "error": {"type": "rate_limit_error"}}`, Refusal{Type: "rate_limit_error"}},
		{"", `{"__type": "com.example#ThrottlingException"}`, Refusal{Code: "ThrottlingException"}},
		{"", `[{"errorCode": 88, "message": "Too fast."}]`, Refusal{Code: "88", Message: "Too fast."}},
		{"", `{"errors": ["Too fast."]}`, Refusal{Message: "Too fast."}},
		{"", `{"global": true}`, Refusal{Global: true}},
		{"X-RateLimit-Scope: global", "", Refusal{Global: true, Scope: "global"}},
		{"X-Amzn-ErrorType: Throttling:http://example.com/", "", Refusal{Code: "Throttling"}},
		{"Cf-Ray: edge\nX-GitHub-Request-Id: own", "", Refusal{RequestID: "own"}},
		{"X-Request-Id: header", `{"requestId": "body"}`, Refusal{RequestID: "body"}},
		{
			"", `<?xml version="1.0" encoding="ISO-8859-1"?><Error><Code>SlowDown</Code><Message>A &amp; B</Message><RequestId>7</RequestId></Error>`,
			Refusal{Code: "SlowDown", Message: "A & B", RequestID: "7"},
		},
		{"", "<html><head><title>429 Too\nMany</title><script>x</script></head></html>", Refusal{Message: "429 Too Many"}},
		{"", `{"message": "a\u001b[2J\r\nb\u202e"}`, Refusal{Message: "a [2J b"}},
	} {
		if got, _ := refuse(429, c.headers, c.body); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s %s:\n got %+v\nwant %+v", c.headers, c.body, got, c.want)
		}
	}
}

const (
	spentBudget   = "X-RateLimit-Limit: 60\nX-RateLimit-Remaining: 0\nX-RateLimit-Reset: 30\n"
	healthyBudget = "X-RateLimit-Limit: 60\nX-RateLimit-Remaining: 9\nX-RateLimit-Reset: 30\n"
)

var classifications = []struct {
	refusal       bool
	status        int
	headers, body string
}{
	{true, 420, "", ""},
	{true, 418, "Retry-After: 120", `{"code": -1003}`},
	{true, 403, spentBudget, ""},
	{true, 403, spentBudget, "Forbidden"},
	{true, 403, spentBudget, "Access denied: quota exceeded"},
	{true, 403, "Retry-After: 60", ""},
	{true, 403, "", "403 Forbidden (Rate Limit Exceeded)"},
	{true, 403, "", `[{"message": "TotalRequests Limit exceeded.", "errorCode": "REQUEST_LIMIT_EXCEEDED"}]`},
	{true, 403, "", `{"statusCode": 403, "message": "Out of call volume quota. More in a while."}`},
	{true, 403, "", `{"error": {"errors": [{"domain": "youtube.quota", "reason": "quotaExceeded"}]}}`},
	{true, 403, "", `{"error": {"errors": [{"reason": "userRateLimitExceeded"}]}}`},
	{true, 403, "", `{"message": "We could not serve this because the rate limit was exceeded."}`},
	{true, 403, "X-Mashery-Error-Code: ERR_403_DEVELOPER_OVER_QPS", ""},
	{true, 403, "", "<h1>Developer Over Rate</h1>"},
	{true, 400, "", `{"error": {"message": "(#4) Application request limit reached", "type": "OAuthException", "code": 4}}`},
	{true, 400, "", `{"error_id": 502, "error_name": "throttle_violation"}`},
	{true, 400, "", `{"__type": "com.example#ProvisionedThroughputExceededException"}`},
	{true, 400, "", `<ErrorResponse><Error><Code>Throttling</Code></Error></ErrorResponse>`},
	{true, 400, "", `{"error": ["EAPI:Rate limit exceeded"]}`},
	{true, 413, "Retry-After: 5", `{"overLimit": {"message": "This request was rate-limited."}}`},
	{true, 503, "", `{"error": "You are exceeding the allowable rate limit."}`},
	{true, 503, "", `{"fault": {"detail": {"errorcode": "policies.ratelimit.SpikeArrestViolation"}}}`},
	{true, 503, "X-Rate-Limit-Problem: minute", ""},
	{true, 503, spentBudget, "<html><title>503 Service Temporarily Unavailable</title></html>"},

	{false, 200, "Retry-After: 5\n" + spentBudget, "rate limit exceeded"},
	{false, 404, spentBudget, ""},
	{false, 400, spentBudget, `{"message": "name is blank"}`},
	{false, 500, "Retry-After: 5", "rate limit exceeded"},
	{false, 503, "Retry-After: 120", "Service Unavailable"},
	{false, 503, "Retry-After: 120\n" + healthyBudget, ""},
	{false, 503, spentBudget, "Down for maintenance"},
	{false, 418, "", "I'm a teapot"},
	{false, 402, "", `{"error": {"code": "card_declined"}}`},
	{false, 403, healthyBudget, ""},
	{false, 403, spentBudget, `{"message": "Resource not accessible by integration"}`},
	{false, 403, spentBudget + "Retry-After: 30", `{"error": "insufficient_scope"}`},
	{false, 403, healthyBudget + "Retry-After: 30", "Forbidden"},
	{false, 403, "", `{"message": "Your role cannot edit rate limits."}`},
	{false, 403, "", `{"message": "Bad key. This is not because you were rate limited."}`},
	{false, 403, "", `{"message": "Sign in to avoid being rate limited."}`},
	{false, 403, "", `{"message": "No entry.", "documentation_url": "https://example.com/rate-limit-exceeded"}`},
	{false, 403, "", `{"error": {"errors": [{"domain": "global", "reason": "storageQuotaExceeded"}]}}`},
	{false, 403, "", `{"message": "exceeded quota: compute, requested: requests.cpu=2"}`},
	{false, 403, "", "<html><title>Forbidden</title><p>" + strings.Repeat("Help. ", 100) + "Too many requests</p></html>"},
	{false, 400, "", `{"code": "invalid_rate_limit", "message": "rate_limit must be positive"}`},
	{false, 400, "", `{"errors": [{"name": "rate_limit", "message": "must be positive"}]}`},
	{false, 400, "", `{"message": "title is too long", "input": "rate limit exceeded"}`},
	{false, 400, "", `{"message": "Too many requests in one batch"}`},
	{false, 400, "", `{"message": "The body exceeds the request limit of 10MB"}`},
	{false, 400, "", `{"__type": "LimitExceededException", "message": "Too many tables"}`},
}

func TestWhatCountsAsARefusal(t *testing.T) {
	for _, c := range classifications {
		if _, got := refuse(c.status, c.headers, c.body); got != c.refusal {
			t.Errorf("%d %q %q: refusal = %v, want %v", c.status, c.headers, c.body, got, c.refusal)
		}
	}
}

func TestMayRefuseLeavesOtherBodiesAlone(t *testing.T) {
	h := parseHeaders(spentBudget)
	for _, status := range []int{101, 200, 204, 304, 401, 404, 500, 502} {
		if MayRefuse(status, h) {
			t.Errorf("MayRefuse(%d) = true", status)
		}
	}
}

var waits = []struct {
	headers, body string
	want          time.Duration
}{
	{"Retry-After: 2026-03-01T12:00:09Z", "", 9 * time.Second},
	{"Retry-After: 1772366409", "", 9 * time.Second},
	{"Retry-After: 9, 9", "", 9 * time.Second},
	{"Retry-After: Sun, 01 Mar 2026 11:00:09 GMT\nDate: Sun, 01 Mar 2026 11:00:00 GMT", "", 9 * time.Second},
	{"Retry-After: 999999999", "", figure.MaxSpan},
	{"Retry-After: 0", `{"retry_after": 0.3}`, 300 * time.Millisecond},
	{"Retry-After: -5", "", 0},
	{"Retry-After: NaN", "", 0},
	{"Retry-After: 1e400", "", 0},
	{"Retry-After-short: 9", "", 9 * time.Second},
	{"X-Retry-In: 499.5ms", "", 499500 * time.Microsecond},
	{"X-Rate-Limit-Retry-After-Seconds: 9", "", 9 * time.Second},
	{"X-RateLimit-Next: 2026-03-01T12:00:09Z", "", 9 * time.Second},
	{"X-Retry-Attempts: 3", `{"retryable": 1, "retry_attempts": 3}`, 0},
	{"", `{"errors": [{"extensions": {"retry_in_seconds": 9}}]}`, 9 * time.Second},
	{"", `{"details": [{"retryDelay": {"seconds": "9"}}]}`, 9 * time.Second},
	{"", `{"backoff": 9}`, 9 * time.Second},
	{"", `<error><retryAfter>9</retryAfter></error>`, 9 * time.Second},
	{"", "Rate limit exceeded, retry in 1 minute", time.Minute},
	{"", "Please try again in 1m2.5s. Thanks", 62500 * time.Millisecond},
	{"", "More requests available in 900 seconds", 900 * time.Second},
	{"", "Quota will be replenished in 1.16:10:17.", 40*time.Hour + 617*time.Second},
	{"", "Wait 2 minutes and 5 seconds before the next call", 125 * time.Second},
	{"", "IP banned until 1772366409000. Use streams.", 9 * time.Second},
	{"", "Try again at 2026-03-01T12:00:09Z.", 9 * time.Second},
	{"", "Too Many Requests: retry after 35", 35 * time.Second},
	{"", "Try again after 14:30:00", 0},
	{"", "Limit is 40 requests in 10 seconds", 0},
	{"", "Retry after 3 more checks", 0},
}

func TestStatedWaits(t *testing.T) {
	for _, c := range waits {
		got, _ := refuse(429, c.headers, c.body)
		if got.Wait != c.want || got.Implied || (got.WaitGrain > 0) != (c.want > 0) {
			t.Errorf("%q %q: got %+v, want a stated wait of %v", c.headers, c.body, got, c.want)
		}
	}
}

func TestImpliedWaits(t *testing.T) {
	for _, c := range []struct {
		headers, body string
		want          time.Duration
	}{
		{spentBudget, "", 30 * time.Second},
		{spentBudget + "Retry-After: soon", "", 30 * time.Second},
		{spentBudget + "Retry-After: 0", "", 0},
		{healthyBudget, "", 0},
		{"X-Acme-RateLimit-Second-Remaining: 0\nX-Acme-RateLimit-Reset: 1", "", time.Second},
		{"", `{"remaining": 0, "reset": 1772366409}`, 9 * time.Second},
		{"", `{"remaining": 5, "reset": 1772366409}`, 0},
	} {
		got, _ := refuse(429, c.headers, c.body)
		if got.Wait != c.want || got.Implied != (c.want > 0) {
			t.Errorf("%q %q: got %+v, want an implied wait of %v", c.headers, c.body, got, c.want)
		}
	}
}

func TestPermanentRefusals(t *testing.T) {
	for body, want := range map[string]bool{
		`{"error": {"code": "billing_hard_limit_reached"}}`:                         true,
		`{"error": {"type": "exceeded_current_quota_error"}}`:                       true,
		`{"message": "Insufficient balance, please top up."}`:                       true,
		`{"message": "Request too large for this model: Limit 300, Requested 500"}`: true,
		`{"message": "Rate limit reached. Raise your spending limit for more."}`:    false,
		`{"message": "Out of credits. Try again in 20s."}`:                          false,
		`{"code": "quota_exceeded", "domain": "billing.example.com"}`:               false,
	} {
		if got, _ := refuse(429, "", body); got.Permanent != want {
			t.Errorf("%s: Permanent = %v, want %v", body, got.Permanent, want)
		}
	}
}

var statedLimits = []struct {
	body     string
	limit    int64
	window   time.Duration
	inFlight bool
}{
	{"rate_limited: per-hour (1,000) exceeded", 1000, time.Hour, false},
	{"rate_limited: per-day (10000) exceeded", 10000, figure.Day, false},
	{"Limit is 40 requests in 1 seconds", 40, time.Second, false},
	{"Exceeded 2 calls per second for this client.", 2, time.Second, false},
	{"Rate limit exceeded: 5 per 1 minute", 5, time.Minute, false},
	{"API calls quota exceeded! maximum admitted 10 per 15m.", 10, 15 * time.Minute, false},
	{"Limit reached on requests per min (RPM): Limit 3, Used 3", 3, time.Minute, false},
	{"Number of requests exceeded the limit of 6000 over time window of 300 seconds.", 6000, 5 * time.Minute, false},
	{"You sent 120 requests in 60 seconds; we allow 100 req/min", 100, time.Minute, false},
	{`{"limit": 100, "window": "15m"}`, 100, 15 * time.Minute, false},

	{"Limit reached on tokens per min (TPM): Limit 10000, Used 8641", 0, 0, false},
	{"Over your limit of 40,000 input tokens per minute", 0, 0, false},
	{"Tokens are limited to 5000/minute", 0, 0, false},
	{"The limit is 0.5 requests per second", 0, 0, false},
	{"rate_limited: per-minute (0) exceeded", 0, 0, false},
	{`{"limit": 100, "window": 60, "unit": "tokens"}`, 0, 0, false},
	{"Too fast. Consider lowering your concurrency.", 0, 0, false},

	{"rate_limited: concurrent (20) exceeded", 20, 0, true},
	{"rate_limited: concurrent in-flight (20) exceeded", 20, 0, true},
	{"Number of concurrent requests exceeded the limit of 52.", 52, 0, true},
	{"At most 5 simultaneous calls", 5, 0, true},
	{`{"code": "too_many_concurrent_requests"}`, 0, 0, true},
}

func TestStatedLimits(t *testing.T) {
	for _, c := range statedLimits {
		if got, _ := refuse(429, "", c.body); got.Limit != c.limit || got.Window != c.window || got.InFlight != c.inFlight {
			t.Errorf("%s: %d per %v, in flight %v; want %d per %v, %v", c.body, got.Limit, got.Window, got.InFlight, c.limit, c.window, c.inFlight)
		}
	}
}

func TestHeadersShowAConcurrencyRefusal(t *testing.T) {
	const noSlots = "X-RateLimit-ConcurrentLimit: 5\nX-RateLimit-ConcurrentRemaining: 0\n"
	for headers, want := range map[string]bool{
		"Stripe-Rate-Limited-Reason: endpoint-concurrency": true,
		noSlots + healthyBudget:                            true,
		noSlots + spentBudget:                              false,
	} {
		if got, _ := refuse(http.StatusTooManyRequests, headers, ""); got.InFlight != want {
			t.Errorf("%q: InFlight = %v, want %v", headers, got.InFlight, want)
		}
	}
}
