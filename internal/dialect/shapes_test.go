package dialect

import (
	"testing"
	"time"
)

var unitCases = []headerCase{
	{"calls on a trial", "X-Trial-Call-Limit: 30\nX-Trial-Call-Remaining: 4\nX-Monthly-Call-Limit: 900", "month: ?/900, per 720h0m0s | trial: 4/30"},
	{"days of a trial", "X-Trial-Days-Limit: 30\nX-Trial-Days-Remaining: 4", ""},
	{"stored documents", "X-Documents-Limit: 30\nX-Documents-Remaining: 0", ""},
	{"audio by the hour", "X-RateLimit-Limit-Audio-Seconds-Hour: 900\nX-RateLimit-Remaining-Audio-Seconds-Hour: 850",
		"audio-seconds-hour: 850/900 audio-seconds, per 1h0m0s"},
	{"audio without a window", `
		X-RateLimit-Limit-Audio-Seconds: 900
		X-RateLimit-Remaining-Audio-Seconds: 850
		X-RateLimit-Reset-Audio-Seconds: 25s`, "audio-seconds: 850/900 audio-seconds, reset 25s"},
	{"any time before a window", "X-RateLimit-Remaining-Render-Minutes-Day: 8", "render-minutes-day: 8/? minutes, per 24h0m0s"},
	{"a window of seconds", "X-RateLimit-Remaining-10-Seconds: 8", "10-seconds: 8/?, per 10s"},
	{"pages", "X-RateLimit-Limit-Scan-Pages-Minute: 50\nX-RateLimit-Remaining-Scan-Pages-Minute: 47",
		"scan-pages-minute: 47/50 pages, per 1m0s"},
	{"time in the database", `
		X-Rate-Limit-Query-Time-Max: 90000
		X-Rate-Limit-Query-Time-Remaining: 89000
		X-Rate-Limit-Query-Time-Interval-Ms: 60000`, "query-runtime: 89000/90000 runtime, per 1m0s"},
	{"an echo under its CGI name", "X-Shop-Api-Call-Limit: 3/80\nHTTP_X_SHOP_API_CALL_LIMIT: 3/80", "shop-api: 77/80"},
}

func TestUnitsInNames(t *testing.T) { checkHeaders(t, unitCases) }

var resetCases = []headerCase{
	{"beyond the window", "X-RateLimit-Remaining: 9\nX-RateLimit-Period: 60\nX-RateLimit-Reset: 750", "9/?, reset 750ms, per 1m0s"},
	{"beyond a named window", "X-RateLimit-Limit-Minute: 9\nX-RateLimit-Remaining-Minute: 0\nX-RateLimit-Reset-Minute: 42000",
		"minute: 0/9, reset 42s, per 1m0s"},
	{"beside one that is", `
		X-RateLimit-Remaining-Requests: 9
		X-RateLimit-Reset-Requests: 750
		X-RateLimit-Window-Requests: 60
		X-RateLimit-Remaining-Tokens: 900
		X-RateLimit-Reset-Tokens: 12
		X-RateLimit-Window-Tokens: 60
		X-RateLimit-Remaining-Day: 70
		X-RateLimit-Reset-Day: 4000`,
		"9/?, reset 750ms, per 1m0s | day: 70/?, reset 1h6m40s, per 24h0m0s | tokens: 900/? tokens, reset 12ms, per 1m0s"},
	{"rounded up", "X-RateLimit-Remaining: 9\nX-RateLimit-Period: 1\nX-RateLimit-Reset: 2", "9/?, reset 2s, per 1s"},
	{"a long month", "X-RateLimit-Remaining-Month: 9\nX-RateLimit-Reset-Month: 2678400", "month: 9/?, reset 744h0m0s, per 720h0m0s"},
	{"with its unit", "X-RateLimit-Remaining: 0\nX-RateLimit-Period: 60\nX-RateLimit-Reset: 750s", "0/?, reset 12m30s, per 1m0s"},
	{"with a unit in the name", "X-RateLimit-Remaining: 0\nX-RateLimit-Period: 60\nX-RateLimit-Reset-Seconds: 750", "0/?, reset 12m30s, per 1m0s"},
	{"beyond it either way", "X-RateLimit-Remaining: 0\nX-RateLimit-Period: 1\nX-RateLimit-Reset: 3600", "0/?, reset 1h0m0s, per 1s"},
	{"in a draft's fields", "RateLimit-Limit: 9\nRateLimit-Remaining: 0\nRateLimit-Reset: 750\nRateLimit-Policy: 9;w=60", "0/9, reset 12m30s, per 1m0s"},
}

