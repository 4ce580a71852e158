package politely

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"net/url"
	"time"

	"github.com/cenkalti/backoff/v4"
	"github.com/hashicorp/go-retryablehttp"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/peek"
)

// run sends the request until it succeeds, or may not be sent again.
func (c *call) run() (*http.Response, error) {
	if err := c.await(); err != nil {
		return c.giveUp(result{err: err})
	}
	budget := c.retries.of(c.req.URL)
	budget.earn()
	res := c.attempt(c.req)
	if res.err == nil && res.refusal == nil && res.resp.StatusCode < http.StatusInternalServerError {
		return res.resp, nil
	}
	return c.retry(res, budget)
}

// retry carries on after a first attempt that did not succeed.
func (c *call) retry(res result, budget *retryBudget) (*http.Response, error) {
	schedule := newSchedule()
	for {
		if res.refusal != nil {
			c.emitResult(EventRefused, res, time.Time{})
		} else if !c.transient(res) {
			return res.resp, res.err
		}
		wait, sleep := c.delay(res, schedule.NextBackOff())
		if !c.mayRetry(res) || wait >= c.room() || res.refusal == nil && !budget.spend() {
			return c.giveUp(res)
		}
		c.emitResult(EventRetrying, res, time.Now().Add(wait))

		// Reading the response ahead frees its connection, and keeps it in case it is the last.
		peek.Body(res.resp)
		if !peek.Whole(res.resp) {
			c.unread = res.resp
		}
		if res.refusal != nil && !c.passthrough {
			c.dropUnread() // Nobody will ask for it.
		}
		req, err := c.again(sleep)
		if err != nil {
			return c.giveUp(c.abandon(res, err))
		}
		peek.Discard(res.resp)
		c.outcome, c.peeked, c.unread, c.dropped = mirror.Outcome{}, false, nil, false
		res = c.attempt(req)
	}
}

// dropUnread closes the last response, if that still holds its connection.
func (c *call) dropUnread() {
	if c.unread != nil {
		peek.Discard(c.unread)
		c.unread, c.dropped = nil, true
	}
}

// newSchedule returns the waits for when the server names none.
func newSchedule() backoff.BackOff {
	return backoff.NewExponentialBackOff(
		backoff.WithInitialInterval(time.Second),
		backoff.WithMultiplier(2),
		backoff.WithMaxInterval(time.Minute),
		backoff.WithRandomizationFactor(0), // Its jitter can shorten a wait; ours only adds.
		backoff.WithMaxElapsedTime(0),      // It would count the time spent in the queue.
	)
}

// transient reports whether an attempt failed in a way that another may not.
func (c *call) transient(res result) bool {
	err := res.err
	if err != nil {
		if errors.Is(err, ErrRateLimited) || errors.Is(err, ErrStoreUnavailable) {
			return false // A transport of ours below has had its say.
		}
		// The policy knows which errors are permanent only as an http.Client wraps them.
		err = &url.Error{Err: err}
	} else if res.resp.StatusCode < http.StatusInternalServerError {
		return false
	}
	transient, _ := retryablehttp.DefaultRetryPolicy(c.ctx, res.resp, err)
	return transient
}

func (c *call) mayRetry(res result) bool {
	req := c.req
	switch {
	case c.attempts > c.maxRetries || c.controls.once || c.retriedBelow(res):
		return false
	case req.Body != nil && req.Body != http.NoBody && req.GetBody == nil:
		return false
	case res.refusal != nil:
		return !res.refusal.Permanent // The server has not acted on it, whatever its method.
	}
	return c.idempotent()
}

// idempotent reports whether it does no harm if the server acts on the request twice.
func (c *call) idempotent() bool {
	req := c.req
	switch req.Method {
	case "", http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodPut, http.MethodDelete:
		return true
	}
	return c.controls.idempotent || req.Header.Get("Idempotency-Key") != "" || req.Header.Get("X-Idempotency-Key") != ""
}

// delay returns how long a retry has to wait at least, and how much of that to sleep before
// it joins the queue.
func (c *call) delay(res result, backoff time.Duration) (wait, sleep time.Duration) {
	e := res.refusal
	switch {
	case e == nil:
		wait = max(backoff, retryAfter(res.resp))
	case e.RetryAfter == 0 || e.implied() && c.attempts > 1 && e.RetryAfter < backoff:
		wait = backoff
	case c.pacer != nil:
		// The whole budget is paused for the jitter as well. Joining the queue before that
		// is over puts the retry ahead of newer requests.
		return e.RetryAfter, e.RetryAfter
	case e.implied():
		wait = e.RetryAfter + time.Second // The reset may be rounded down.
	default:
		wait = e.RetryAfter
	}
	return wait, wait + c.jitter(wait)
}

