package figure

import (
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"time"
)

// The zone is spelled out in these layouts because package time takes an
// abbreviation that it does not know for UTC, which could be hours off.
var namedDateLayouts = []string{
	"Mon, 2 Jan 2006 15:04:05 GMT",
	"Mon, 2 Jan 2006 15:04:05 UTC",
	"Mon, 2 Jan 2006 15:04:05 -0700",
	"Monday, 02-Jan-06 15:04:05 GMT",
	"Monday, 02-Jan-06 15:04:05 UTC",
	time.ANSIC,
	"Monday, January 2, 2006 3:04:05 PM GMT",
	"Mon Jan _2 15:04:05 UTC 2006",
	"Mon Jan 2 2006 15:04:05 GMT-0700", // JavaScript
}

// A time without a zone is taken as UTC, as servers nearly always mean it.
var isoDateLayouts = []string{
	time.RFC3339,
	"2006-01-02T15:04Z07:00",
	"2006-01-02T15:04:05Z0700",
	"2006-01-02T15:04:05",
	"2006-01-02T15:04",
	"2006-01-02 15:04:05Z07:00",
	"2006-01-02 15:04:05 -0700",
	"2006-01-02 15:04:05 -0700 MST",
	"2006-01-02 15:04:05 UTC",
	"2006-01-02 15:04:05",
}

// parseAnyDate reads an HTTP, ISO 8601 or JavaScript date.
func parseAnyDate(s string) Moment {
	const shortest, longest = len("2006-01-02T15:04"), 100
	if len(s) < shortest || len(s) > longest {
		return Moment{}
	}
	layouts := isoDateLayouts
	if !StartsWithDigit(s) {
		layouts = namedDateLayouts
		s, _, _ = strings.Cut(s, " (") // JavaScript appends the zone's name.
	}
	for _, layout := range layouts {
		if t, err := time.Parse(layout, s); err == nil {
			return dated(t.UTC(), dateGrain(s, layout))
		}
	}
	return Moment{}
}

// dated drops the placeholders that stand for "never" and "not set".
func dated(t time.Time, grain time.Duration) Moment {
	if seconds := t.Unix(); seconds < 0 || seconds >= maxEpoch {
		return Moment{}
	}
	return Moment{At: t, Grain: grain}
}

func dateGrain(s, layout string) time.Duration {
	if !strings.Contains(layout, ":05") {
		return time.Minute
	}
	_, fraction, _ := strings.Cut(s, ".")
	digits, _ := cutNumber(fraction)
	grain := time.Second
	for range min(len(digits), 9) {
		grain /= 10
	}
	return grain
}

// lastDate is the latest Date header that was read. Within a second, all are the same.
var lastDate atomic.Pointer[knownDate]

type knownDate struct {
	text string
	at   time.Time
}

// ParseDate reads a Date header, or returns the zero time.
func ParseDate(s string) time.Time {
	last := lastDate.Load()
	if last != nil && last.text == s {
		return last.at
	}
	at := parseAnyDate(strings.TrimSpace(s)).At
	// Servers whose clocks differ would replace it on every response, so few misses do.
	if rand.Uint32()%64 == 0 {
		lastDate.Store(&knownDate{strings.Clone(s), at})
	}
	return at
}
