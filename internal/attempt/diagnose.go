package attempt

import (
	"context"
	"errors"
	"hash/maphash"
	"net/http"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/health"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/resend"
	"github.com/politely-go/politely/internal/response"
)

// A host is the health of the host that one request goes to.
type host struct {
	table    *health.Table
	id, page uint64
}

var hostSeed = maphash.MakeSeed()

func (c *Call) host() host {
	u := c.HTTP.URL
	page := maphash.String(hostSeed, u.Path)
	if u.RawQuery != "" {
		page += 31 * maphash.String(hostSeed, u.RawQuery)
	}
	return host{&c.loop.health, maphash.String(hostSeed, u.Host) + uint64(len(u.Scheme)), page}
}

var started = time.Now()

// monotonic returns the time, for half of what [time.Now] costs.
func monotonic() instant.Time { return instant.Of(started).Add(time.Since(started)) }

func (h host) patience() time.Duration { return h.table.Patience(h.id, monotonic()) }
func (h host) spend() bool             { return h.table.Spend(h.id, monotonic()) }
func (h host) borrow() bool            { return h.table.Borrow(h.id, monotonic()) }

// patienceWithin is patience for a request that has only room to wait. It has none for a pause that
// is known to outlast that, since it would be sent as early in the end.
func (h host) patienceWithin(room time.Duration) func() time.Duration {
	deadline := monotonic().Add(room)
	return func() time.Duration {
		if h.table.Reopens(h.id, monotonic()) > deadline {
			return -1
		}
		return h.patience()
	}
}

// An advice is the server's own word on sending a request again.
type advice uint8

const (
	noAdvice advice = iota
	doRetry
	doNotRetry
)

// A diagnosis says why an attempt did not succeed, or what its answer shows of the host.
type diagnosis struct {
	advice advice
	// symptom is set for a transient failure, and verdict is then what to make of that.
	symptom health.Symptom
	verdict health.Verdict
	// asked is the wait that a response names although it is no refusal, and pause the one
	// that holds for all requests.
	asked, pause time.Duration
	news         health.News
}

// neverArrived reports whether even a write may be tried again, for want of a connection.
func (d *diagnosis) neverArrived() bool {
	return d.symptom == health.Unreachable && d.verdict != health.Fault
}

// diagnose finds out why an attempt did not succeed, if it did not, and notes what its budgets are to
// make of that.
func (c *Call) diagnose(res *result, sent instant.Time) {
	res.diagnosis = c.host().diagnose(c.Context(), res, len(c.outcome.Buckets) > 0, sent, c.attempts-1)
	c.outcome.Recovered = res.news.Recovered
	switch e := res.refusal; {
	case e != nil && (e.Permanent || e.outlasts(c.room())):
		// Nobody should wait for a limit that no wait cures, nor for a day's quota that may be back in
		// a minute: each request finds out for itself, at once.
		c.outcome.Buckets = nil
	case e != nil:
		said := e.Refusal.Refusal
		said.Wait = e.MinWait()
		c.pause(&said)
	case res.verdict == health.Limit:
		c.outcome.Request, c.outcome.Suspected = c.Paced, true
		said := &dialect.Refusal{Wait: res.pause}
		if res.pause > 0 {
			said.WaitGrain = time.Second
		}
		c.pause(said)
	case res.verdict >= health.Unclear:
		c.Paced.Refusals++ // It has one try less to risk, if that turns out to be a limit.
	}
}

func (c *Call) pause(said *dialect.Refusal) {
	c.Paced.Refusals++
	c.outcome.Refusal, c.outcome.Jitter = said, jitter(said.Wait, c.room())
}

// diagnose enters what an attempt came to in the health of its host. reported is whether the
// response told of any budget.
func (h host) diagnose(ctx context.Context, res *result, reported bool, sent instant.Time, earlier int) (d diagnosis) {
	attempt := health.Attempt{Host: h.id, Page: h.page, Sent: sent, Earlier: earlier}
	resp := res.resp
	if resp != nil && resp.StatusCode < http.StatusBadRequest && res.refusal == nil {
		d.news = h.table.Answered(attempt, health.Success)
		return d
	}
	if resp != nil {
		d.advice = adviceIn(resp.Header)
	}
	if res.refusal == nil && d.advice != doNotRetry {
		d.symptom = symptomOf(ctx, res, monotonic().Sub(sent), d.advice)
	}
	if resp != nil && (d.symptom != 0 || d.advice == doRetry) {
		d.asked = response.FailureWait(resp)
	}

	switch {
	case d.symptom != 0:
		d.verdict, d.pause = h.table.Failed(attempt, health.Failure{Symptom: d.symptom, At: monotonic(), Wait: d.asked})
	case resp == nil:
	case res.refusal == nil && !reported && isBareForbidden(resp):
		d.news = h.table.Answered(attempt, health.Forbidden)
	default:
		d.news = h.table.Answered(attempt, health.Declined)
	}
	return d
}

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
func symptomOf(ctx context.Context, res *result, took time.Duration, advice advice) health.Symptom {
	switch resp, err := res.resp, res.err; {
	case ctx.Err() != nil:
		return 0
	case errors.Is(err, ErrRateLimited) || errors.Is(err, ErrStoreUnavailable):
		return 0 // A transport of ours below has had its say.
	case err != nil && !resend.TransientError(err):
		return 0
	case err != nil && resend.Unsent(err) && !errors.As(err, new(retriedError)):
		return health.Unreachable
	case err != nil:
		return health.Dropped
	case !resend.TransientStatus(resp.StatusCode) && (advice != doRetry || resp.StatusCode < http.StatusInternalServerError):
		return 0
	case resp.StatusCode == http.StatusRequestTimeout:
		return health.Dropped
	case took >= stall:
		return health.Stalled
	case resp.StatusCode == http.StatusInternalServerError:
		return health.Error
	}
	return health.Busy
}

// isBareForbidden reports whether resp is a 403 as a gateway sends it. An API that means a lack
// of permission explains that in JSON.
func isBareForbidden(resp *http.Response) bool {
	return resp.StatusCode == http.StatusForbidden && !strings.Contains(strings.ToLower(resp.Header.Get("Content-Type")), "json")
}

var errForbidding = errors.New("the host answers with bare 403s after it has served us; " +
	"if that is its rate limit, say so with WithRefusalStatus(403)")
