package attempt

import (
	"errors"
	"time"

	"github.com/politely-go/politely/internal/peek"
)

// A retry is one that has been decided on. It keeps the result before it, in case there is no further
// attempt after all.
type retry struct {
	result
	// delay is how long it waits before it may claim a turn.
	delay time.Duration
	// onCredit is set if the host's retry budget has yet to allow it.
	onCredit bool
	// unread is set if the response was too long or slow to read ahead, and so still holds its
	// connection. dropped is set if it then had to be closed.
	unread, dropped bool
}

func (c *Call) keep(res *result) *retry {
	peek.Body(res.resp) // This frees its connection.
	r := &retry{result: *res, unread: !peek.Whole(res.resp)}
	if res.refusal != nil && !c.loop.Passthrough {
		r.drop() // Nobody will ask for it.
	}
	return r
}

// drop closes the response, if that still holds its connection.
func (r *retry) drop() {
	if r.unread {
		peek.Discard(r.resp)
		r.unread, r.dropped = false, true
	}
}

// abandon returns what to report when err has stopped the retry, or with a nil r the first attempt.
// What the server said tells the caller more than that we could not ask again.
func (r *retry) abandon(err error) result {
	if r == nil {
		return result{err: err}
	}
	last := r.result
	held, late := errors.AsType[*LimitError](err)
	_, unplayable := errors.AsType[*rewindError](err)
	switch {
	case late && last.refusal != nil:
		if last.refusal = last.refusal.Because(held.Obstacle); held.Wait > 0 && held.RetryAt.After(r.refusal.RetryAt) {
			last.refusal.Wait, last.refusal.RetryAt = held.Wait, held.RetryAt
		}
	case unplayable && last.refusal != nil:
		last.refusal = last.refusal.Because(failedRewind)
		last.refusal.Cause = err
	case !late && !unplayable || r.dropped && last.refusal == nil:
		peek.Discard(last.resp)
		return result{err: err}
	}
	if r.dropped {
		last.resp = nil
	}
	return last
}
