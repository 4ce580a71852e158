package politely

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/attempt"
)

// ErrRateLimited says that a request was refused for its rate, or held back because it would have
// been. Every [*RateLimitError] matches it under [errors.Is]. It reads "politely: rate limited".
var ErrRateLimited = attempt.ErrRateLimited

// A RateLimitError says that the server refused a request for its rate, or that the request
// was held back because the server would have. Fields that are not known are zero.
type RateLimitError struct {
	// StatusCode is that of the refusal, or 0 when the request was never sent.
	StatusCode int
	// RetryAfter is the wait as stated or implied, without margin or jitter. It is 0 when
	// unknown.
	RetryAfter time.Duration
	// RetryAt is the same as an instant, for an error that is kept. Where RetryAfter is 0, a
	// transport estimates it: after a refusal, as a whole window later or else a minute. It is zero
	// if waiting will not help, or the wait is only for other requests to end.
	RetryAt time.Time
	// Permanent is set when waiting will not help, as with an unpaid bill.
	Permanent bool
	// Attempts is how many times the request was sent. It is 0 from [Parse].
	Attempts int
	// Redirected is set when the server has answered the caller's request with a redirect, and it
	// is a later hop that failed. The other fields describe that hop. The server may have acted
	// on the request, so do not repeat a write.
	Redirected bool

	// These are the server's words, from the refusal's body or headers.
	Code, Type, Message, Hint, Scope, RequestID, DocURL string
	// Authenticated is whether the server took the request for an authenticated one. It is
	// nil unless the server says.
	Authenticated *bool
	// Limit and Window are the limit that was exceeded, where the body states it. Window is 0
	// for a cap on requests in flight. For a request that was never sent, Limit is that of the
	// budget that held it.
	Limit  int64
	Window time.Duration

	// Buckets are the budgets that the refusal reported.
	Buckets []Bucket
	// Header is the refusal's header, and Body the first 64 KiB of its body, undecoded. Here
	// as in the words above, a transport blanks out any credential of the request.
	Header http.Header
	Body   []byte

	// source is what it was made of. It is zero in one that a program has made.
	source attempt.LimitError
	// asResponse is set if an adopted client may retry the request. It is a function so that the
	// request's credentials do not show where the error is printed field by field.
	asResponse func() *http.Response
}

// Error says in one line what happened, and which setting made the transport give up. It has
// nothing of the request, and the server's text only cut short and without control characters.
func (e *RateLimitError) Error() string {
	var b strings.Builder
	b.WriteString(ErrRateLimited.Error())
	if e.Redirected {
		b.WriteString(": " + attempt.AfterRedirect)
	}
	switch {
	case e.Redirected && e.StatusCode == 0:
		b.WriteString(" was held back")
	case e.Redirected:
		fmt.Fprintf(&b, " got status %d", e.StatusCode)
	case e.StatusCode == 0:
		b.WriteString(": not sent")
	default:
		fmt.Fprintf(&b, ": status %d", e.StatusCode)
	}
	if e.Attempts > 1 {
		fmt.Fprintf(&b, " after %d attempts", e.Attempts)
	}
	if text := cmp.Or(e.held(), e.source.Told, e.Message, e.Code); text != "" {
		b.WriteString(": " + attempt.Printable(text))
	}
	switch {
	case e.Permanent:
		b.WriteString(" (waiting will not help)")
	case e.RetryAfter > 0:
		fmt.Fprintf(&b, " (retry after %v)", e.RetryAfter.Round(time.Millisecond))
	}
	if why := e.source.Obstacle; why != "" && why != attempt.Permanent {
		b.WriteString("; gave up because " + string(why))
	}
	return b.String()
}

// held says why the request was never sent, if it was not.
func (e *RateLimitError) held() string {
	d := e.source.Held
	if d.Name == "" {
		return string(reasons[d.Cause])
	}
	return string(reasons[d.Cause]) + " (" + d.Name + ")"
}

// Is reports whether target is [ErrRateLimited].
func (e *RateLimitError) Is(target error) bool { return target == ErrRateLimited }

// Unwrap returns what else stood in the way, or nil: [context.DeadlineExceeded], if a wait
// of unknown length ran up to the deadline, or the error of the request's GetBody.
func (e *RateLimitError) Unwrap() error { return e.source.Cause }

// exportError returns an error of the loop as users see it.
func exportError(err error) error {
	e, ok := err.(*attempt.LimitError) //nolint:errorlint // The loop does not wrap it.
	if !ok {
		return err
	}
	if e.Public == nil {
		e.Public = exportLimitError(e)
	}
	return e.Public
}

func exportLimitError(e *attempt.LimitError) *RateLimitError {
	return &RateLimitError{
		StatusCode: e.Status, RetryAfter: e.Wait, RetryAt: e.RetryAt, Permanent: e.Permanent,
		Attempts: e.Attempts, Redirected: e.Redirected,
		Code: e.Code, Type: e.Type, Message: e.Message, Hint: e.Hint, Scope: e.Scope, RequestID: e.RequestID, DocURL: e.DocURL,
		Authenticated: e.Authenticated, Limit: e.Limit, Window: e.Window,
		Buckets: exportBuckets(e.Stated, e.Heard), Header: e.Header, Body: e.Body,
		source: *e,
	}
}

// importError undoes exportLimitError, for an error that a program may have made or amended.
func importError(e *RateLimitError, now time.Time) *attempt.LimitError {
	r, wait := e.source, max(e.RetryAfter, 0)
	if wait == 0 && e.RetryAt.After(now) && !e.RetryAt.Equal(r.RetryAt) {
		wait = e.RetryAt.Sub(now)
	}
	r.Status, r.Header, r.Body, r.RetryAt = e.StatusCode, e.Header, e.Body, e.RetryAt
	r.Wait, r.Implied, r.Permanent = wait, r.Implied && wait == r.Wait, e.Permanent
	r.Code, r.Type, r.Message, r.Hint, r.Scope, r.RequestID, r.DocURL = e.Code, e.Type, e.Message, e.Hint, e.Scope, e.RequestID, e.DocURL
	r.Authenticated, r.Limit, r.Window = e.Authenticated, e.Limit, e.Window
	return &r
}
