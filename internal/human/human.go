// Package human writes figures and foreign text for people to read.
package human

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
)

const day = 24 * time.Hour

// Duration returns d in at most two units: "250 ms", "4.5 s", "2 min 5 s", "3 d".
func Duration(d time.Duration) string {
	switch {
	case d <= 0:
		return "0 s"
	case d.Round(time.Millisecond) < time.Second:
		return fmt.Sprintf("%d ms", max(d.Round(time.Millisecond).Milliseconds(), 1))
	case d < 10*time.Second:
		return fmt.Sprintf("%g s", float64(d.Round(time.Second/10).Milliseconds())/1000)
	case d.Round(time.Second) < time.Minute:
		return fmt.Sprintf("%d s", d.Round(time.Second)/time.Second)
	case d.Round(time.Second) < time.Hour:
		return twoUnits(d, time.Minute, "min", time.Second, "s")
	case d.Round(time.Minute) < day:
		return twoUnits(d, time.Hour, "h", time.Minute, "min")
	}
	return twoUnits(d, day, "d", time.Hour, "h")
}

func twoUnits(d, large time.Duration, largeName string, small time.Duration, smallName string) string {
	d = d.Round(small)
	if d%large == 0 {
		return fmt.Sprintf("%d %s", d/large, largeName)
	}
	return fmt.Sprintf("%d %s %d %s", d/large, largeName, d%large/small, smallName)
}

// Count returns n with its thousands set apart: "90,000".
func Count[N int | int64](n N) string {
	text := strconv.FormatInt(int64(n), 10)
	for i := len(text) - 3; i > 0 && text[i-1] != '-'; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

// Rate returns a limit such as "100 requests a minute" or "5 tokens in 10 s". With a window of 0 it
// names no time.
func Rate(n int64, unit string, window time.Duration) string {
	if n == 1 {
		unit = strings.TrimSuffix(unit, "s")
	}
	amount := Count(n) + " " + unit
	switch window {
	case 0:
		return amount
	case time.Second:
		return amount + " a second"
	case time.Minute:
		return amount + " a minute"
	case time.Hour:
		return amount + " an hour"
	case day:
		return amount + " a day"
	}
	return amount + " in " + Duration(window)
}

// Text returns at most n characters of text and an ellipsis, as one line of valid UTF-8 with
// nothing in it that a terminal would obey.
func Text(text string, n int) string {
	var b strings.Builder
	for _, r := range text {
		if n--; n < 0 {
			return b.String() + "…"
		}
		if !unicode.IsPrint(r) {
			r = ' '
		}
		b.WriteRune(r)
	}
	return b.String()
}