func TestResetsInMilliseconds(t *testing.T) { checkHeaders(t, resetCases) }

var draftCases = []headerCase{
	{"comments in a policy", `
		RateLimit: "p";r=5;t=9
		RateLimit-Policy: "p";q=100;w=60;max=7;limit=8;period=3;name="x";unit=y;policy="z"`, "[p]: 5/100, reset 9s, per 1m0s"},
	{"comments in a live item", `RateLimit: "p";max=7;r=5;t=9;remaining=1;a=2;reset=99;window=4;b=x`, "[p]: 5/?, reset 9s"},
	{"comments beside a numeric quota", `RateLimit-Limit: 100, 100;w=60;max=7;period=3;policy="leaky bucket"`, "?/100, per 1m0s"},
	{"a comment in a dictionary", "RateLimit: limit=100, remaining=50, reset=5, max=7, a=1", "50/100, reset 5s"},
	{"an imitator's parameters", `RateLimit-Policy: p;max=100;period=60`, "[p]: ?/100, per 1m0s"},
	{"a name after the algorithm", "RateLimit: \"Pages\";r=5;t=9\nRateLimit-Policy: \"token bucket\";\"Pages\";q=50;w=20",
		"[Pages]: 5/50, reset 9s, per 20s"},
	{"a quota of 0", "RateLimit: \"p\";r=0;t=9\nRateLimit-Policy: \"p\";q=0;w=60", "[p]: 0/0, reset 9s, per 1m0s"},
}

func TestDraftParameters(t *testing.T) { checkHeaders(t, draftCases) }

func TestOnlyAPolicyClosesABudget(t *testing.T) {
	for headers, want := range map[string]bool{
		"RateLimit: \"p\";r=0;t=9\nRateLimit-Policy: \"p\";q=0;w=60": true,
		"RateLimit: \"p\";r=0;t=9\nRateLimit-Policy: \"p\";q=1;w=60": false,
		"X-RateLimit-Limit: 0\nX-RateLimit-Remaining: 0":             false,
	} {
		if got := Read(parseHeaders(headers), nil).Buckets[0].Closed; got != want {
			t.Errorf("%q: Closed = %v, want %v", headers, got, want)
		}
	}
}

func TestProblemTypes(t *testing.T) {
	for _, name := range []string{"quota-exceeded", "temporary-reduced-capacity", "abnormal-usage-detected"} {
		body := `{"type": "https://iana.org/assignments/http-problem-types#` + name + `", "violated-policies": ["slow"]}`
		got, ok := refuse(503, `RateLimit-Policy: "fast";q=5;w=1, "slow";q=90;w=600`, body)
		if !ok || got.Doubtful || got.Permanent || got.Period != 10*time.Minute {
			t.Errorf("%s: got %+v, %v; want a refusal with a period of 10m", name, got, ok)
		}
	}
}

func TestALimiterKeyIsAPartition(t *testing.T) {
	r := Read(parseHeaders("X-RateLimit-Key: model-a\nX-RateLimit-Remaining: 1\nX-RateLimit-Remaining-Tokens: 2"), nil)
	if len(r.Buckets) != 2 || r.Buckets[0].Partition != "model-a" || r.Buckets[1].Partition != "model-a" {
		t.Errorf("got %+v, want two buckets in the partition", r.Buckets)
	}
}

