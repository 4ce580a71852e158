package figure

import (
	"cmp"
	"strings"
	"time"
	"unicode"
)

// A Moment is a time as the server stated it. The zero value is "not stated".
type Moment struct {
	// After is the time from the response, when At is zero.
	After time.Duration
	// At is a time on the server's clock.
	At time.Time
	// Grain is the resolution as written: a second for "12" or an HTTP date,
	// 10 ms for "64.57". It is positive exactly when the moment is stated.
	Grain time.Duration
}

// Stated reports whether the server gave this moment.
func (m Moment) Stated() bool { return m.Grain > 0 }

// Until returns the time from serverNow to m: never negative, and never so
// large that adding to it overflows.
func (m Moment) Until(serverNow time.Time) time.Duration {
	d := m.After
	if !m.At.IsZero() {
		d = m.At.Sub(serverNow)
	}
	return min(max(d, 0), MaxSpan)
}

// Relative reports whether m is stated as a delay.
func (m Moment) Relative() bool { return m.Stated() && m.At.IsZero() }

// Or picks between two statements of one moment. A relative one
// wins, because it does not depend on anyone's clock.
func (m Moment) Or(other Moment) Moment {
	if !m.Stated() || other.Relative() && !m.Relative() {
		return other
	}
	return m
}

const (
	// A number of seconds from minEpoch on (1973) is a date: no window lasts
	// three years. Fake clocks that start in 2000 are well inside.
	minEpoch = 1e8
	// From maxEpoch on (2286) it is neither a date nor a delay.
	maxEpoch = 1e10
)

// ParseMoment reads a delay or a date in any form. A bare number is in unit;
// when that is 0, in seconds or whichever epoch unit its size suggests.
func ParseMoment(s string, unit time.Duration) Moment {
	if n, ok := ParseDigits(s); ok && unit == 0 && minEpoch <= n && n < maxEpoch {
		return Moment{At: time.Unix(n, 0).UTC(), Grain: time.Second} // the usual reset, spared the divisions
	}
	if d, ok := ParseDecimal(s); ok {
		return numericMoment(d, cmp.Or(unit, time.Second))
	}
	if m := ParseDelay(s); m.Stated() {
		return m
	}
	return parseAnyDate(s)
}

func numericMoment(d Decimal, unit time.Duration) Moment {
	if d.Whole < minEpoch || unit == time.Millisecond && d.Whole < minEpoch*1000 {
		return d.Delay(unit)
	}
	for unit, perSecond := time.Second, int64(1); unit > 0; unit, perSecond = unit/1000, perSecond*1000 {
		if seconds := d.Whole / perSecond; minEpoch <= seconds && seconds < maxEpoch {
			rest := time.Duration(d.Whole%perSecond)*unit + d.fraction(unit)
			return Moment{At: time.Unix(seconds, int64(rest)).UTC(), Grain: d.grain(unit)}
		}
	}
	return Moment{}
}

// Delay returns d units as a delay.
func (d Decimal) Delay(unit time.Duration) Moment {
	return Moment{After: d.Times(unit), Grain: d.grain(unit)}
}

// ParseDelay reads a duration that names its units: "6m0s", "2 minutes",
// "PT30S" or "00:00:30".
func ParseDelay(s string) Moment {
	if strings.Count(s, ":") == 2 {
		return parseClockDelay(s)
	}
	s = strings.TrimPrefix(s, "PT")
	var sum Moment
	for s != "" {
		number, rest := cutNumber(s)
		d, ok := ParseDecimal(number)
		if !ok {
			return Moment{}
		}
		rest = strings.TrimLeft(rest, " \t")
		s = strings.TrimLeftFunc(rest, unicode.IsLetter)
		unit := TimeUnit(rest[:len(rest)-len(s)])
		if unit == 0 {
			return Moment{}
		}
		sum = Moment{After: min(sum.After+d.Times(unit), MaxSpan), Grain: d.grain(unit)}
		if s != "" && !isDigit(s[0]) {
			s = strings.TrimPrefix(strings.TrimLeft(s, ", "), "and ")
		}
	}
	return sum
}

// parseClockDelay reads "07:13:56", or "14.07:13:56" with days as .NET writes it.
func parseClockDelay(s string) Moment {
	var sum Moment
	if days, clock, ok := strings.Cut(s, "."); ok && strings.Count(clock, ":") == 2 {
		d, ok := ParseDecimal(days)
		if !ok {
			return Moment{}
		}
		sum.After, s = d.Times(Day), clock
	}
	for unit := time.Hour; unit >= time.Second; unit /= 60 {
		var part string
		part, s, _ = strings.Cut(s, ":")
		d, ok := ParseDecimal(part)
		if !ok {
			return Moment{}
		}
		sum = Moment{After: min(sum.After+d.Times(unit), MaxSpan), Grain: d.grain(unit)}
	}
	return sum
}

// ParseSpan reads the length of a window: "60", "1m" or "minute". A bare
// number is in unit, or in seconds when that is 0.
func ParseSpan(s string, unit time.Duration) time.Duration {
	if d, ok := ParseDecimal(s); ok {
		return d.Times(cmp.Or(unit, time.Second))
	}
	if StartsWithDigit(s) {
		return ParseDelay(s).After
	}
	return TimeUnit(s)
}

// TimeUnit returns the length of the unit that word names, or 0.
func TimeUnit(word string) time.Duration {
	switch strings.ToLower(word) {
	case "ns":
		return time.Nanosecond
	case "us", "µs", "μs":
		return time.Microsecond
	case "ms", "msec", "millis", "millisecond", "milliseconds":
		return time.Millisecond
	case "s", "sec", "secs", "second", "seconds", "secondly":
		return time.Second
	case "m", "min", "mins", "minute", "minutes", "minutely":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours", "hourly":
		return time.Hour
	case "d", "day", "days", "daily", "today":
		return Day
	case "week", "weeks", "weekly":
		return 7 * Day
	case "month", "months", "monthly":
		return 30 * Day
	}
	return 0
}
