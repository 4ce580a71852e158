package politely

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/pacer"
	"github.com/politely-go/politely/internal/queue"
)

// A Transport is an [http.RoundTripper] that paces and retries requests. Make one with
// [NewTransport]. It is safe for concurrent use, needs no closing, and leaves no goroutine
// behind.
type Transport struct {
	config
	base     http.RoundTripper
	policies []*policy
	pacers   pacer.Table
	retries  retryBudgets
}

// A call is one request on its way through the transport.
type call struct {
	*Transport
	req      *http.Request
	ctx      context.Context
	controls *controls
	policy   *policy
	class    string
	pacer    *pacer.Pacer // nil without pacing

	attempts int
	waited   time.Duration

	waiter  queue.Waiter
	outcome mirror.Outcome
	buckets [4]dialect.Bucket
	// peeked is set when the latest response's body has been read ahead.
	peeked bool
	// pinned is set once something may refer to the call after RoundTrip has returned.
	pinned bool
}

// calls lets a request that need not wait pass without allocating.
var calls = sync.Pool{New: func() any { return new(call) }}

// RoundTrip sends req once it fits its budgets, and again if it is refused or meets a
// transient failure. It does not change req, and always closes its body.
//
// It returns a [*RateLimitError] for a request that is refused for good, or that cannot be
// sent within its deadline or maximum wait. See the package's note on refusals.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx := req.Context()
	controls := controlsOf(ctx)
	if err := t.check(req, controls); err != nil {
		closeBody(req)
		return nil, err
	}

	c := calls.Get().(*call)
	c.Transport, c.req, c.ctx, c.controls = t, req, ctx, controls
	defer c.end()
	if !t.unpaced {
		c.pacer = t.throttle(c)
		if c.policy.LimitsPath != "" {
			c.survey()
		}
	}
	return c.run()
}

func (t *Transport) check(req *http.Request, controls *controls) error {
	switch {
	case t.base == nil:
		return errors.New("politely: the Transport was not made by NewTransport")
	case t.err != nil:
		return t.err
	case controls.err != nil:
		return controls.err
	case req.URL == nil:
		return errors.New("politely: the request has no URL")
	default:
		return req.Context().Err()
	}
}

// CloseIdleConnections closes the idle connections of the base transport, if it can.
func (t *Transport) CloseIdleConnections() {
	if base, ok := t.base.(interface{ CloseIdleConnections() }); ok {
		base.CloseIdleConnections()
	}
}

func (c *call) end() {
	if c.pacer != nil {
		c.pacer.Done()
	}
	if !c.pinned {
		ticket := c.waiter.Ticket.Blank()
		*c = call{}
		c.waiter.Ticket = ticket
		calls.Put(c)
	}
}

// room returns how much longer a request with a context may wait, after waited.
func (t *Transport) room(ctx context.Context, waited time.Duration) time.Duration {
	room := t.maxWait
	if controls := controlsOf(ctx); controls.hasMaxWait {
		room = controls.maxWait
	}
	room -= waited
	if deadline, ok := ctx.Deadline(); ok {
		room = min(room, time.Until(deadline))
	}
	return max(room, 0)
}

func (c *call) room() time.Duration { return c.Transport.room(c.ctx, c.waited) }

// await blocks until the request has been charged to its budgets.
func (c *call) await() error {
	if c.pacer == nil || c.pacer.Try(&c.waiter) {
		return nil
	}
	c.pinned = true // The queue may still list a waiter that has left.
	start := time.Now()
	var notify func(pacer.Delay)
	if len(c.hooks) > 0 {
		notify = func(d pacer.Delay) { c.emitWaiting(d, c.waited+time.Since(start)) }
	}
	err := c.pacer.Wait(c.ctx, &c.waiter, c.room(), notify)
	c.waited += time.Since(start)

	if timeout, ok := errors.AsType[*pacer.TimeoutError](err); ok {
		return c.heldError(timeout.Delay)
	}
	if down, ok := errors.AsType[*pacer.StoreError](err); ok {
		return fmt.Errorf("%w: %w", ErrStoreUnavailable, down.Err)
	}
	return err
}

// A result is what one attempt came to.
type result struct {
	resp    *http.Response
	err     error
	refusal *RateLimitError
	// jitter is what was added to the wait that the refusal names.
	jitter time.Duration
}

// attempt sends req, for which the budgets have been charged, and settles them whatever
// happens: a panic below must not leave the queue stuck.
func (c *call) attempt(req *http.Request) (res result) {
	c.attempts++
	var cancel context.CancelFunc
	if c.attemptTimeout > 0 {
		var ctx context.Context
		ctx, cancel = context.WithTimeout(c.ctx, c.attemptTimeout)
		req = req.WithContext(ctx)
	}
	c.outcome, c.peeked = mirror.Outcome{}, false
	defer func() { c.settle(req.Context(), res.resp, cancel) }()

	resp, err := c.base.RoundTrip(req)
	switch {
	case err != nil:
		return result{err: err}
	case resp == nil:
		return result{err: fmt.Errorf("politely: %T returned neither a response nor an error", c.base)}
	}
	if resp.Request == nil {
		resp.Request = req // The next hop of a redirect is traced through it.
	}
	return c.read(resp)
}

// settle enters the attempt's outcome. What must last until the end of the response's
// body, a slot or a timeout, is tied to that.
func (c *call) settle(ctx context.Context, resp *http.Response, cancel context.CancelFunc) {
	streams := resp != nil && resp.Body != nil && resp.Body != http.NoBody
	// A response that may be retried gives up its slot, which its own retry may need.
	holds := streams && c.waiter.Ticket.Slot && resp.StatusCode < 500 && !c.peeked
	var news []pacer.Status
	if c.pacer != nil {
		news = c.pacer.Settle(&c.waiter, &c.outcome, !holds)
	}
	switch {
	case holds:
		c.hold(ctx, resp, cancel, news)
		return
	case cancel != nil && streams:
		tie(ctx, resp, cancel)
	case cancel != nil:
		cancel()
	}
	c.emitLearned(news)
}

// hold keeps the request's slot until the end of the body. Only then is news told, since
// a hook that sends a request may need the slot.
func (c *call) hold(ctx context.Context, resp *http.Response, cancel context.CancelFunc, news []pacer.Status) {
	c.pinned = true
	tie(ctx, resp, func() {
		later := c.pacer.Release(&c.waiter)
		if cancel != nil {
			cancel()
		}
		c.emitLearned(append(news, later...))
	})
}

func closeBody(req *http.Request) {
	if req.Body != nil {
		req.Body.Close()
	}
}
