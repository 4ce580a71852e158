package attempt

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/resend"
	"github.com/politely-go/politely/internal/response"
	"github.com/politely-go/politely/internal/trouble"
)

// An advice is the server's own word on sending a request again.
type advice uint8

const (
	noAdvice advice = iota
	doRetry
	doNotRetry
)

// A diagnosis says why an attempt did not succeed.
type diagnosis struct {
	advice advice
	// symptom is set for a transient failure, and unsent if that was for want of a connection.
	symptom trouble.Symptom
	unsent  bool
	// asked is the wait that a response names although it is no refusal.
	asked time.Duration
	// cause is what the budgets put a failure or a refusal down to, once it is settled.
	cause trouble.Cause
	// forbidding is set when it is time to warn of bare 403s.
	forbidding bool
}

// neverArrived reports whether even a write may be tried again, for want of a connection to a host
// that has been serving.
func (d *diagnosis) neverArrived() bool {
	return d.unsent && d.cause != trouble.Unproven && d.cause != trouble.Down
}

// diagnose finds out why an attempt did not succeed, if it did not, and notes what its budgets are to
// make of that.
func (c *Call) diagnose(res *result, sent time.Duration) {
	resp, history := res.resp, &c.Budgets.History
	if resp != nil && resp.StatusCode < http.StatusBadRequest && res.refusal == nil {
		history.Allowed()
		return
	}
	if resp != nil {
		res.advice = adviceIn(resp.Header)
	}
	if res.refusal == nil && res.advice != doNotRetry && c.Context().Err() == nil {
		res.symptom = symptomOf(res, time.Since(started)-sent)
	}
	if resp != nil && (res.symptom != 0 || res.advice == doRetry) {
		res.asked = response.FailureWait(resp)
	}

	switch e := res.refusal; {
	case e != nil && (e.Permanent || e.outlasts(c.room())):
		// Nobody should wait for a limit that no wait cures, nor for a day's quota that may be back in
		// a minute: each request finds out for itself, at once.
		c.outcome.Buckets = nil
	case e != nil:
		said := e.Refusal.Refusal
		said.Wait = e.MinWait()
		c.Paced.Refusals++
		c.outcome.Refusal, c.outcome.Jitter = &said, c.jitter(said.Wait, c.room())
	case res.symptom != 0:
		res.unsent = res.err != nil && resend.Unsent(res.err) && !errors.As(res.err, new(retriedError))
		c.Paced.Failures++
		c.outcome.Request, c.outcome.Jitter = c.Paced, c.jitter(res.asked, c.room())
		c.outcome.Failure = mirror.Failure{Symptom: res.symptom, Wait: res.asked}
	case resp != nil && len(c.outcome.Buckets) == 0 && isBareForbidden(resp):
		res.forbidding = history.Forbidden()
	}
}

// started is what attempts are timed from, for half of what [time.Now] costs.
var started = time.Now()

func adviceIn(h http.Header) advice {
	switch retry, stated := dialect.ShouldRetry(h); {
	case !stated:
		return noAdvice
	case retry:
		return doRetry
	}
	return doNotRetry
}

// stall is the least time for which a tarpit holds a request, and more than most errors take.
const stall = time.Second

// symptomOf returns how an attempt failed, or 0 unless another may fare better.
func symptomOf(res *result, took time.Duration) trouble.Symptom {
	switch resp, err := res.resp, res.err; {
	case errors.Is(err, ErrRateLimited) || errors.Is(err, ErrStoreUnavailable):
		return 0 // A transport of ours below has had its say.
	case err != nil && !resend.TransientError(err):
		return 0
	case err != nil:
		return trouble.Dropped
	case !resend.TransientStatus(resp.StatusCode) && (res.advice != doRetry || resp.StatusCode < http.StatusInternalServerError):
		return 0
	case resp.StatusCode == http.StatusRequestTimeout:
		return trouble.Dropped
	case resp.StatusCode == http.StatusInternalServerError && took < stall:
		return trouble.Broken
	}
	return trouble.Unavailable
}

// isBareForbidden reports whether resp is a 403 as a gateway sends it. An API that means a lack
// of permission explains that in JSON.
func isBareForbidden(resp *http.Response) bool {
	return resp.StatusCode == http.StatusForbidden && !strings.Contains(strings.ToLower(resp.Header.Get("Content-Type")), "json")
}

var errForbidding = errors.New("the host answers with bare 403s after it has served us; " +
	"if that is its rate limit, say so with WithRefusalStatus(403)")
