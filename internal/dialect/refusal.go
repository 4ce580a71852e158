package dialect

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/document"
)

// Statuses that some APIs refuse with, and net/http has no name for.
const (
	statusEnhanceYourCalm   = 420
	statusBandwidthExceeded = 509
)

// MayRefuse reports whether a response could be a rate-limit refusal, and so
// whether its body is worth reading. It is false for every success.
func MayRefuse(status int, h http.Header) bool {
	switch status {
	case http.StatusTooManyRequests, http.StatusBadRequest, http.StatusPaymentRequired,
		http.StatusForbidden, http.StatusTeapot, statusEnhanceYourCalm,
		http.StatusServiceUnavailable, statusBandwidthExceeded:
		return true
	}
	// A refusal may be sent again whatever its method. Any other 5xx may come
	// after the work was done, so none is ever taken for one.
	return status/100 == 4 && newHeaders(h).get("retryafter") != ""
}

// ReadRefusal reports whether a response is a rate-limit refusal, and what it
// says. The body is raw: it may be compressed, cut short or nil. r is what
// Read made of h. Dates are measured against r.Date, or else against now.
func ReadRefusal(status int, h http.Header, body []byte, r Reading, now time.Time) (Refusal, bool) {
	answer := status/100 == 2 && r.Dataless
	if !answer && !MayRefuse(status, h) {
		return Refusal{}, false
	}
	resp := newResponse(status, h, body, r, now)
	wait := resp.statedWait()
	var refused, doubtful bool
	if answer {
		refused = isFailure(resp.text) && resp.errorsLimit()
	} else {
		refused = resp.isRefusal(wait)
		doubtful = status == http.StatusServiceUnavailable && !wait.Stated() && !resp.saysLimited()
	}
	if !refused {
		return Refusal{}, false
	}

	refusal := resp.envelope()
	if wait.Stated() {
		refusal.Wait, refusal.WaitGrain = wait.Until(resp.now), wait.Grain
	} else {
		refusal.Wait = resp.impliedWait()
		refusal.Implied = refusal.Wait > 0
	}
	refusal.Doubtful = doubtful
	refusal.Permanent = resp.isPermanent(wait)
	refusal.Limit, refusal.Window, refusal.InFlight = resp.statedLimit()
	refusal.Period = resp.namedPeriod(refusal.Window)
	if refusal.Wait == 0 {
		refusal.LeastWait = resp.leastWait()
	}
	return refusal, true
}

// A response is everything that is known about a possible refusal.
type response struct {
	status  int
	headers headers
	buckets []Bucket
	now     time.Time // on the server's clock, if known
	text    string    // the body, decoded
	body    document.Values

	// Only the values under these keys count as the server's own words. The
	// rest of a body may echo the request.
	codes    []string // squashed
	messages []string // in lower case
}

// Keys of error envelopes, squashed, in order of preference.
var (
	codeKeys    = []string{"code", "errorcode", "errcode", "__type", "errorname", "errorid", "faultcode"}
	typeKeys    = []string{"type", "errortype", "reason", "status", "category"}
	messageKeys = []string{
		"message", "errormessage", "errordescription", "errorsummary", "errormsg", "errmsg", "msg", "retmsg",
		"detail", "description", "faultstring", "error", "errors", "messages", "details", "title", "text", "reason",
	}
	// looseCodeKeys hold a code in some APIs and something else in others.
	looseCodeKeys = []string{"error", "errors", "tag", "domain", "classification", "errorclass"}
)

// maxStatements bounds the codes, and the messages, that patterns are run on.
const maxStatements = 16

func newResponse(status int, h http.Header, body []byte, r Reading, now time.Time) *response {
	resp := &response{status: status, headers: newHeaders(h), buckets: r.Buckets, now: now}
	if !r.Date.IsZero() {
		resp.now = r.Date
	}
	resp.text = resp.headers.decode(body)
	resp.body = document.Parse(resp.text)

	if code := resp.headerCode(); code != "" {
		resp.codes = append(resp.codes, document.Squash(code))
	}
	for _, l := range resp.body {
		coded := slices.Contains(codeKeys, l.Key) || slices.Contains(typeKeys, l.Key) || slices.Contains(looseCodeKeys, l.Key)
		if coded && isCode(l.Value) && len(resp.codes) < maxStatements {
			resp.codes = append(resp.codes, document.Squash(l.Value))
		}
		if (coded && !isCode(l.Value) || slices.Contains(messageKeys, l.Key)) && len(resp.messages) < maxStatements {
			resp.messages = append(resp.messages, strings.ToLower(l.Value))
		}
	}
	return resp
}

// isCode tells an identifier from a sentence.
func isCode(s string) bool { return len(s) <= maxLabel && !strings.Contains(s, " ") }

func isSentence(s string) bool { return !isCode(s) }

func (r *response) headerCode() string {
	code, _, _ := strings.Cut(r.headers.ending("errortype", "errorcode"), ":")
	return document.Truncate(code, maxLabel)
}
