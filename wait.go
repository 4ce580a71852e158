package politely

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/politely-go/politely/internal/attempt"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/pacer"
	"github.com/politely-go/politely/internal/queue"
)

// A progress is how far a request has come, and how long it may wait in all.
type progress struct {
	attempts        int
	waited, maxWait time.Duration
	// held is set once the hooks have been told of a wait.
	held     bool
	counters *attempt.Counters
}

// endWait enters a wait that was counted as under way.
func (p *progress) endWait(start time.Time) {
	d := time.Since(start)
	p.waited += d
	p.counters.Waiting.Add(-1)
	p.counters.Waited.Add(d.Microseconds())
}

// maxWaitUnder returns the maximum wait of a request with the given controls.
func (c *config) maxWaitUnder(controls *controls) time.Duration {
	if controls.hasMaxWait {
		return controls.maxWait
	}
	return c.maxWait
}

// deadlineMargin is how long before its deadline a request stops waiting. At the deadline
// itself, an [http.Client] with a Timeout would replace our error with one of no type.
const deadlineMargin = 20 * time.Millisecond

// room returns how much longer the request may wait.
func (p progress) room(ctx context.Context) time.Duration {
	room := p.maxWait - p.waited
	if deadline, ok := ctx.Deadline(); ok {
		left := time.Until(deadline)
		room = min(room, left-min(left/10, deadlineMargin))
	}
	return max(room, 0)
}

// sleep lets d pass and adds it to p, unless ctx ends first.
func (p *progress) sleep(ctx context.Context, d time.Duration) error {
	p.counters.Waiting.Add(1)
	defer p.endWait(time.Now())
	if !pacer.Sleep(ctx, d) {
		return interruption(ctx)
	}
	return nil
}

// A turn is a request's dealings with its budgets: each attempt waits for it, and settles it.
type turn struct {
	pacer   *pacer.Pacer // nil without pacing
	waiter  queue.Waiter
	outcome mirror.Outcome   // of the attempt under way
	buckets []dialect.Bucket // room for those of a response
	url     recentURL        // kept from one request to the next
	// selected is set once the request has been searched for what it selects.
	selected bool
	// pinned is set once something may refer to the turn after RoundTrip has returned.
	pinned bool
}

// turns lets a request that need not wait pass without allocating.
var turns = sync.Pool{New: func() any { return &turn{buckets: make([]dialect.Bucket, 4)} }}

func newTurn() *turn { return turns.Get().(*turn) }

// done ends the use of the turn by RoundTrip.
func (t *turn) done() {
	if t.pacer != nil {
		t.pacer.Done()
	}
	if !t.pinned {
		t.pacer, t.selected = nil, false
		t.waiter.Reset()
		t.outcome = mirror.Outcome{}
		turns.Put(t)
	}
}

// wait blocks until the request has been charged to its budgets, and adds the time to p. If
// crowded is not nil, it is called when the wait is for other requests to end.
func (t *turn) wait(ctx context.Context, host host, p *progress, o *observer, crowded func()) error {
	t.outcome = mirror.Outcome{}
	if t.pacer == nil {
		return nil
	}
	if t.pacer.Limited() {
		t.selectOnce(o.req)
	}
	if t.pacer.Try(&t.waiter, t.selected) {
		return nil
	}
	// A limit may show while it waits. With a store every request comes this way, and another
	// process may have met one already.
	t.selectOnce(o.req)
	t.pinned = true // The queue may still list a waiter that has left.
	t.waiter.Retry, t.waiter.Patience = p.attempts > 0, host.patienceWithin(p.room(ctx))
	start := time.Now()
	var notify func(pacer.Delay)
	if len(o.hooks) > 0 || crowded != nil {
		notify = func(d pacer.Delay) {
			if d.Cause == gate.Crowded && crowded != nil {
				crowded()
			}
			p.held = true
			soFar := *p
			soFar.waited += time.Since(start)
			o.waiting(soFar, t.pacer.Origin, d)
		}
	}
	err := func() error {
		p.counters.Waiting.Add(1)
		defer p.endWait(start)
		return t.pacer.Wait(ctx, &t.waiter, p.room(ctx), notify)
	}()

	if timeout, ok := errors.AsType[*pacer.TimeoutError](err); ok {
		return heldError(ctx, timeout.Delay, *p)
	}
	if full, ok := errors.AsType[*pacer.FullError](err); ok {
		return heldError(ctx, full.Delay, *p).because(queueFull)
	}
	if down, ok := errors.AsType[*pacer.StoreError](err); ok {
		return fmt.Errorf("%w: %w", ErrStoreUnavailable, down.Err)
	}
	if err != nil {
		return cmp.Or(interruption(ctx), err)
	}
	return nil
}
