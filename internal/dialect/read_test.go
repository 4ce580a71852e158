package dialect

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"
)

type headerCase struct{ name, headers, want string }

// unlistedDialects follow APIs and limiters that cases.jsonl does not have.
// The figures are invented, and the readings model-labelled.
var unlistedDialects = []headerCase{
	// Limit, remaining and reset under other names.
	{"Twitch", "Ratelimit-Limit: 800\nRatelimit-Remaining: 799\nRatelimit-Reset: 1772366401", "799/800, reset 1s"},
	{"Mastodon", "X-RateLimit-Limit: 300\nX-RateLimit-Remaining: 12\nX-RateLimit-Reset: 2026-03-01T12:05:00.250000Z", "12/300, reset 5m0.25s"},
	{"Vimeo", "X-RateLimit-Limit: 250\nX-RateLimit-Remaining: 9\nX-RateLimit-Reset: 2026-03-01T13:01:00+01:00", "9/250, reset 1m0s"},
	{"Heroku", "RateLimit-Remaining: 4499\nRateLimit-Multiplier: 1", "4499/?"},
	{"Fastly", "Fastly-RateLimit-Remaining: 999\nFastly-RateLimit-Reset: 1772370000", "fastly: 999/?, reset 1h0m0s"},
	{"Freshdesk", "X-Ratelimit-Total: 700\nX-Ratelimit-Remaining: 426.0\nX-Ratelimit-Used-CurrentRequest: 1", "426/700"},
	{"Canvas", "X-Rate-Limit-Remaining: 699.42\nX-Request-Cost: 0.58", "699/?"},
	{"Zoom", "X-RateLimit-Category: Medium\nX-RateLimit-Type: QPS\nX-RateLimit-Limit: 60\nX-RateLimit-Remaining: 55", "55/60"},
	{"Bucket4j", "X-Rate-Limit-Remaining: 4\nX-Rate-Limit-Retry-After-Seconds: 9", "4/?"},
	{"BigCommerce", `
		X-Rate-Limit-Requests-Left: 35
		X-Rate-Limit-Requests-Quota: 150
		X-Rate-Limit-Time-Reset-Ms: 3000
		X-Rate-Limit-Time-Window-Ms: 30000`, "35/150, reset 3s, per 30s"},
	{"Bybit", "X-Bapi-Limit: 10\nX-Bapi-Limit-Status: 9\nX-Bapi-Limit-Reset-Timestamp: 1772366400500", "bapi: 9/10, reset 500ms"},
	{"Gate", "X-Gate-RateLimit-Requests-Remain: 7\nX-Gate-RateLimit-Limit: 10\nX-Gate-RateLimit-Reset-Timestamp: 1772366402000", "gate: 7/10, reset 2s"},
	{"KuCoin", "gw-ratelimit-limit: 500\ngw-ratelimit-remaining: 300\ngw-ratelimit-reset: 1489", "gw: 300/500, reset 1.489s"},
	{"Imgur", `
		X-RateLimit-ClientLimit: 12500
		X-RateLimit-ClientRemaining: 12000
		X-RateLimit-UserLimit: 500
		X-RateLimit-UserRemaining: 499
		X-RateLimit-UserReset: 1772366460`, "client: 12000/12500 | user: 499/500, reset 1m0s"},
	{"NestJS", "X-RateLimit-Limit-short: 3\nX-RateLimit-Remaining-short: 2\nX-RateLimit-Reset-short: 1", "short: 2/3, reset 1s"},
	{"Gravitee", "X-Quota-Limit: 1000\nX-Quota-Remaining: 40\nX-Quota-Reset: 1772366460000", "quota: 40/1000, reset 1m0s"},
	{"Mashery", `
		X-Plan-QPS-Allotted: 100
		X-Plan-QPS-Current: 5
		X-Plan-Quota-Allotted: 36000
		X-Plan-Quota-Current: 32
		X-Plan-Quota-Reset: Sunday, March 1, 2026 1:00:00 PM GMT`, "plan-qps: 95/100, per 1s | plan-quota: 35968/36000, reset 1h0m0s"},
	{"Azure Resource Graph", "x-ms-user-quota-remaining: 10\nx-ms-user-quota-resets-after: 00:00:03", "ms-user-quota: 10/?, reset 3s"},
	{"The Odds API", "X-Requests-Remaining: 480\nX-Requests-Used: 20", "480/500"},
	{"underscores", "X_RATE_LIMIT_LIMIT: 5\nX_RATE_LIMIT_REMAINING: 4", "4/5"},
	{"thousands", "X-RateLimit-Limit: 5,000\nX-RateLimit-Remaining: 4,999", "4999/5000"},
	{"no anchor", "X-Limit: 10\nX-Remaining: 9\nX-Reset: 30", "9/10, reset 30s"},

	// Units and windows in the name.
	{"Xero", "X-DayLimit-Remaining: 4940\nX-MinLimit-Remaining: 58\nX-AppMinLimit-Remaining: 9990",
		"app-minute: 9990/?, per 1m0s | day: 4940/?, per 24h0m0s | minute: 58/?, per 1m0s"},
	{"Etsy", "X-Limit-Per-Second: 10\nX-Remaining-This-Second: 9\nX-Limit-Per-Day: 10000\nX-Remaining-Today: 9000",
		"day: 9000/10000, per 24h0m0s | second: 9/10, per 1s"},
	{"Pipedrive", "X-Daily-Requests-Left: 9000\nX-Daily-RateLimit-Token-Limit: 30000\nX-Daily-RateLimit-Token-Remaining: 29000",
		"day: 9000/?, per 24h0m0s | day-token: 29000/30000 tokens, per 24h0m0s"},
	{"Trello", "X-Rate-Limit-Api-Token-Interval-Ms: 10000\nX-Rate-Limit-Api-Token-Max: 100\nX-Rate-Limit-Api-Token-Remaining: 97",
		"api-token: 97/100, per 10s"},
	{"Contentful", "X-Contentful-RateLimit-Second-Limit: 55\nX-Contentful-RateLimit-Second-Remaining: 54\nX-Contentful-RateLimit-Reset: 0",
		"contentful-second: 54/55, per 1s"},
	{"Cerebras", `
		x-ratelimit-limit-requests-day: 14400
		x-ratelimit-remaining-requests-day: 14399
		x-ratelimit-reset-requests-day: 33011.5
		x-ratelimit-limit-tokens-minute: 60000
		x-ratelimit-remaining-tokens-minute: 59000
		x-ratelimit-reset-tokens-minute: 11.5`,
		"day: 14399/14400, reset 9h10m11.5s, per 24h0m0s | tokens-minute: 59000/60000 tokens, reset 11.5s, per 1m0s"},
	{"Mistral", "x-ratelimit-limit-req-10-second: 60\nx-ratelimit-remaining-req-10-second: 59\nx-ratelimit-tokens-query-cost: 12",
		"10-second: 59/60, per 10s"},
	{"Groq", "x-ratelimit-limit-requests: 1000\nx-ratelimit-remaining-requests: 998\nx-ratelimit-reset-requests: 2m59.56s", "998/1000, reset 2m59.56s"},
	{"GitHub Models", "x-ratelimit-limit-tokens: 1000\nx-ratelimit-remaining-tokens: 992\nx-ratelimit-renewalperiod-tokens: 60",
		"tokens: 992/1000 tokens, per 1m0s"},
	{"API-Football", "X-RateLimit-Limit: 10\nX-RateLimit-Remaining: 9\nx-ratelimit-requests-limit: 100\nx-ratelimit-requests-remaining: 40",
		"9/10 | 2: 40/100"},
	{"Azure Resource Manager", "x-ms-ratelimit-remaining-subscription-reads: 11992", "ms-subscription-reads: 11992/?"},
	{"Dataverse", "x-ms-ratelimit-burst-remaining-xrm-requests: 5999\nx-ms-ratelimit-time-remaining-xrm-requests: 1199.99",
		"ms-burst-xrm: 5999/? | ms-runtime-xrm: 1199/? runtime"},
	{"Zuora", "Concurrency-Limit-Limit: 40\nConcurrency-Limit-Remaining: 39\nConcurrency-Limit-Type: Default", "concurrency: 39/40 concurrent-requests"},

	{"Cohere", "X-Endpoint-Monthly-Call-Limit: 500\nX-Trial-Endpoint-Call-Limit: 20\nX-Trial-Endpoint-Call-Remaining: 7",
		"endpoint-month: ?/500, per 720h0m0s | trial-endpoint: 7/20"},
	{"Anthropic", `
		anthropic-ratelimit-input-tokens-remaining: 30
		anthropic-ratelimit-output-tokens-remaining: 8
		anthropic-ratelimit-tokens-remaining: 38`,
		"anthropic-input-tokens: 30/? input-tokens | anthropic-output-tokens: 8/? output-tokens | anthropic-tokens: 38/? tokens"},
	{"tokens by other names", "x-ratelimit-remaining-tokens-prompt: 30\nx-ratelimit-remaining-tokens-generated: 8\nx-ratelimit-remaining-completion-tokens: 7",
		"completion-tokens: 7/? output-tokens | tokens-generated: 8/? output-tokens | tokens-prompt: 30/? input-tokens"},

	// Caps on requests in flight.
	{"APIFreaks", "X-Concurrent-Threads: 5\nX-Concurrent-Threads-Active: 2", "concurrent-threads: 3/5 concurrent-requests"},
	{"ElevenLabs", "maximum-concurrent-requests: 5\ncurrent-concurrent-requests: 2", "concurrent: 3/5 concurrent-requests"},
	{"Scrapfly", "X-Scrapfly-Account-Concurrent-Usage: 2\nX-Scrapfly-Account-Remaining-Concurrent-Usage: 3",
		"scrapfly-account-concurrent: 3/5 concurrent-requests"},
	{"ZenRows", "Concurrency-Limit: 5\nConcurrency-Remaining: 3", "concurrency: 3/5 concurrent-requests"},
	{"a cap alone", "X-Max-Concurrency: 5", "concurrency: ?/5 concurrent-requests"},
	{"slots in use", "X-Parallel-Requests-Limit: 5\nX-Parallel-Requests-In-Use: 5", "parallel: 0/5 concurrent-requests"},
	{"a count beside a cap", "X-Concurrent-Requests: 2\nX-Concurrent-Requests-Max: 5", "concurrent: ?/5 concurrent-requests"},

	// The window in a value.
	{"Mapbox", "X-Rate-Limit-Interval: 60\nX-Rate-Limit-Limit: 600\nX-Rate-Limit-Reset: 1772366430", "?/600, reset 30s, per 1m0s"},
	{"Crossref", "X-Rate-Limit-Limit: 5\nX-Rate-Limit-Interval: 1s\nX-Concurrency-Limit: 1", "?/5, per 1s | concurrency: ?/1 concurrent-requests"},
	{"Elastic Cloud", "X-RateLimit-Interval: 60\nX-RateLimit-Limit: 100\nX-RateLimit-Remaining: 99", "99/100, per 1m0s"},
	{"a suggested gap", "X-RateLimit-Interval: 0.98\nX-RateLimit-Limit: 600\nX-RateLimit-Remaining: 588", "588/600, gap 980ms"},
	{"AspNetCoreRateLimit", "X-Rate-Limit-Limit: 12h\nX-Rate-Limit-Remaining: 99\nX-Rate-Limit-Reset: 2026-03-01T12:00:09.5000000Z",
		"99/?, reset 9.5s, per 12h0m0s"},
	{"EVE Online", "X-Ratelimit-Group: market\nX-Ratelimit-Limit: 150/15m\nX-Ratelimit-Remaining: 90\nX-Ratelimit-Used: 2", "[market]: 90/150, per 15m0s"},
	{"Spring Cloud Gateway", `
		X-RateLimit-Remaining: 19
		X-RateLimit-Burst-Capacity: 20
		X-RateLimit-Replenish-Rate: 10
		X-RateLimit-Requested-Tokens: 1`, "19/20, per 2s"},
	{"Jira Data Center", "X-RateLimit-Limit: 100\nX-RateLimit-Remaining: 99\nX-RateLimit-FillRate: 10\nX-RateLimit-Interval-Seconds: 3", "99/100, per 30s"},
	{"Amazon Selling Partner", "x-amzn-RateLimit-Limit: 0.5", "amzn: ?/1, per 2s"},
	{"a rate under one", "X-Rate-Limit-Limit: 0.02\nX-Rate-Limit-Duration: 1\nRateLimit-Limit: 0\nRateLimit-Remaining: 0\nRateLimit-Reset: 1",
		"0/1, reset 1s, per 50s"},
	{"a fractional rate", "X-Rate-Limit-Limit: 2.50\nX-Rate-Limit-Duration: 1\nRateLimit-Limit: 3\nRateLimit-Remaining: 1", "1/2, per 800ms"},

	// The IETF drafts and their imitators.
	{"Cloudflare", "Ratelimit: \"default\";r=1199;t=1\nRatelimit-Policy: \"default\";q=1200;w=300", "[default]: 1199/1200, reset 1s, per 5m0s"},
	{"Klaviyo", "RateLimit-Limit: 150, 10;w=1, 150;w=60\nRateLimit-Remaining: 3\nRateLimit-Reset: 20",
		"minute: 3/150, reset 20s, per 1m0s | second: ?/10, per 1s"},
	{"Envoy", "X-RateLimit-Limit: 10, 10;w=1;name=\"per-ip\"\nX-RateLimit-Remaining: 9\nX-RateLimit-Reset: 1", "[per-ip]: 9/10, reset 1s, per 1s"},
	{"the first draft", "RateLimit-Limit: 100, 100;window=60\nRateLimit-Remaining: 9", "9/100, per 1m0s"},
	{"express-rate-limit, both styles", `
		RateLimit: "100-in-15min"; r=99; t=900
		RateLimit-Policy: "100-in-15min"; q=100; w=900; pk=:YWJj:
		X-RateLimit-Limit: 100
		X-RateLimit-Remaining: 99
		X-RateLimit-Reset: 1772367301`, "[100-in-15min]: 99/100, reset 15m0s, per 15m0s"},
	{"several lines", `
		RateLimit: "a, b";r=1;t=2
		RateLimit: "slots";r=3
		RateLimit-Policy: "slots";q=4;qu="concurrent-requests"
		RateLimit-Policy: "a, b";q=5;w=6`, "[a, b]: 1/5, reset 2s, per 6s | [slots]: 3/4 concurrent-requests"},
	{"Auth0", "Auth0-Client-Quota-Limit: b=per_hour;q=10;r=9;t=3540,b=per_day;q=50;r=40;t=7200",
		"[per_hour]: 9/10, reset 59m0s | [per_day]: 40/50, reset 2h0m0s"},

	// Pairs and lists.
	{"Salesforce", "Sforce-Limit-Info: api-usage=25/5000; per-app-api-usage=17/250(appName=demo)",
		"[api-usage]: 4975/5000 | [per-app-api-usage]: 233/250"},
	{"Azure Compute", "x-ms-ratelimit-remaining-resource: Microsoft.Compute/Get3Min;107,Microsoft.Compute/Get30Min;587",
		"[Microsoft.Compute/Get3Min]: 107/? | [Microsoft.Compute/Get30Min]: 587/?"},
	{"Brave", "X-RateLimit-Limit: 1, 15000\nX-RateLimit-Policy: 1;w=1, 15000;w=2592000\nX-RateLimit-Remaining: 0, 1000\nX-RateLimit-Reset: 1, 3600",
		"second: 0/1, reset 1s, per 1s | month: 1000/15000, reset 1h0m0s, per 720h0m0s"},
	{"Path of Exile", "X-Rate-Limit-Ip: 8:10:60,15:60:120\nX-Rate-Limit-Ip-State: 2:60:0,1:10:0\nX-Rate-Limit-Policy: trade",
		"ip-10s: 7/8, per 10s | ip-minute: 13/15, per 1m0s"},
	{"Strava's read budget", "X-ReadRateLimit-Limit: 100,1000\nX-ReadRateLimit-Usage: 1,20", "read: 99/100 | read-2: 980/1000"},
	{"Strava's empty usage", "X-ReadRateLimit-Limit: 300,3000\nX-ReadRateLimit-Usage: ,", "read: ?/300 | read-2: ?/3000"},
	{"an empty first column", "X-RateLimit-Limit: 300,3000\nX-RateLimit-Usage: ,20", "?/300 | 2: 2980/3000"},
	{"headers that a proxy repeats", "X-RateLimit-Limit: 60\nX-RateLimit-Limit: 60\nX-RateLimit-Remaining: 5\nX-RateLimit-Remaining: 5", "5/60"},
	{"a gateway and a service", "X-RateLimit-Limit: 60\nX-RateLimit-Remaining: 5\nRateLimit-Limit: 900\nRateLimit-Remaining: 800", "800/900 | 2: 5/60"},
}

