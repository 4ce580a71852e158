package attempt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/pacer"
	"github.com/politely-go/politely/internal/request"
	"github.com/politely-go/politely/internal/response"
)

// An Allowance is how long a request may wait in all, and how long it has.
type Allowance struct {
	MaxWait, Waited time.Duration
	// own is set if MaxWait is from the request's context.
	own bool
}

// AllowanceUnder returns that of a request with the given controls.
func (l *Loop) AllowanceUnder(controls *request.Controls) Allowance {
	if controls.HasMaxWait {
		return Allowance{MaxWait: controls.MaxWait, own: true}
	}
	return Allowance{MaxWait: l.MaxWait}
}

// deadlineMargin is how long before its deadline a request stops waiting. At the deadline
// itself, an [http.Client] with a Timeout would replace our error with one of no type.
const deadlineMargin = 20 * time.Millisecond

// Room returns how much longer a request with the context may wait.
func (a Allowance) Room(ctx context.Context) time.Duration {
	room := a.MaxWait - a.Waited
	if deadline, ok := ctx.Deadline(); ok {
		left := time.Until(deadline)
		room = min(room, left-min(left/10, deadlineMargin))
	}
	return max(room, 0)
}

// Bound returns the setting that limits the room.
func (a Allowance) Bound(ctx context.Context) Obstacle {
	deadline, ok := ctx.Deadline()
	switch {
	case ok && time.Until(deadline)-deadlineMargin < a.MaxWait-a.Waited && a.MaxWait > 0:
		return PastDeadline
	case a.own:
		return pastOwnMaxWait
	}
	return pastMaxWait
}

func (c *Call) room() time.Duration { return c.Room(c.Context()) }

// wait blocks until the request may be sent, and has been charged to its budgets. last is the retry
// that this is, or nil.
func (c *Call) wait(last *retry) (err error) {
	switch {
	case last != nil:
		c.forgetAttempt()
		if err = c.deferFor(last.delay, nil); err == nil {
			err = c.rewind()
		}
	case c.HTTP.Response != nil:
		err = c.heedRedirect()
	}
	if err != nil || c.loop.Unpaced {
		return err
	}
	if c.Budgets.Limited() {
		c.Select()
	}
	if c.Budgets.Metered() {
		c.Measure()
	}
	if c.Budgets.Try(&c.waiter, c.Selected()) {
		return nil
	}
	// A limit may show while it waits, and with a store another process may have met one already.
	if c.Select(); !c.Budgets.History.Served() {
		c.Measure()
	}
	return c.awaitTurn(last)
}

// awaitTurn queues the request until it has been charged.
func (c *Call) awaitTurn(last *retry) error {
	ctx, start := c.Context(), c.startWait()
	defer c.endWait(start)
	c.waiter.Retry = last != nil
	var notify func(pacer.Delay)
	if c.watch.Observe != nil || last != nil && last.unread {
		notify = func(d pacer.Delay) {
			if d.Cause == gate.Crowded && last != nil {
				last.drop() // Those who have the slots may be waiting for its connection.
			}
			c.tellWaiting(d, time.Since(start))
		}
	}

	err := c.Budgets.Wait(ctx, &c.waiter, c.room(), notify)
	if timeout, ok := errors.AsType[*pacer.TimeoutError](err); ok {
		return c.heldError(timeout.Delay, time.Since(start))
	}
	if full, ok := errors.AsType[*pacer.FullError](err); ok {
		return c.heldError(full.Delay, time.Since(start)).Because(queueFull)
	}
	if down, ok := errors.AsType[*pacer.StoreError](err); ok {
		if err = fmt.Errorf("%w: %w", ErrStoreUnavailable, down.Err); c.HTTP.Response != nil {
			err = fmt.Errorf("%s was held back: %w", AfterRedirect, err)
		}
		return err
	}
	if err != nil {
		return cmp.Or(Interruption(ctx), err)
	}
	return nil
}

// deferFor keeps the request in the queue, without a claim to a turn, until d has passed or ready is
// closed.
func (c *Call) deferFor(d time.Duration, ready <-chan struct{}) error {
	defer c.endWait(c.startWait())
	c.Budgets.Defer(c.Context(), &c.waiter, d, ready)
	return Interruption(c.Context())
}

// Await holds the request until another that it depends on closes ready, for the time of patience at
// most. It fails only if the request's context ends.
func (c *Call) Await(ready <-chan struct{}, patience time.Duration) error {
	c.tellWaiting(pacer.Delay{Cause: gate.Contact}, 0)
	return c.deferFor(patience, ready)
}

func (c *Call) startWait() time.Time {
	c.pinned = true // The queue may still list a waiter that has left.
	c.counters.Waiting.Add(1)
	return time.Now()
}

func (c *Call) endWait(start time.Time) {
	d := time.Since(start)
	c.Waited += d
	c.counters.Waiting.Add(-1)
	c.counters.Waited.Add(d.Microseconds())
}

// heededKey has, in a request's context, the redirect whose wait a transport of ours has seen to.
type heededKey struct{}

// heedRedirect waits for as long as the redirect that led to the request has asked.
func (c *Call) heedRedirect() error {
	ctx, redirect := c.Context(), c.HTTP.Response
	wait := response.RedirectWait(redirect)
	if wait == 0 || ctx.Value(heededKey{}) == redirect {
		return nil
	}
	delay := pacer.Delay{Cause: gate.Spaced, Wait: wait, Stated: wait, Likely: wait}
	if wait >= c.room() {
		return c.heldError(delay, 0)
	}
	c.tellWaiting(delay, 0)
	c.next = c.next.WithContext(context.WithValue(ctx, heededKey{}, redirect))
	return c.deferFor(wait, nil)
}

// rewind gives the request its body again, for a retry.
func (c *Call) rewind() error {
	if c.next.Body == nil || c.next.Body == http.NoBody {
		return nil
	}
	body, err := c.next.GetBody()
	if err != nil {
		return &rewindError{err}
	}
	c.next = c.next.WithContext(c.next.Context())
	c.next.Body, c.unsent = body, true
	return nil
}
