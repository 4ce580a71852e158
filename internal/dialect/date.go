package dialect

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

// parseDate reads an HTTP, ISO 8601 or JavaScript date.
func parseDate(s string) Moment {
	if t, ok := parseFixdate(s); ok {
		return dated(t, time.Second)
	}
	const shortest, longest = len("2006-01-02T15:04"), 100
	if len(s) < shortest || len(s) > longest {
		return Moment{}
	}
	layouts := isoDateLayouts
	if !startsWithDigit(s) {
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

// parseFixdate reads "Sun, 06 Nov 1994 08:49:37 GMT". Nearly every response
// has one, and time.Parse would cost as much as the rest of Read.
func parseFixdate(s string) (time.Time, bool) {
	if len(s) != 29 || s[3:5] != ", " || s[7] != ' ' || s[11] != ' ' || s[16] != ' ' ||
		s[19] != ':' || s[22] != ':' || s[25:] != " GMT" {
		return time.Time{}, false
	}
	month := monthNamed(s[8:11])
	date, century, year := twoDigits(s[5:]), twoDigits(s[12:]), twoDigits(s[14:])
	hour, minute, second := twoDigits(s[17:]), twoDigits(s[20:]), twoDigits(s[23:])
	if month == 0 || date|century|year|hour|minute|second < 0 || date == 0 || hour > 23 || minute > 59 || second > 59 {
		return time.Time{}, false
	}
	t := time.Date(century*100+year, month, date, hour, minute, second, 0, time.UTC)
	return t, date <= 28 || t.Day() == date
}

// monthNamed returns the month with the given abbreviation, or 0.
func monthNamed(s string) time.Month {
	const names = "JanFebMarAprMayJunJulAugSepOctNovDec"
	if i := strings.Index(names, s); i%3 == 0 {
		return time.Month(i/3 + 1)
	}
	return 0
}

// lastDate is the latest Date header that was read. Within a second, all are the same.
var lastDate atomic.Pointer[knownDate]

type knownDate struct {
	text string
	at   time.Time
}

// readDate reads a Date header, or returns the zero time.
func readDate(s string) time.Time {
	last := lastDate.Load()
	if last != nil && last.text == s {
		return last.at
	}
	at := parseDate(trim(s)).At
	// Servers whose clocks differ would replace it on every response, so few misses do.
	if rand.Uint32()%64 == 0 {
		lastDate.Store(&knownDate{strings.Clone(s), at})
	}
	return at
}

// twoDigits returns the number that s starts with, or -1.
func twoDigits(s string) int {
	if !isDigit(s[0]) || !isDigit(s[1]) {
		return -1
	}
	return int(s[0]-'0')*10 + int(s[1]-'0')
}
