package attempt

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/politely-go/politely/internal/llm"
	"github.com/politely-go/politely/internal/pacer"
	"github.com/politely-go/politely/internal/response"
)

// settle enters what was noted of an attempt in its budgets. ctx is the attempt's.
func (c *Call) settle(ctx context.Context, res *result) {
	answer := c.report.Answer
	if c.loop.Unpaced {
		answer.Drop()
		return
	}
	if answer != nil && !res.failed() {
		c.settleAfter(ctx, answer, res.resp)
		return
	}
	answer.Drop()
	// A response that may be retried gives up its slot, which its own retry may need.
	holds := c.waiter.Ticket.Slot && response.HasBody(res.resp) && res.resp.StatusCode < http.StatusInternalServerError &&
		!c.report.Peeked && !res.failed()
	billed := c.Paced.Prompt != nil && response.HasBody(res.resp) && res.resp.StatusCode == http.StatusOK && !res.failed() &&
		(c.outcome.Meters() || c.Budgets.Metered())
	news := c.enter(ctx, !holds && !billed)
	if holds || billed {
		c.releaseLater(ctx, res.resp, billed, news)
	} else {
		c.tellLearned(news)
	}
}

// enter gives the outcome to the budgets, and returns the limits that it taught.
func (c *Call) enter(ctx context.Context, release bool) []pacer.Status {
	if c.outcome.Refusal == nil {
		c.outcome.Refusal = c.report.Partial
	}
	return c.Budgets.Settle(ctx, &c.waiter, &c.outcome, release)
}

// releaseLater keeps the request's slot for as long as its response's body lasts. If it is billed, the
// usage is found in that as the caller reads.
func (c *Call) releaseLater(ctx context.Context, resp *http.Response, billed bool, news []pacer.Status) {
	var usage atomic.Pointer[llm.Usage] // The context may end in the middle of a read.
	if usage.Store(new(llm.Usage)); billed {
		resp.Body = llm.Watch(resp.Body, resp.Header, func(u llm.Usage) { usage.Store(&u) })
	}
	c.finishLater(ctx, resp, func() []pacer.Status { return append(news, c.Budgets.Release(ctx, &c.waiter, *usage.Load())...) })
}

// settleAfter settles the attempt once a, the body of resp, has given its budget or will not.
func (c *Call) settleAfter(ctx context.Context, a *response.Answer, resp *http.Response) {
	holds := c.waiter.Ticket.Slot
	settle := sync.OnceValue(func() []pacer.Status {
		a.Finish(&c.report)
		c.outcome.Reading = c.report.Reading
		return c.enter(ctx, !holds)
	})
	c.finishLater(ctx, resp, func() []pacer.Status {
		a.Drop()
		news := settle()
		if holds {
			news = append(news, c.Budgets.Release(ctx, &c.waiter, llm.Usage{})...)
		}
		return news
	})
	a.AfterEnd(func() { settle() })
}

// finishLater has finish called once, at the end of resp's body or of ctx, and tells of the limits
// that it returns.
//
// That news has to wait for the body's end: sooner, a hook that sends a request may need the
// slot, and at the context's end there is no caller for a hook to panic to.
func (c *Call) finishLater(ctx context.Context, resp *http.Response, finish func() []pacer.Status) {
	c.pinned = true
	once := sync.OnceValue(finish)
	stop := context.AfterFunc(ctx, func() { once() })
	afterBody(resp, func() {
		stop()
		c.tellLearned(once())
	})
}
