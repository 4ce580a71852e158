package dialect

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/document"
	"github.com/politely-go/politely/internal/figure"
)

const (
	countPattern   = `(?P<count>\d{1,3}(?:,\d{3})+|\d+)`
	windowPattern  = `(?P<window>(?:\d+ ?)?(?:seconds?|minutes?|hours?|days?|weeks?|months?|secs?|mins?|hrs?|[smhd]))\b`
	requestPattern = `(?:api )?(?:requests?|reqs?|calls?|queries|hits)(?:\(s\))?`
	perPattern     = `(?: per | every | in (?:an? |any )?| within | ?/ ?)`
	// numberStart keeps a count from matching the tail of "0.5" or "v2".
	numberStart = `(?:^|[ (:=])`
)

var (
	// namedRates say that they count requests.
	namedRates = []*regexp.Regexp{
		// 40 requests in 1 seconds
		regexp.MustCompile(numberStart + countPattern + ` ?` + requestPattern + perPattern + windowPattern),
		// requests per min (RPM): Limit 3
		regexp.MustCompile(requestPattern + ` per ` + windowPattern + `(?: \(\w+\))?[:.,]? (?:limit:? |exceeded \()` + countPattern),
		// requests exceeded the limit of 6000 over time window of 300 seconds
		regexp.MustCompile(requestPattern + ` [a-z ]{0,24}limit of ` + countPattern + ` (?:per|in|over)[a-z ]{0,24}? ` + windowPattern),
	}
	// bareRates leave the unit to the rest of the message.
	bareRates = []*regexp.Regexp{
		// per-minute (60) exceeded
		regexp.MustCompile(`\bper[ -]` + windowPattern + `(?: limit)? \(` + countPattern + `\)`),
		// 5 per 1 minute
		regexp.MustCompile(numberStart + countPattern + `(?: per | ?/ ?)` + windowPattern),
	}
	otherUnit = regexp.MustCompile(`tokens|points|credits|bytes|characters|complexity|cost|units|weight|images|\$`)
	// tally precedes what the client did, as opposed to what it may do.
	tally = regexp.MustCompile(`\b(?:made|sent|used|received|current|observed):?$`)

	concurrency    = regexp.MustCompile(`concurren|simultaneous|in[ _-]?flight|parallel`)
	concurrencyCap = []*regexp.Regexp{
		regexp.MustCompile(numberStart + countPattern + ` (?:concurrent|simultaneous|parallel|in.flight|requests (?:in.flight|at a time|at once))`),
		regexp.MustCompile(`(?:concurren\w+|simultaneous|in.?flight|parallel)[a-z _.-]{0,40}?(?:\(|\b(?:limit|max|maximum)(?: of| is|:|=)? ?)` + countPattern),
	}
)

// statedLimit returns the limit on requests that the body states outright, and
// whether the refusal is about requests in flight.
func (r *response) statedLimit() (limit int64, window time.Duration, inFlight bool) {
	for _, message := range r.messages {
		message = upsell.ReplaceAllString(message, "")
		limit, window = findLimit(namedRates, message)
		if limit == 0 && !otherUnit.MatchString(message) {
			limit, window = findLimit(bareRates, message)
		}
		if limit > 0 && window > 0 {
			return limit, window, false
		}
	}
	if r.aboutConcurrency() {
		for _, message := range r.messages {
			if limit, _ = findLimit(concurrencyCap, message); limit > 0 {
				return limit, 0, true
			}
		}
		return max(figure.ParseCount(r.body.First("limit")), 0), 0, true
	}
	limit, window = r.limitFields()
	return limit, window, false
}

func (r *response) aboutConcurrency() bool {
	if slices.ContainsFunc(r.messages, func(m string) bool { return asserts(concurrency, m) }) || matchesAny(concurrency, r.codes) ||
		concurrency.MatchString(r.limitReason()) {
		return true
	}
	// The request that takes the last slot can still be refused for its rate.
	spent := func(concurrent bool) bool {
		return slices.ContainsFunc(r.buckets, func(b Bucket) bool {
			return b.Remaining == 0 && (b.Unit == Concurrent) == concurrent
		})
	}
	return spent(true) && !spent(false)
}

// findLimit returns the first count that one of patterns finds in message,
// with its window if the pattern has one.
func findLimit(patterns []*regexp.Regexp, message string) (limit int64, window time.Duration) {
	for _, re := range patterns {
		for _, at := range re.FindAllStringSubmatchIndex(message, maxMatches) {
			count := string(re.ExpandString(nil, "$count", message, at))
			limit = figure.ParseCount(strings.ReplaceAll(count, ",", ""))
			if limit > 0 && !tally.MatchString(message[:at[0]]) {
				return limit, figure.ParseSpan(string(re.ExpandString(nil, "$window", message, at)), 0)
			}
		}
	}
	return 0, 0
}

// limitFields reads a limit given as data: {"limit": 100, "window": "1m"}.
func (r *response) limitFields() (limit int64, window time.Duration) {
	i := slices.IndexFunc(r.body, func(l document.Leaf) bool { return l.Key == "limit" || l.Key == "maxrequests" })
	if i < 0 {
		return 0, 0
	}
	object := r.body.Members(r.body[i].Object)
	if matchesAny(otherUnit, r.messages) || matchesAny(otherUnit, r.codes) || parseUnit(object.First("unit")) != Requests {
		return 0, 0
	}
	limit, window = figure.ParseCount(r.body[i].Value), windowIn(object)
	if limit <= 0 || window == 0 {
		return 0, 0
	}
	return limit, window
}

// windowIn returns the window that the members of an object give, or 0.
func windowIn(d document.Values) time.Duration {
	return cmp.Or(
		figure.ParseSpan(d.First("window", "windowseconds", "period", "periodinseconds"), 0),
		figure.ParseSpan(d.First("windowms"), time.Millisecond),
	)
}
