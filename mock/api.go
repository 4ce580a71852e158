package mock

import (
	"net/http"
	"strconv"
	"time"
)

// An API is a set of rules with the wire format that reports them. It holds no
// state, so one value can serve many mocks. The zero value is not usable.
type API struct {
	rules []spec
	tiers []string // lowest first

	// defaultClass classes a request that the test has not. It is nil if the API
	// has no classes of its own, and then any class is taken.
	defaultClass func(*http.Request) string
	freeClasses  []string // known classes that no rule names
	limitsPath   string   // the route of its limits endpoint, if it has one
	vendor       *vendor  // nil unless it is an LLM API

	// respond adds to r what the API says about v. It is given a plain success.
	respond func(r *reply, v *verdict)

	err error // what is wrong with the arguments that made it, for New to report
}

// LimitNames returns the names of the API's rules, which a [Limit] can change.
func (a API) LimitNames() []string {
	names := make([]string, len(a.rules))
	for i := range a.rules {
		names[i] = a.rules[i].name()
	}
	return names
}

func (a *API) lowestTier() string {
	if len(a.tiers) == 0 {
		return ""
	}
	return a.tiers[0]
}

// A reply is a response before it takes the form of one or another transport.
type reply struct {
	status      int         // or Drop
	header      http.Header // without Content-Type, which belongs with the body
	contentType string
	body        string
	events      []event // of a stream, in place of the body
	final       bool    // the mock sends it even where it wraps the user's handler
}

const jsonType = "application/json"

func (a *API) reply(v *verdict) reply {
	r := reply{status: http.StatusOK, header: make(http.Header), contentType: jsonType, body: `{"ok":true}`}
	r.setDate(v.now.Add(v.service))
	if v.refusedBy != nil {
		r.status, r.final = http.StatusTooManyRequests, true
	}
	a.respond(&r, v)
	return r
}

func badRequest(err error) reply {
	return reply{
		status:      http.StatusBadRequest,
		header:      make(http.Header),
		contentType: "text/plain; charset=utf-8",
		body:        "mock: " + err.Error() + "\n",
		final:       true,
	}
}

// Header names are kept in net/http's canonical form, which saves converting them
// for each request. See spelling for how they go on the wire.
const (
	limitHeader     = "X-Ratelimit-Limit"
	remainingHeader = "X-Ratelimit-Remaining"
	resetHeader     = "X-Ratelimit-Reset"
)

func (r *reply) set(name, value string) { r.header.Set(name, value) }

func (r *reply) setDate(t time.Time) { r.set("Date", t.UTC().Format(http.TimeFormat)) }

// setBudget sets the X-RateLimit headers. An empty reset is left out.
func (r *reply) setBudget(b *reading, reset string) {
	r.set(limitHeader, strconv.Itoa(b.limit))
	r.set(remainingHeader, strconv.Itoa(b.remaining))
	if reset != "" {
		r.set(resetHeader, reset)
	}
}

// setRetryAfter sets Retry-After, and returns its value for the body to repeat.
func (r *reply) setRetryAfter(v *verdict) string {
	seconds := secondsUp(v.retryAfter)
	r.set("Retry-After", seconds)
	return seconds
}

// tightest returns the reading that a response with room for only one reports,
// among those that keep accepts: the one that refused the request, else the one
// with room for the fewest more like it. It returns nil if there is none.
func (v *verdict) tightest(keep func(*reading) bool) *reading {
	if v.refusedBy != nil && !v.refusedBy.rule.Hidden && keep(v.refusedBy) {
		return v.refusedBy
	}
	var best *reading
	for i := range v.readings {
		if b := &v.readings[i]; keep(b) && (best == nil || b.tighterThan(best)) {
			best = b
		}
	}
	return best
}

func (b *reading) tighterThan(other *reading) bool {
	mine, theirs := b.remaining/max(b.cost, 1), other.remaining/max(other.cost, 1)
	return mine < theirs || mine == theirs && b.reset.After(other.reset)
}

func isCap(b *reading) bool  { return b.rule.Algorithm == Concurrency }
func isRate(b *reading) bool { return !isCap(b) }

// secondsUp formats d in whole seconds, rounded up.
func secondsUp(d time.Duration) string {
	return strconv.FormatInt(int64((d+time.Second-1)/time.Second), 10)
}

// epochUp formats t in whole seconds since 1970, rounded up.
func epochUp(t time.Time) string {
	return strconv.FormatInt(t.Add(time.Second-1).Unix(), 10)
}

// byMethod returns a defaultClass that tells reads from writes.
func byMethod(read, write string) func(*http.Request) string {
	return func(r *http.Request) string {
		switch r.Method {
		case "", http.MethodGet, http.MethodHead, http.MethodOptions:
			return read
		}
		return write
	}
}
