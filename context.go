package politely

import (
	"context"
	"fmt"
	"time"

	"github.com/politely-go/politely/internal/request"
)

// A Priority orders the requests that wait for the same budget. Eight of a higher priority
// go for each of the next lower, so that none starves. A request that has been refused twice goes
// first whatever its priority, since it has few retries left.
type Priority int

// The priorities. The default is PriorityNormal.
const (
	PriorityLow    Priority = -1
	PriorityNormal Priority = 0
	PriorityHigh   Priority = 1
)

// ContextWithPriority gives the requests made with the context a priority. Values beyond
// [PriorityLow] and [PriorityHigh] count as those. The default is [PriorityNormal].
func ContextWithPriority(ctx context.Context, p Priority) context.Context {
	return request.WithControls(ctx, func(c *request.Controls) { c.Priority = int(min(max(p, PriorityLow), PriorityHigh)) })
}

// ContextWithMaxWait replaces the value of [WithMaxWait] for the requests made with the context.
func ContextWithMaxWait(ctx context.Context, d time.Duration) context.Context {
	return request.WithControls(ctx, func(c *request.Controls) {
		rejectArgument(c, "ContextWithMaxWait", notNegative(d))
		c.MaxWait, c.HasMaxWait = d, true
	})
}

// ContextWithoutRetries has the requests made with the context sent once at most. They are
// still paced. By default [WithMaxRetries] applies.
func ContextWithoutRetries(ctx context.Context) context.Context {
	return request.WithControls(ctx, func(c *request.Controls) { c.Once = true })
}

// ContextWithIdempotence declares that the requests made with the context do no harm if the
// server acts on them twice, so that they are retried after a 5xx or a broken connection. By
// default that goes only for idempotent methods and requests with an Idempotency-Key.
func ContextWithIdempotence(ctx context.Context) context.Context {
	return request.WithControls(ctx, func(c *request.Controls) { c.Harmless = true })
}

// ContextWithClass names the class of the requests made with the context, for limits that are
// [Limit.For] some classes. By default [WithClassFunc] or the profile decides.
func ContextWithClass(ctx context.Context, class string) context.Context {
	return request.WithControls(ctx, func(c *request.Controls) { c.Class = class })
}

// ContextWithCost says that each request made with the context takes n of the budgets in a
// unit, as [Bucket.Unit] spells it: "tokens", for one. Call it once for each unit. By
// default a request takes 1 of "requests", and its cost in other units is learned.
func ContextWithCost(ctx context.Context, unit string, n int64) context.Context {
	return request.WithControls(ctx, func(c *request.Controls) {
		rejectArgument(c, "ContextWithCost", notNegative(n))
		c.SetCost(unit, n)
	})
}

func rejectArgument(c *request.Controls, function string, problem error) {
	if problem != nil {
		c.Err = fmt.Errorf("politely: invalid argument to %s: %w", function, problem)
	}
}
