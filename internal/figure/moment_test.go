package figure

import (
	"testing"
	"time"
)

var moments = []struct {
	text         string
	until, grain time.Duration
}{
	{"0", 0, time.Second},
	{"12", 12 * time.Second, time.Second},
	{"12.0", 12 * time.Second, time.Second},
	{"64.57", 64570 * time.Millisecond, 10 * time.Millisecond},
	{"1772366412", 12 * time.Second, time.Second},
	{"1772366412.250", 12250 * time.Millisecond, time.Millisecond},
	{"1772366412250", 12250 * time.Millisecond, time.Millisecond},
	{"1772366412250000", 12250 * time.Millisecond, time.Microsecond},
	{"1772366412250000000", 12250 * time.Millisecond, time.Nanosecond},
	{"946684800", 0, time.Second}, // where fake clocks start
	{"120ms", 120 * time.Millisecond, time.Millisecond},
	{"6m0s", 6 * time.Minute, time.Second},
	{"51.846s", 51846 * time.Millisecond, time.Millisecond},
	{"1 hour, 2 minutes and 3 seconds", time.Hour + 123*time.Second, time.Second},
	{"PT1M30S", 90 * time.Second, time.Second},
	{"00:01:30", 90 * time.Second, time.Second},
	{"2.00:00:01", 2*Day + time.Second, time.Second},
	{"9999999999999h", MaxSpan, time.Hour},
	{"2026-03-01T12:01Z", time.Minute, time.Minute},
	{"2026-03-01T12:00:01.5Z", 1500 * time.Millisecond, 100 * time.Millisecond},
	{"2026-03-01T07:00:01-0500", time.Second, time.Second},
	{"2026-03-01 12:00:01 UTC", time.Second, time.Second},
	{"Sun, 01 Mar 2026 12:00:01 GMT", time.Second, time.Second},
	{"Sun, 1 Mar 2026 12:00:01 UTC", time.Second, time.Second},
	{"Sun, 01 Mar 2026 13:00:01 +0100", time.Second, time.Second},
	{"Sunday, 01-Mar-26 12:00:01 GMT", time.Second, time.Second},
	{"Sun Mar  1 12:00:01 2026", time.Second, time.Second},
	{"Sun Mar 01 2026 13:00:01 GMT+0100 (CET)", time.Second, time.Second},
	{"Sun, 01 Mar 2026 11:00:00 GMT", 0, time.Second},

	// Not stated.
	{text: ""},
	{text: "-3"},
	{text: "5 bananas"},
	{text: "50000000000"},
	{text: "0001-01-01T00:00:00Z"},
	{text: "9999-12-31T23:59:59Z"},
	{text: "Sun, 01 Mar 2026 12:00:01 PST"},
}

func TestParseMoment(t *testing.T) {
	for _, c := range moments {
		if m := ParseMoment(c.text, 0); m.Until(noon) != c.until || m.Grain != c.grain {
			t.Errorf("%q: in %v to the %v, want in %v to the %v", c.text, m.Until(noon), m.Grain, c.until, c.grain)
		}
	}
}

func TestUntilLeavesRoomToAdd(t *testing.T) {
	if got := (Moment{At: noon, Grain: time.Second}).Until(time.Time{}); got != MaxSpan {
		t.Errorf("Until = %v, want %v", got, MaxSpan)
	}
}

var noon = time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)

func FuzzParseMoment(f *testing.F) {
	for _, c := range moments {
		f.Add(c.text)
	}
	f.Fuzz(func(t *testing.T, s string) {
		for _, m := range []Moment{ParseMoment(s, 0), ParseMoment(s, time.Millisecond)} {
			if min(m.After, m.Grain) < 0 || max(m.After, m.Grain) > MaxSpan || !m.Stated() && m != (Moment{}) || m.After != 0 && !m.At.IsZero() {
				t.Errorf("inconsistent moment %+v", m)
			}
		}
	})
}