// cacheMarkCases says of each mark whether it shows a replay.
var cacheMarkCases = map[string]bool{
	"X-From-Cache: 1":                           true,
	"X-Cache: HIT\nAge: 0":                      true,
	"X-Cache: MISS, HIT":                        true,
	"X-Cache: Hit from cloudfront":              true,
	"X-Cache: TCP_MEM_HIT from a-1":             true,
	"CF-Cache-Status: STALE":                    true,
	"X-Cache-Status: UPDATING":                  true,
	"X-Acme-Cache: hit":                         true,
	"X-Rack-Cache: fresh":                       true,
	"X-Cache-Hits: 0, 3":                        true,
	"Cache-Status: Shield; hit, Edge; fwd=miss": true,

	"X-From-Cache: 0": false,
	"X-From-Cache: 1\nX-Httpcache-Status: REVALIDATED": false,
	"X-From-Cache: 1\nX-Revalidated: 1":                false,
	"X-Cache: MISS from hit.example.com":               false,
	"X-Cache: RefreshHit from cloudfront":              false,
	"X-Cache: TCP_REFRESH_HIT":                         false,
	"X-Cache-Status: hit-for-pass":                     false,
	"X-Cache: MISS\nX-Cache-Lookup: HIT from proxy":    false,
	"X-Cache-Hits: 0, 0":                               false,
	"X-Rack-Cache: stale, valid, store":                false,
	"CF-Cache-Status: DYNAMIC":                         false,
	"CF-Cache-Status: EXPIRED":                         false,
	"Cache-Status: Edge; fwd=stale; fwd-status=304":    false,
	`Cache-Status: Edge; hit=?0; key="a;hit"`:          false,
	"Cache-Control: max-age=60, stale-if-error=9":      false,
}

func TestCacheMarks(t *testing.T) {
	for headers, want := range cacheMarkCases {
		if got := Read(parseHeaders(headers), nil).Age > 0; got != want {
			t.Errorf("%q: replayed = %v, want %v", headers, got, want)
		}
	}
}

// oversized says of each body whether the request can never fit.
var oversized = map[string]bool{
	"limit=7000 requested=12903":                                                           true,
	"Requested: 12903, Limit: 7000":                                                        true,
	"A request of 900 tokens exceeds the limit of 600 tokens a minute":                     true,
	"Your request (12,903 tokens) exceeds your 7,000 tokens per minute limit":              true,
	"Too large on tokens per minute (TPM): Limit 7000, Requested 12903, please reduce it.": true,
	"Limit: 7,000, Used: 0, Requested: ~12,903. Try again in 51s.":                         true,
	"This request needs 900 tokens, and your limit is 600 per minute.":                     true,
	"Query cost is 2003, above the max cost limit (1000).":                                 true,
	"9000 tokens requested; the maximum is 8000":                                           true,
	`{"error": {"limit": 7000, "requested": 12903}}`:                                       true,

	"Tokens per minute: Limit 7000, Used 6000, Requested 1903.":         false,
	"Tokens per minute: Limit 7000, Requested 7000.":                    false,
	"Limit 30k tokens, Requested 12903":                                 false,
	"Limit 1.5M tokens, Requested 12903":                                false,
	"Remaining limit 50 points, requested 100":                          false,
	"Limit 30 requests and limit 9000 tokens a minute. Requested 400.":  false,
	"The limit is 100 a minute, and you requested 120 in the last one.": false,
	`{"error": {"limit": 7000, "remaining": 100, "requested": 1903}}`:   false,
}

func TestRequestsLargerThanTheWholeBudget(t *testing.T) {
	for body, want := range oversized {
		if got, _ := refuse(429, "Retry-After: 51", body); got.Permanent != want {
			t.Errorf("%s: Permanent = %v, want %v", body, got.Permanent, want)
		}
	}
}