func checkHeaders(t *testing.T, cases []headerCase) {
	t.Helper()
	for _, c := range cases {
		if got := describe(Read(parseHeaders(c.headers), nil).Buckets); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.name, got, c.want)
		}
	}
}

func TestUnlistedDialects(t *testing.T) { checkHeaders(t, unlistedDialects) }

func TestOtherHeadersAreNotBudgets(t *testing.T) {
	for _, headers := range []string{
		"X-Pagination-Limit: 50\nX-Pagination-Remaining: 3\nX-Pagination-Count: 7",
		"X-Total-Count: 900\nX-Limit: 20\nX-Offset: 40\nX-Count: 20",
		"X-Limit: 20\nX-Remaining: 80",
		"X-Page-Limit: 20/100",
		"Content-Range: items 0-24/319\nAccess-Control-Max-Age: 600\nMax-Forwards: 3\nKeep-Alive: timeout=5, max=100",
		"Expires: Sun, 01 Mar 2026 13:00:00 GMT\nReferrer-Policy: no-referrer\nX-Request-Duration: 12",
		"X-Storage-Quota-Limit: 1000\nX-Storage-Quota-Remaining: 0",
		"X-Upload-Limit: 10\nX-Upload-Remaining: 0\nX-Upload-Reset: 5",
		"X-Exchange-Rate: 1.08\nX-Sample-Rate: 100\nX-Delimiter: 5",
		"X-RateLimit-Cost: 3\nX-RateLimit-Delay: 1.5\nX-RateLimit-NearLimit: true\nX-RateLimit-Next-Available: 1772366460",
		"X-Sentry-Rate-Limits: 60:transaction:key, 2700:default;error:organization",
		"X-Concurrent-Requests: 1",
		"X-Concurrent-Requests: 1\nX-Concurrent-Requests-Remaining: 9",
		"X-Concurrent-Threads-Active: 1",
		"X-Max-Concurrent-Sessions: 1\nX-Max-Parallel-Uploads: 2",
		"X-MBX-USED-WEIGHT-1M: 12",
		`X-App-Usage: {"call_count":28,"total_time":25}`,
		"Access-Control-Expose-Headers: X-RateLimit-Limit, X-RateLimit-Remaining",
	} {
		if got := describe(Read(parseHeaders(headers), nil).Buckets); got != "" {
			t.Errorf("%q reads as %s", headers, got)
		}
	}
}

