package dialect

import (
	"cmp"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/document"
	"github.com/politely-go/politely/internal/figure"
)

// ReadWait returns the wait that a response asks for although it is no refusal, such as a 503 while
// a model loads. The arguments are as for [ReadRefusal].
func ReadWait(h http.Header, body []byte, r Reading, now time.Time) (wait time.Duration, stated bool) {
	resp := newResponse(0, h, body, r, now)
	m := resp.statedWait()
	return m.Until(resp.now), m.Stated()
}

// statedWait returns the wait that the response asks for. A wait of zero
// yields to a later one, which is often the same wait before rounding.
func (r *response) statedWait() Moment {
	var zero Moment
	for _, m := range slices.Concat(r.headerWaits(), r.fieldWaits(), r.proseWaits()) {
		if m.Until(r.now) > 0 {
			return m
		}
		if !zero.Stated() {
			zero = m
		}
	}
	return zero
}

// waitName matches the squashed names of headers and fields that hold a wait.
// Its group is the unit, or in a header the name of the limiter.
var waitName = regexp.MustCompile(`(?:retry(?:after|in|delay|at)|tryagain(?:in|after|at)|ratelimitnext(?:available|allowed)?|^backoff|^(?:estimated)?wait(?:time)?|^estimatedtime|^cooldown)(?:in)?(.*)$`)

// headerWaits returns the waits in headers: those in milliseconds, then
// Retry-After, then its imitations.
func (r *response) headerWaits() []Moment {
	var precise, standard, others []Moment
	for _, h := range r.headers {
		name := waitName.FindStringSubmatch(h.key)
		if name == nil {
			continue
		}
		unit := figure.TimeUnit(name[1])
		if millisecondHeaders[strings.ToLower(h.name)] {
			unit = time.Millisecond
		}
		switch m := r.parseWait(h.value, unit); {
		case unit == time.Millisecond:
			precise = append(precise, m)
		case h.key == "retryafter":
			standard = append(standard, m)
		case name[1] == "" || unit > 0 || strings.HasPrefix(h.key, "retryafter"):
			others = append(others, m)
		}
	}
	return slices.Concat(precise, standard, others)
}

func (r *response) fieldWaits() []Moment {
	var waits []Moment
	for _, l := range r.body {
		key, value := l.Key, l.Value
		if key == "seconds" { // a protocol buffer's Duration, as an object
			key = l.Parent
		}
		if name := waitName.FindStringSubmatch(key); name != nil && (name[1] == "" || figure.TimeUnit(name[1]) > 0) {
			waits = append(waits, r.parseWait(value, figure.TimeUnit(name[1])))
		}
	}
	return waits
}

// parseWait is [figure.ParseMoment] for a value that ought to be a delay. A number is
// a date only if that date is near; otherwise a very long wait would be taken
// for one that ended decades ago.
func (r *response) parseWait(s string, unit time.Duration) Moment {
	const near = 365 * figure.Day
	m := figure.ParseMoment(s, unit)
	if !m.Stated() && figure.StartsWithDigit(s) {
		// A proxy may have joined a repeated header, or a server added parameters.
		s = s[:strings.IndexAny(s+",", ",;")]
		m = figure.ParseMoment(s, unit)
	}
	if d, ok := figure.ParseDecimal(s); ok && !m.Relative() && m.At.Sub(r.now).Abs() > near {
		return d.Delay(cmp.Or(unit, time.Second))
	}
	return m
}

const (
	numberPattern = `\d+(?:\.\d+)?`
	unitPattern   = `(?:milliseconds?|seconds?|minutes?|hours?|days?|secs?|mins?|hrs?|ms|[smhd])`
	waitLeadIn    = `\b(?:retry|retrying|again|wait|available|resets?|replenished|back|resume|blocked|banned)\b`
)

var (
	proseDelay = regexp.MustCompile(waitLeadIn +
		`(?:[ -]after|(?: [a-z]+){0,3} (?:in|after|for))?:? (?:about |at least |approximately |another |~)?` +
		`((?:\d+\.)?\d+:\d\d:\d\d|(?:` + numberPattern + ` ?` + unitPattern + `(?:,? (?:and )?)?)+)\b`)
	proseSeconds = regexp.MustCompile(`\bretry[ _-]after:? (` + numberPattern + `)(?:$|[.,;)](?:\s|$))`)
	proseDate    = regexp.MustCompile(waitLeadIn +
		` (?:at|after|until|on) (\d{4}-\d\d-\d\d[t ][\d:.]*\d(?:z|[+-]\d\d:?\d\d| utc)|\d{10,13}\b)`)
)

func (r *response) proseWaits() []Moment {
	var waits []Moment
	for _, message := range r.messages {
		// "Try again after 14:30:00" is more likely a time of day.
		if m := proseDelay.FindStringSubmatch(message); m != nil && (!strings.Contains(m[1], ":") || strings.Contains(m[0], " in ")) {
			waits = append(waits, figure.ParseDelay(m[1]))
		} else if m := proseDate.FindStringSubmatch(message); m != nil {
			waits = append(waits, figure.ParseMoment(strings.ToUpper(m[1]), 0))
		} else if m := proseSeconds.FindStringSubmatch(message); m != nil {
			waits = append(waits, r.parseWait(m[1], 0))
		}
	}
	return waits
}

// impliedWait returns the time to the latest reset of a spent bucket. When
// none is known to be spent, a reset that comes without a count will do: on a
// refusal it can mean nothing else.
func (r *response) impliedWait() time.Duration {
	if wait := restoreWait(r.body); wait > 0 {
		return wait // Its reset is when it is full, which no request needs to wait for.
	}
	var spent, uncounted time.Duration
	for _, b := range r.buckets {
		switch b.Remaining {
		case 0:
			spent = max(spent, b.Reset.Until(r.now))
		case unstated:
			uncounted = max(uncounted, b.Reset.Until(r.now))
		}
	}
	return cmp.Or(spent, uncounted, r.bodyReset())
}

// bodyReset returns the time to a reset that the body gives, or 0.
func (r *response) bodyReset() time.Duration {
	if figure.ParseCount(r.body.First("remaining")) > 0 {
		return 0
	}
	return resetIn(r.body).Until(r.now)
}

func resetIn(d document.Values) Moment {
	return figure.ParseMoment(d.First("resetin", "resetsin", "resetafter", "resetinseconds", "resetsinseconds", "reset", "resetat", "resetsat", "resettime"), 0)
}
