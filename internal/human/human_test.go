package human

import (
	"testing"
	"time"
)

func TestWording(t *testing.T) {
	for want, got := range map[string]string{
		"0 s":                     Duration(-time.Second),
		"1 ms":                    Duration(time.Nanosecond),
		"1 s":                     Duration(999600 * time.Microsecond),
		"4.6 s":                   Duration(4567 * time.Millisecond),
		"42 s":                    Duration(42400 * time.Millisecond),
		"1 min":                   Duration(59700 * time.Millisecond),
		"2 min 5 s":               Duration(125 * time.Second),
		"1 h 30 min":              Duration(90 * time.Minute),
		"3 d":                     Duration(3*day - time.Second),
		"999":                     Count(999),
		"-100,000":                Count(-100000),
		"1,234,567":               Count(1234567),
		"1 request in 600 ms":     Rate(1, "requests", 600*time.Millisecond),
		"90,000 tokens a minute":  Rate(90000, "tokens", time.Minute),
		"5 points":                Rate(5, "points", 0),
		" [31mred  \ufffd second": Text("\x1b[31mred\r\n\xff\u202esecond", 20),
		"äö…":                     Text("äöü", 2),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