// retryAfter returns the wait that a response names although it is no refusal, or 0.
func retryAfter(resp *http.Response) time.Duration {
	if resp == nil {
		return 0
	}
	date := dialect.Read(resp.Header, nil).Date
	r, _ := dialect.ReadRefusal(http.StatusTooManyRequests, resp.Header, nil, dialect.Reading{Date: date}, time.Now())
	return r.Wait
}

// maxJitter is enough to scatter a crowd. More would only slow a job with long windows.
const maxJitter = time.Second

// jitter returns a random addition to a wait: up to a tenth, and never so much that the
// request would run out of time by it.
func (c *call) jitter(wait time.Duration) time.Duration {
	most := min(wait/10, maxJitter)
	if spare := c.room() - wait; spare > 0 {
		most = min(most, spare/2)
	}
	if most <= 0 {
		return 0
	}
	return 1 + rand.N(most)
}

// again waits for the next attempt's turn, and returns the request to send.
func (c *call) again(sleep time.Duration) (*http.Request, error) {
	timer := time.NewTimer(sleep)
	defer timer.Stop()
	select {
	case <-timer.C:
		c.waited += sleep
	case <-c.ctx.Done():
		return nil, c.ctx.Err()
	}

	req := c.req
	if req.Body != nil && req.Body != http.NoBody {
		body, err := req.GetBody()
		if err != nil {
			return nil, &replayError{err}
		}
		req = req.WithContext(c.ctx)
		req.Body, c.unsent = body, body
	}
	return req, c.await()
}

// A replayError says that a request's body could not be had again.
type replayError struct{ err error }

func (e *replayError) Error() string { return "politely: get the body for a retry: " + e.err.Error() }
func (e *replayError) Unwrap() error { return e.err }

// abandon returns what to report when err has stopped the retry of last. What the server
// said tells the caller more than that we could not ask again.
func (c *call) abandon(last result, err error) result {
	held, late := errors.AsType[*RateLimitError](err)
	_, unplayable := errors.AsType[*replayError](err)
	switch {
	case late && last.refusal != nil && held.RetryAt.After(last.refusal.RetryAt):
		updated := *last.refusal // The hook may have kept the original.
		updated.RetryAfter, updated.RetryAt = held.RetryAfter, held.RetryAt
		last.refusal = &updated
	case unplayable && last.refusal != nil:
		updated := *last.refusal
		updated.cause = err
		last.refusal = &updated
	case !late && !unplayable || c.dropped && last.refusal == nil:
		peek.Discard(last.resp)
		return result{err: err}
	}
	if c.dropped {
		last.resp = nil
	}
	return last
}

// giveUp returns the last word on a request that did not succeed.
func (c *call) giveUp(res result) (*http.Response, error) {
	c.emitResult(EventGaveUp, res, time.Time{})
	if res.refusal != nil && (!c.passthrough || res.resp == nil) {
		peek.Discard(res.resp)
		return nil, res.refusal
	}
	if c.attempts > 1 {
		return c.markRetried(res)
	}
	return res.resp, res.err
}

// retriedKey marks, in the context of a response's request, that retries have been spent on it.
// A transport of ours further up then does not multiply them. The value is the request, which
// tells a new mark from one that a caller passed on by using that context again.
type retriedKey struct{}

// A retriedError does the same for an error.
type retriedError struct{ error }

func (e retriedError) Unwrap() error { return e.error }

// Timeout is for [url.Error], which does not unwrap to find it.
func (e retriedError) Timeout() bool { return (&url.Error{Err: e.error}).Timeout() }

func (c *call) markRetried(res result) (*http.Response, error) {
	switch {
	case res.resp != nil:
		sent := res.resp.Request
		res.resp.Request = sent.WithContext(context.WithValue(sent.Context(), retriedKey{}, sent))
	case c.ctx.Err() == nil:
		res.err = retriedError{res.err}
	}
	return res.resp, res.err
}

func (c *call) retriedBelow(res result) bool {
	if res.resp != nil {
		mark := res.resp.Request.Context().Value(retriedKey{})
		return mark != nil && mark != c.ctx.Value(retriedKey{})
	}
	return errors.As(res.err, new(retriedError))
}
