package politely

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/hashicorp/go-retryablehttp"

	"github.com/politely-go/politely/internal/announce"
	"github.com/politely-go/politely/internal/attempt"
	"github.com/politely-go/politely/internal/request"
)

// Adopt makes a go-retryablehttp client pace its requests, and returns the transport that does
// it. Call it once, after configuring c and before using it.
//
// Retries stay with c, under its own policy and RetryMax, so they are not doubled and
// [WithMaxRetries] has no effect. Its CheckRetry and Backoff see every refusal as a 429 with the
// wait in Retry-After, however the server put it, and no retry comes sooner than that. A program
// that goes around c, to c.HTTPClient, is paced too, and gets a [*RateLimitError] for a refusal.
//
// c gives up at once on a refusal that is permanent or would wait too long, or that follows a
// write's redirect. Its error then wraps a [*RateLimitError]. It obeys [ContextWithoutRetries].
func Adopt(c *retryablehttp.Client, opts ...Option) *Transport {
	c.HTTPClient = Wrap(c.HTTPClient, append(slices.Clip(opts), WithMaxRetries(0))...)
	t := c.HTTPClient.Transport.(*Transport)
	a := &adoption{
		transport: t, client: c,
		log: c.RequestLogHook, check: c.CheckRetry, backoff: c.Backoff, handle: c.ErrorHandler,
	}
	if a.check == nil {
		a.check = retryablehttp.DefaultRetryPolicy
	}
	if a.backoff == nil {
		a.backoff = retryablehttp.DefaultBackoff
	}
	if a.handle != nil {
		c.ErrorHandler = a.handleError
	}
	t.adoption, c.RequestLogHook, c.CheckRetry, c.Backoff = a, a.announce, a.checkRetry, a.wait
	return t
}

// An adoption stands between a go-retryablehttp client and our transport. That client's Backoff
// is shown a response and nothing else, so a refusal has to travel as one until it is final.
type adoption struct {
	transport *Transport
	client    *retryablehttp.Client
	attempts  announce.Board
	// These are the client's own.
	log     retryablehttp.RequestLogHook
	check   retryablehttp.CheckRetry
	backoff retryablehttp.Backoff
	handle  retryablehttp.ErrorHandler
}

const (
	noAdoptedRetries attempt.Obstacle = "no retries are left (RetryMax)"
	policyForbids    attempt.Obstacle = "the retry policy says no (CheckRetry)"
)

// announce is the only hook that the client calls with the request before each attempt.
func (a *adoption) announce(logger retryablehttp.Logger, req *http.Request, retry int) {
	if a.log != nil {
		a.log(logger, req, retry)
	}
	a.attempts.Expect(req)
}

// roundTrip sends req. If it is the client's, a refusal that may be retried comes as a response.
func (a *adoption) roundTrip(req *http.Request) (*http.Response, error) {
	own := a.attempts.Arrive(req)
	resp, err := a.transport.loop.Do(req)
	if own {
		a.attempts.ExpectHop(resp)
	}
	e, ok := err.(*attempt.LimitError) //nolint:errorlint // The loop does not wrap it.
	if beneath, stacked := errors.AsType[*RateLimitError](err); stacked {
		e, ok = importError(beneath, time.Now()), true
	}
	if !ok || !a.mayRetry(req, e, a.allowance(req.Context()).MaxWait) {
		return resp, exportError(err)
	}
	// The client's Timeout is for one attempt, so a wait that is too long for it can be had in between.
	if e.Status == 0 && (!own || e.Obstacle != attempt.PastDeadline || a.client.HTTPClient.Timeout == 0 || e.Wait == 0) {
		return nil, exportError(err)
	}
	if !own {
		retriable := exportLimitError(e)
		retriable.asResponse = func() *http.Response { return standIn(req, e) }
		return nil, retriable
	}
	resp = standIn(req, e)
	attempt.MarkRefused(resp, e, true)
	return resp, nil
}

func (a *adoption) allowance(ctx context.Context) attempt.Allowance {
	return a.transport.loop.AllowanceUnder(request.ControlsOf(ctx))
}

func (a *adoption) mayRetry(req *http.Request, e *attempt.LimitError, room time.Duration) bool {
	return e.MayRetry(req, room, a.client.PrepareRetry != nil)
}

// standIn returns a refusal in the one form that go-retryablehttp knows.
func standIn(req *http.Request, e *attempt.LimitError) *http.Response {
	refusal := e.Refusal
	refusal.Status = http.StatusTooManyRequests
	resp := refusal.Replay(req)
	if wait := e.MinWait(); wait > 0 {
		resp.Header.Set("Retry-After", strconv.FormatInt(int64((wait+time.Second-1)/time.Second), 10))
	} else {
		resp.Header.Del("Retry-After") // A wait of 0 is no reason to spin.
	}
	return resp
}

func (a *adoption) checkRetry(ctx context.Context, resp *http.Response, err error) (bool, error) {
	if e, madeUp := attempt.RefusalOf(resp); e != nil {
		return a.checkRefusal(ctx, resp.Request, e, madeUp)
	}
	controls := request.ControlsOf(ctx)
	e, limited := errors.AsType[*RateLimitError](err)
	switch {
	case limited && e.asResponse != nil && e.source.MinWait() < a.allowance(ctx).Room(ctx):
		// The attempt was not known for the client's: the program has since replaced our
		// RequestLogHook, or put a transport above ours. Pacing still holds the retry.
		return a.check(ctx, e.asResponse(), nil) //nolint:bodyclose // It is in memory.
	case limited || a.transport.err != nil || controls.Err != nil || controls.Once || errors.Is(err, ErrStoreUnavailable):
		return false, nil //nolint:nilerr // An error here would replace that of the request.
	}
	return a.check(ctx, resp, err)
}

// checkRefusal is checkRetry for a refusal of req that has come as a response.
func (a *adoption) checkRefusal(ctx context.Context, req *http.Request, e *attempt.LimitError, madeUp bool) (retry bool, err error) {
	allowance := a.allowance(ctx)
	why := allowance.Bound(ctx)
	if a.mayRetry(req, e, allowance.Room(ctx)) {
		why = policyForbids
		if retry, err = a.check(ctx, standIn(req, e), nil); retry { //nolint:bodyclose // It is in memory.
			why = noAdoptedRetries // The client drops the error unless that is so.
		}
	}
	switch {
	case !madeUp:
	case err == nil:
		err = exportLimitError(e.Because(why))
	case ctx.Err() == nil:
		err = fmt.Errorf("%w: %w", err, exportLimitError(e.Because(why)))
	}
	return retry, err
}

func (a *adoption) wait(least, most time.Duration, retry int, resp *http.Response) time.Duration {
	e, _ := attempt.RefusalOf(resp)
	if e == nil {
		return a.backoff(least, most, retry, resp)
	}
	return max(a.backoff(least, most, retry, standIn(resp.Request, e)), e.MinWait()) //nolint:bodyclose // It is in memory.
}

func (a *adoption) handleError(resp *http.Response, err error, attempts int) (*http.Response, error) {
	if _, madeUp := attempt.RefusalOf(resp); madeUp {
		resp = nil
	}
	return a.handle(resp, err, attempts)
}
