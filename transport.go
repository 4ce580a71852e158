package politely

import (
	"context"
	"errors"
	"fmt"
	"io"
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

	attempts   int
	attemptCtx context.Context // of the latest attempt
	waited     time.Duration

	// unsent is a request's body that the base transport has not taken, and unclaimed a response
	// that the caller has not. Both are closed when the call ends, even in a panic.
	unsent    io.Closer
	unclaimed *http.Response
	// unread is the last response while a retry waits, if it was too long or slow to read
	// ahead. dropped is set if it then had to be closed.
	unread  *http.Response
	dropped bool

	waiter  queue.Waiter
	outcome mirror.Outcome
	buckets []dialect.Bucket // room for a response's, kept between calls
	// peeked is set when the latest response's body has been read ahead.
	peeked bool
	// pinned is set once something may refer to the call after RoundTrip has returned.
	pinned bool
}

// calls lets a request that need not wait pass without allocating.
var calls = sync.Pool{New: func() any { return &call{buckets: make([]dialect.Bucket, 4)} }}

// RoundTrip sends req once it fits its budgets, and again if it is refused or meets a
// transient failure. It does not change req, and always closes its body.
//
// It returns a [*RateLimitError] for a request that is refused for good, or that cannot be
// sent within its deadline or maximum wait. See the package's note on refusals.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	c := calls.Get().(*call)
	c.Transport, c.req, c.ctx, c.unsent = t, req, req.Context(), req.Body
	c.controls = controlsOf(c.ctx)
	defer c.end()
	if err := c.prepare(); err != nil {
		return nil, err
	}
	resp, err := c.run()
	c.unclaimed = nil
	return resp, err
}

// prepare finds the request's budgets, and returns why it cannot be sent, if it cannot.
func (c *call) prepare() error {
	switch {
	case c.base == nil:
		return errors.New("politely: the Transport was not made by NewTransport")
	case c.err != nil:
		return c.err
	case c.controls.err != nil:
		return c.controls.err
	case c.req.URL == nil:
		return errors.New("politely: the request has no URL")
	case c.unpaced || c.ctx.Err() != nil:
		return c.ctx.Err()
	}
	if c.pacer = c.throttle(); c.policy.LimitsPath == "" {
		return nil
	}
	c.survey()
	return c.ctx.Err()
}

// CloseIdleConnections closes the idle connections of the base transport, if it can.
func (t *Transport) CloseIdleConnections() {
	if base, ok := t.base.(interface{ CloseIdleConnections() }); ok {
		base.CloseIdleConnections()
	}
}

func (c *call) end() {
	if c.unsent != nil {
		c.unsent.Close()
	}
	if hasBody(c.unclaimed) {
		c.unclaimed.Body.Close()
	}
	if c.pacer != nil {
		c.pacer.Done()
	}
	if !c.pinned {
		meters, budgets, buckets := c.waiter.Ticket.Meters, c.waiter.Ticket.Budgets, c.buckets
		*c = call{}
		c.waiter.Ticket.Meters, c.waiter.Ticket.Budgets, c.buckets = meters, budgets, buckets
		calls.Put(c)
	}
}

// deadlineMargin is how long before its deadline a request stops waiting. At the deadline
// itself, an [http.Client] with a Timeout would replace our error with one of no type.
const deadlineMargin = 20 * time.Millisecond

// room returns how much longer a request with a context may wait, after waited.
func (t *Transport) room(ctx context.Context, waited time.Duration) time.Duration {
	room := t.maxWait
	if controls := controlsOf(ctx); controls.hasMaxWait {
		room = controls.maxWait
	}
	room -= waited
	if deadline, ok := ctx.Deadline(); ok {
		left := time.Until(deadline)
		room = min(room, left-min(left/10, deadlineMargin))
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
	if len(c.hooks) > 0 || c.unread != nil {
		notify = func(d pacer.Delay) {
			if d.Cause == mirror.Crowded {
				c.dropUnread() // Those who have the slots may be waiting for its connection.
			}
			c.emitWaiting(d, c.waited+time.Since(start))
		}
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
	c.unsent = nil
	if c.pacer != nil {
		defer func() { c.settle(res.resp) }()
	}

	send := c.send
	if c.attemptTimeout > 0 {
		send = c.sendTimed
	}
	resp, err := send(req) //nolint:bodyclose // It goes to the caller, or is discarded.
	if err != nil {
		return result{err: err}
	}
	c.unclaimed = resp
	return c.read(resp)
}

func (c *call) send(req *http.Request) (*http.Response, error) {
	c.attemptCtx = req.Context()
	resp, err := c.base.RoundTrip(req)
	switch {
	case err != nil:
		return nil, err
	case resp == nil:
		return nil, fmt.Errorf("politely: %T returned neither a response nor an error", c.base)
	case resp.Request == nil:
		resp.Request = req // The next hop of a redirect is traced through it.
	}
	return resp, nil
}

// sendTimed is send under the attempt timeout, which runs until the end of the response's body.
func (c *call) sendTimed(req *http.Request) (resp *http.Response, err error) {
	ctx, cancel := context.WithTimeout(c.ctx, c.attemptTimeout)
	defer func() {
		if hasBody(resp) {
			tie(resp, cancel)
		} else {
			cancel()
		}
	}()
	return c.send(req.WithContext(ctx))
}

// settle enters the attempt's outcome. resp is nil if there was none.
func (c *call) settle(resp *http.Response) {
	// A response that may be retried gives up its slot, which its own retry may need.
	holds := c.waiter.Ticket.Slot && hasBody(resp) && resp.StatusCode < http.StatusInternalServerError && !c.peeked
	news := c.pacer.Settle(c.attemptCtx, &c.waiter, &c.outcome, !holds)
	if holds {
		c.hold(resp, news)
	} else {
		c.emitLearned(news)
	}
}

// hold keeps the request's slot until the end of the body, or of the context.
//
// The news has to wait for the body's end: sooner, a hook that sends a request may need the
// slot, and at the context's end there is no caller for a hook to panic to.
func (c *call) hold(resp *http.Response, news []pacer.Status) {
	c.pinned = true
	release := sync.OnceFunc(func() { news = append(news, c.pacer.Release(c.attemptCtx, &c.waiter)...) })
	stop := context.AfterFunc(c.attemptCtx, release)
	tie(resp, func() {
		stop()
		release()
		c.emitLearned(news)
	})
}