func TestBadNumbersAreNotStated(t *testing.T) {
	for _, bad := range []string{"", "-1", "-0.5", "NaN", "Inf", "1e400", "0x10", "99999999999999999999", "unlimited", ".", "١٢"} {
		checkHeaders(t, []headerCase{
			{"limit " + bad, "X-RateLimit-Remaining: 5\nX-RateLimit-Limit: " + bad, "5/?"},
			{"remaining " + bad, "X-RateLimit-Limit: 5\nX-RateLimit-Remaining: " + bad, "?/5"},
			{"reset " + bad, "X-RateLimit-Limit: 5\nX-RateLimit-Remaining: 4\nX-RateLimit-Reset: " + bad, "4/5"},
			{"window " + bad, "RateLimit-Limit: 5;w=" + bad, "?/5"},
		})
	}
	checkHeaders(t, []headerCase{
		{"a sum that overflows", "X-RateLimit-Remaining: 9223372036854775807\nX-RateLimit-Used: 9", "9223372036854775807/?"},
		{"an exponent", "X-RateLimit-Limit: 1e+06", "?/1000000"},
	})
}

func TestNamesDoNotFollowTheTightestBudget(t *testing.T) {
	const windows = `
		X-RateLimit-Limit-Minute: 5
		X-RateLimit-Remaining-Minute: 4
		X-RateLimit-Limit-Hour: 100
		X-RateLimit-Remaining-Hour: 3
	`
	const policies = "RateLimit-Policy: 5;w=60, 100;w=3600\n"
	checkHeaders(t, []headerCase{
		{"minute repeated", windows + "RateLimit-Limit: 5\nRateLimit-Remaining: 4", "hour: 3/100, per 1h0m0s | minute: 4/5, per 1m0s"},
		{"hour repeated", windows + "RateLimit-Limit: 100\nRateLimit-Remaining: 3", "hour: 3/100, per 1h0m0s | minute: 4/5, per 1m0s"},
		{"minute live", policies + "RateLimit-Limit: 5\nRateLimit-Remaining: 4", "minute: 4/5, per 1m0s | hour: ?/100, per 1h0m0s"},
		{"hour live", policies + "RateLimit-Limit: 100\nRateLimit-Remaining: 3", "hour: 3/100, per 1h0m0s | minute: ?/5, per 1m0s"},
	})
}

