// Package figure reads counts, delays and dates in the many ways that servers write them.
//
// What is no figure is reported as not stated, and never as an error. Nothing is negative, and no
// duration exceeds [MaxSpan], so that callers can add a few.
package figure

import (
	"math"
	"strconv"
	"time"
)

const (
	// Unstated stands for a count that is not given.
	Unstated = -1
	// Day is 24 hours.
	Day = 24 * time.Hour
	// MaxSpan bounds every duration.
	MaxSpan = 10 * 365 * Day
)

// A Decimal is a number that is not negative, kept in two parts because a
// float64 cannot hold an epoch time to the nanosecond.
type Decimal struct {
	Whole  int64
	Nanos  int64 // the fraction, in billionths
	Places int   // digits written after the point, at most 9
}

// ParseDecimal reads "12", "64.57" or "1e3". Negative numbers, NaN and
// anything beyond an int64 are not figures that a budget can have.
func ParseDecimal(s string) (Decimal, bool) {
	var d Decimal
	i := 0
	for ; i < len(s) && isDigit(s[i]); i++ {
		digit := int64(s[i] - '0')
		if i >= 18 && d.Whole > (math.MaxInt64-digit)/10 {
			return Decimal{}, false
		}
		d.Whole = d.Whole*10 + digit
	}
	digits := i
	if i < len(s) && s[i] == '.' {
		weight := int64(1e9)
		for i++; i < len(s) && isDigit(s[i]); i++ {
			digits++
			if weight /= 10; weight > 0 {
				d.Nanos += int64(s[i]-'0') * weight
				d.Places++
			}
		}
	}
	switch {
	case digits == 0:
		return Decimal{}, false
	case i == len(s):
		return d, true
	case s[i] == 'e' || s[i] == 'E':
		return parseExponent(s)
	}
	return Decimal{}, false
}

// parseExponent reads the notation in which many languages print very large
// and very small floats.
func parseExponent(s string) (Decimal, bool) {
	f, err := strconv.ParseFloat(s, 64)
	if err != nil {
		return Decimal{}, false
	}
	return ParseDecimal(strconv.FormatFloat(f, 'f', -1, 64))
}

// Float returns d as nearly as a float64 can.
func (d Decimal) Float() float64 { return float64(d.Whole) + float64(d.Nanos)/1e9 }

// Times returns d units as a duration of at most MaxSpan.
func (d Decimal) Times(unit time.Duration) time.Duration {
	if float64(d.Whole)*float64(unit) >= float64(MaxSpan) {
		return MaxSpan
	}
	return min(time.Duration(d.Whole)*unit+d.fraction(unit), MaxSpan)
}

// fraction returns the part after the point, of one unit.
func (d Decimal) fraction(unit time.Duration) time.Duration {
	if unit >= time.Second {
		return time.Duration(d.Nanos) * (unit / time.Second)
	}
	return time.Duration(d.Nanos) * unit / 1e9
}

// grain returns what the last written digit is worth. A lone ".0" is how a
// float prints a whole number, and promises no precision.
func (d Decimal) grain(unit time.Duration) time.Duration {
	if d.Places == 1 && d.Nanos == 0 {
		return unit
	}
	for range d.Places {
		unit /= 10
	}
	return max(unit, time.Nanosecond)
}

// Scale returns d times factor, at most MaxSpan.
func Scale(d time.Duration, factor float64) time.Duration {
	return time.Duration(math.Round(min(float64(d)*factor, float64(MaxSpan))))
}

// ParseCount returns the whole units in s, or [Unstated].
func ParseCount(s string) int64 {
	if n, ok := ParseDigits(s); ok {
		return n
	}
	if d, ok := ParseDecimal(s); ok {
		return d.Whole
	}
	return Unstated
}

// cutNumber splits s after its leading digits and points.
func cutNumber(s string) (number, rest string) {
	i := 0
	for i < len(s) && (isDigit(s[i]) || s[i] == '.') {
		i++
	}
	return s[:i], s[i:]
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// StartsWithDigit reports whether s starts as a number does.
func StartsWithDigit(s string) bool { return s != "" && isDigit(s[0]) }

// ParseDigits reads a number of nothing but digits, too short to overflow.
func ParseDigits(s string) (n int64, ok bool) {
	if s == "" || len(s) > 18 {
		return 0, false
	}
	for i := range len(s) {
		digit := s[i] - '0'
		if digit > 9 {
			return 0, false
		}
		n = n*10 + int64(digit)
	}
	return n, true
}
