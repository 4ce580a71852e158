package figure

import (
	"testing"
	"time"
)

func TestParseCount(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "007": 7, "64.57": 64, "1e3": 1000, "9223372036854775807": 1<<63 - 1,
		"": Unstated, "-1": Unstated, ".": Unstated, "NaN": Unstated, "1e400": Unstated, "9223372036854775808": Unstated,
	} {
		if got := ParseCount(text); got != want {
			t.Errorf("%q: got %d, want %d", text, got, want)
		}
	}
}

func TestParseSpan(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"60": time.Minute, "0.5": time.Second / 2, "1m": time.Minute, "Hourly": time.Hour, "1e18": MaxSpan, "often": 0,
	} {
		if got := ParseSpan(text, 0); got != want {
			t.Errorf("%q: got %v, want %v", text, got, want)
		}
	}
}
