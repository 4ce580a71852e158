package limittext

import (
	"strings"
	"testing"
	"time"

	"github.com/politely-go/politely/internal/declared"
)

func window(n int64, per time.Duration, unit string) declared.Size {
	return declared.Size{Kind: declared.Window, N: n, Per: per, Unit: unit}
}

func TestSpellings(t *testing.T) {
	for want, texts := range map[declared.Size][]string{
		window(100, time.Minute, ""): {
			"100/min", "100/m", "100 / Minute", " 100/min\r\n", "\ufeff100/min", `"100/min"`, "100\u00a0per\u00a0minute", "100 RPM", "100rpm",
			"100r/m", "100 req/min.", "100 calls a minute", "100/60s", "100 requests in 60 seconds", "100 API calls every 1 min", "100.0/min",
		},
		window(5000, time.Hour, ""):          {"5,000 requests per hour", "5 000/h", "5_000/hr", "5'000/h", "5k/h", "5000 an hour"},
		window(300, 90*time.Minute, ""):      {"300/1h30m", "300/1.5h", "300 per 90 mins"},
		window(1, 2*time.Second, ""):         {"0.5/s", ".5 qps", "0.500/s", "1 request every 2 seconds", "1/2000ms"},
		window(2, 800*time.Millisecond, ""):  {"2.5/s"},
		window(1000, 31*day, ""):             {"1000/month"},
		window(90000, time.Minute, "tokens"): {"90000 tokens/min", "90K TPM", "90ktpm", "90,000 Tokens per minute", "90k token/min"},
		window(4100000, day, "input-tokens"): {"4.1M input tokens/day", "4100000 input_tokens/d", "4.1m ITPD"},
		window(60, time.Minute, "messages"):  {"60 messages/min", "60messages/min"},
		{Kind: declared.Bucket, N: 5, Per: time.Second, Burst: 20}: {
			"5/s burst 20", "5/s, burst 20", "5r/s burst=20", "5 rps (burst: 20)", "5 per second with a burst of 20",
		},
		{Kind: declared.Concurrent, N: 8}: {
			"8 in flight", "8 In-Flight", "8 inflight", "8 requests in flight", "8 concurrent requests", "8 at once",
		},
	} {
		for _, text := range texts {
			if got, err := Parse(text); got != want || err != nil {
				t.Errorf("%q gives %+v and %v, want %+v", text, got, err, want)
			}
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for cause, texts := range map[string][]string{
		"write it as":     {"", "100", "/min", "-5/s", "ten/s", "1e3/s", "100/min, 1000/h", "100/"},
		"not a period":    {"100/60", "100/fortnight", "5/s burst", "8 tokens in flight", "100 per minute per user"},
		"unclear":         {"1.500/min", "1,5/s", "10,00/h", "1.000.000/day", "0,500/s"},
		"above 0":         {"0/s", "0 in flight", "5/s burst 0", "5/0s", "99999999999999999999/s"},
		"whole number":    {"1.5 in flight", "5/s burst 2.5"},
		"in digits":       {"2 million tokens/min", "90 k tokens/min"},
		"ten years":       {"1/11 years", "0.0000000001/day", "1/0.1ms", "5/-1s"},
		"longer than 200": {strings.Repeat("1", 1<<20) + "/s"},
	} {
		for _, text := range texts {
			if got, err := Parse(text); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%.40q gives %+v and %v, want an error with %q", text, got, err, cause)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("1.5k tokens per 10s, burst 20")
	f.Add("8 in flight")
	f.Fuzz(func(t *testing.T, text string) {
		l, err := Parse(text)
		if err == nil && (l.N < 1 || (l.Per > 0) == (l.Kind == declared.Concurrent) || (l.Burst > 0) != (l.Kind == declared.Bucket)) {
			t.Errorf("%q gives %+v", text, l)
		}
	})
}
