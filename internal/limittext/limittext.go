// Package limittext reads a limit as a person types it, or copies it from an API's manual. It takes
// many spellings, and refuses any that could mean two things.
package limittext

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/declared"
)

// maxLength is the most bytes that a limit may have.
const maxLength = 200

const figure = `(\d+(?:[.,_' ]\d+)*(?:[km]\b)?|\.\d+)`

var (
	ratePattern = regexp.MustCompile(`^` + figure + ` ??([a-z][a-z_ -]*?)??(?: ?/ ?| (?:per|an?|each|every|in) )([^/]+?)` +
		`(?:[ ,;(]+(?:with )?(?:a )?bursts?(?: of)?[ :=]*` + figure + `\)?)?$`)
	widthPattern = regexp.MustCompile(`^` + figure + ` ?(?:requests? )?(?:in[ -]?flight|concurrent|at once)(?: requests?)?$`)
	// acronymPattern matches RPM, TPD and the like.
	acronymPattern = regexp.MustCompile(`(\d[km]?) ?([rqt]|it|ot)p([smhd])\b`)
	acronymUnits   = map[string]string{"r": "requests", "q": "requests", "t": "tokens", "it": "input-tokens", "ot": "output-tokens"}

	errShape = errors.New(`write it as "100/min", "5/s burst 20", "8 in flight" or "90000 tokens/min"`)
)

// Parse reads a limit. Its error quotes the text.
func Parse(text string) (declared.Size, error) {
	if len(text) > maxLength {
		return declared.Size{}, fmt.Errorf("invalid limit: it is longer than %d bytes", maxLength)
	}
	limit, err := parse(normalize(text))
	if err != nil {
		return declared.Size{}, fmt.Errorf("invalid limit %q: %w", text, err)
	}
	return limit, nil
}

// normalize returns text in lower case, with single plain spaces and its acronym spelled out.
func normalize(text string) string {
	text = strings.Join(strings.Fields(strings.ToLower(text)), " ")
	text = strings.Trim(text, "\ufeff\"' ") // A file's byte order mark, and quotes that no shell removed.
	if m := acronymPattern.FindStringSubmatch(text); m != nil {
		text = strings.Replace(text, m[0], m[1]+" "+acronymUnits[m[2]]+"/"+m[3], 1)
	}
	return text
}

func parse(text string) (declared.Size, error) {
	if m := widthPattern.FindStringSubmatch(text); m != nil {
		n, err := parseCount(m[1])
		return declared.Size{Kind: declared.Concurrent, N: n}, err
	}
	m := ratePattern.FindStringSubmatch(text)
	if m == nil {
		return declared.Size{}, errShape
	}
	size, err := parseRate(m[1], m[3])
	if err == nil && m[4] != "" {
		size.Kind = declared.Bucket
		size.Burst, err = parseCount(m[4])
	}
	if err == nil {
		size.Unit, err = parseUnit(m[2])
	}
	return size, err
}

// parseRate returns a window. A fraction moves into the period, so that 0.5 a second is 1 in 2 s.
func parseRate(amount, period string) (declared.Size, error) {
	x, err := parseNumber(amount)
	if err != nil {
		return declared.Size{}, err
	}
	per, err := parsePeriod(period)
	if err != nil {
		return declared.Size{}, err
	}
	n := max(math.Floor(x), 1)
	if per *= n / x; per < float64(time.Millisecond) || per > float64(10*year) {
		return declared.Size{}, errors.New("its period must be from a millisecond to ten years")
	}
	return declared.Size{Kind: declared.Window, N: int64(n), Per: time.Duration(math.Round(per))}, nil
}

var requestWords = []string{"", "r", "req", "reqs", "request", "requests", "call", "calls", "api-calls", "api-requests", "query", "queries", "hits"}

// parseUnit returns a unit as headers spell it, or "" for requests.
func parseUnit(text string) (string, error) {
	unit := strings.Join(strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(" _-", r) }), "-")
	first, _, _ := strings.Cut(unit, "-")
	switch {
	case slices.Contains(requestWords, unit):
		return "", nil
	case slices.Contains([]string{"k", "m", "thousand", "million", "billion"}, first):
		return "", fmt.Errorf("write the number in digits, without %q", first)
	case strings.HasSuffix(unit, "token"):
		return unit + "s", nil
	}
	return unit, nil
}

const (
	day  = 24 * time.Hour
	year = 366 * day
)

// periods has the longest month and year, since a limit that holds in those holds in any.
var periods = map[string]time.Duration{
	"millisecond": time.Millisecond, "ms": time.Millisecond,
	"second": time.Second, "sec": time.Second, "s": time.Second,
	"minute": time.Minute, "min": time.Minute, "m": time.Minute,
	"hour": time.Hour, "hr": time.Hour, "h": time.Hour,
	"day": day, "d": day, "week": 7 * day, "wk": 7 * day, "w": 7 * day,
	"month": 31 * day, "mo": 31 * day, "year": year, "yr": year,
}

var periodPattern = regexp.MustCompile(`^([\d.,]*)[ -]?([a-z]+)\.?$`)

// parsePeriod reads "min", "15 minutes" or "1h30m", in nanoseconds.
func parsePeriod(text string) (float64, error) {
	if m := periodPattern.FindStringSubmatch(text); m != nil {
		if unit := cmp.Or(periods[m[2]], periods[strings.TrimSuffix(m[2], "s")]); unit != 0 {
			times, err := parseNumber(cmp.Or(m[1], "1"))
			return times * float64(unit), err
		}
	} else if d, err := time.ParseDuration(text); err == nil {
		return float64(d), nil
	}
	return 0, fmt.Errorf("%q is not a period such as s, min, h, day or 10s", text)
}

func parseCount(text string) (int64, error) {
	x, err := parseNumber(text)
	if err == nil && x != math.Floor(x) {
		err = fmt.Errorf("%s is not a whole number", text)
	}
	return int64(x), err
}

var (
	groupedPattern = regexp.MustCompile(`^[1-9]\d{0,2}([,_' ]\d{3})+$`)
	decimalPattern = regexp.MustCompile(`^\d*\.?\d+$`)
	// ambiguousPattern matches what is a thousand times as much in half of Europe.
	ambiguousPattern = regexp.MustCompile(`^[1-9]\d{0,2}\.\d{3}$`)
	exponents        = map[string]string{"k": "e3", "m": "e6"}
)

// parseNumber reads a positive number such as "0.5", "90,000" or "1.5k".
func parseNumber(text string) (float64, error) {
	digits := strings.TrimRight(text, "km")
	exponent := exponents[text[len(digits):]]
	switch {
	case groupedPattern.MatchString(digits):
		digits = strings.NewReplacer(",", "", "_", "", "'", "", " ", "").Replace(digits)
	case !decimalPattern.MatchString(digits) || ambiguousPattern.MatchString(digits):
		return 0, fmt.Errorf("the number %s is unclear: write thousands as 1500, and fractions as 1.5", text)
	}
	x, err := strconv.ParseFloat(digits+exponent, 64)
	if err != nil || x == 0 || x > math.MaxInt32 {
		return 0, fmt.Errorf("%s must be above 0 and at most %d", text, math.MaxInt32)
	}
	return x, nil
}