func TestNamesAreCleaned(t *testing.T) {
	h := http.Header{"X-Ratelimit-Limit": {"1"}, "X-Ratelimit-Name": {"a\x1b\x00b" + strings.Repeat("c", 500)}}
	if got, want := Read(h, nil).Buckets[0].Name, "a b"+strings.Repeat("c", maxName-4); got != want {
		t.Errorf("Name = %q, want %q", got, want)
	}
}

func TestLongListsAreCutShort(t *testing.T) {
	checkHeaders(t, []headerCase{
		{"the last item read", "RateLimit: " + strings.Repeat("x,", maxItems-1) + "a;r=1", "[a]: 1/?"},
		{"one more", "RateLimit: " + strings.Repeat("x,", maxItems) + "a;r=1", ""},
	})
}

func TestDateAndAge(t *testing.T) {
	for _, c := range []struct {
		headers string
		date    time.Time
		age     time.Duration
	}{
		{"Date: Sun, 01 Mar 2026 12:00:00 GMT\nAge: 30", noon, 30 * time.Second},
		{"Date: Sunday, 01-Mar-26 12:00:00 GMT", noon, 0},
		{"Date: Mon, 30 Feb 2026 12:00:00 GMT\nAge: -5", time.Time{}, 0},
		{"Age: 3000, 10", time.Time{}, 3000 * time.Second},
		{"Age: 0\nAge: 10", time.Time{}, 0},
		{"Date: 1772366400\nAge: soon", time.Time{}, 0},
	} {
		if r := Read(parseHeaders(c.headers), nil); !r.Date.Equal(c.date) || r.Age != c.age {
			t.Errorf("%q: Date, Age = %v, %v; want %v, %v", c.headers, r.Date, r.Age, c.date, c.age)
		}
	}
}

// More names than the memo holds, from several goroutines, must change nothing.
func TestAFloodOfHeadersIsCappedAndOrdered(t *testing.T) {
	h := make(http.Header)
	for i := range memoSize + 100 {
		h.Set(fmt.Sprintf("X-RateLimit-Remaining-n%04d", i), "1")
	}
	var wg sync.WaitGroup
	for range 3 {
		wg.Go(func() {
			buckets := Read(h, nil).Buckets
			if len(buckets) != maxBuckets {
				t.Errorf("%d buckets, want %d", len(buckets), maxBuckets)
			}
			for i, b := range buckets {
				if want := fmt.Sprintf("n%04d", i); b.Name != want {
					t.Errorf("bucket %d is %q, want %q", i, b.Name, want)
				}
			}
		})
	}
	wg.Wait()
}
