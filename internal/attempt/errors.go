package attempt

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/politely-go/politely/internal/human"
	"github.com/politely-go/politely/internal/pacer"
	"github.com/politely-go/politely/internal/response"
)

// The errors that the root package exports. A transport of ours beneath another is known by them.
var (
	ErrRateLimited      = errors.New("politely: rate limited")
	ErrStoreUnavailable = errors.New("politely: the store is unavailable")
)

// AfterRedirect starts the words for a failure of any hop but the first.
const AfterRedirect = "the request was answered with a redirect and may have taken effect, but the next hop"

// A LimitError says that a request was refused, or held back because it would have been. The root
// package turns it into the error that users see.
type LimitError struct {
	// Refusal has a Status of 0 if the request was never sent. Only its Wait and Limit are then set,
	// and Held says why.
	response.Refusal
	Held pacer.Delay
	// RetryAt is when to come back, or zero.
	RetryAt    time.Time
	Attempts   int
	Redirected bool
	// Obstacle is why it was given up, if it was, and Cause what else stood in the way.
	Obstacle Obstacle
	Cause    error
	// Public is for the root package, which keeps its form of the error here: the hooks and the caller
	// then have the same one.
	Public error
}

func (*LimitError) Error() string { return ErrRateLimited.Error() }

// Is reports whether target is [ErrRateLimited].
func (*LimitError) Is(target error) bool { return target == ErrRateLimited }

// Because returns e with the reason for giving up, and an estimate of when to come back if it has
// no other. It is a copy, since an observer may have kept e.
func (e *LimitError) Because(why Obstacle) *LimitError {
	given := *e
	given.Public = nil
	if given.Obstacle = why; e.RetryAt.IsZero() && e.Status != 0 && !e.Permanent {
		given.RetryAt = time.Now().Add(cmp.Or(max(e.LeastWait, e.Period, e.Window), usualWindow))
	}
	return &given
}

// RefusedError returns the error for a refusal.
func RefusedError(r *response.Refusal) *LimitError {
	e := &LimitError{Refusal: *r}
	if r.Wait > 0 {
		e.RetryAt = r.Heard.Add(r.Wait)
	}
	return e
}

// heldError returns the error for a wait that does not fit, and has gone on for a time that is not yet
// counted.
func (c *Call) heldError(d pacer.Delay, elapsed time.Duration) *LimitError {
	ctx, allowance := c.Context(), c.Allowance
	allowance.Waited += elapsed
	e := &LimitError{Held: d, Attempts: c.attempts, Redirected: c.HTTP.Response != nil, Obstacle: allowance.Bound(ctx)}
	if e.Wait, e.Limit = d.Stated, max(d.Limit, 0); d.Likely > 0 {
		e.RetryAt = time.Now().Add(d.Likely)
	}
	if deadline, ok := ctx.Deadline(); ok && d.Wait == 0 && time.Until(deadline) <= deadlineMargin {
		e.Cause = cmp.Or(Interruption(ctx), context.DeadlineExceeded)
	}
	return e
}

// An Obstacle is why a request is given up, in words that name the setting which decides that.
type Obstacle string

// The obstacles that other packages tell apart.
const (
	PastDeadline Obstacle = "the context's deadline or Client.Timeout leaves too little time"
	Permanent    Obstacle = "waiting will not help"
)

const (
	pastMaxWait    Obstacle = "the maximum wait is too short (WithMaxWait)"
	pastOwnMaxWait Obstacle = "the maximum wait is too short (ContextWithMaxWait)"
	queueFull      Obstacle = "the queue is full (WithMaxQueue)"
	noRetriesLeft  Obstacle = "no retries are left (WithMaxRetries)"
	sentOnce       Obstacle = "retries are off (ContextWithoutRetries)"
	noRewind       Obstacle = "the body cannot be sent again (Request.GetBody is nil)"
	failedRewind   Obstacle = "the body cannot be sent again (Request.GetBody failed)"
	unsafeWrite    Obstacle = "the server may have acted on it (ContextWithIdempotence)"
	staleSignature Obstacle = "its signature cannot be used again (sign requests in the base transport)"
	serverForbids  Obstacle = "the server says not to retry"
)

// A rewindError says that a request's body could not be had again.
type rewindError struct{ err error }

func (e *rewindError) Error() string { return "politely: get the body for a retry: " + e.err.Error() }
func (e *rewindError) Unwrap() error { return e.err }

// Interruption returns why ctx has ended, or nil. Like net/http it gives the context's cause, but
// the error matches that of the context too.
func Interruption(ctx context.Context) error {
	err := ctx.Err()
	if err == nil {
		return nil
	}
	cause := context.Cause(ctx)
	if errors.Is(cause, err) {
		return cause
	}
	return &causedError{cause, err}
}

type causedError struct{ cause, err error }

func (e *causedError) Error() string   { return e.cause.Error() }
func (e *causedError) Unwrap() []error { return []error{e.cause, e.err} }

// Timeout is for [net/url.Error], which does not unwrap to find it.
func (e *causedError) Timeout() bool { return errors.Is(e.err, context.DeadlineExceeded) }

// Printable returns the start of foreign text, fit for the text of an error.
func Printable(text string) string { return human.Text(text, 200) }
