package attempt

import (
	"net/http"
	"time"

	"github.com/politely-go/politely/internal/request"
	"github.com/politely-go/politely/internal/resend"
)

// obstacleTo returns what forbids sending the request again after res, time apart, or "".
func (c *Call) obstacleTo(res *result, exhausted bool) Obstacle {
	// The server has not acted on a request that it refused or never got, whatever its method.
	unseen := res.err != nil && resend.Unprocessed(res.err)
	untouched := res.refusal != nil || unseen || res.neverArrived()
	switch {
	case res.advice == doNotRetry:
		return serverForbids
	case res.advice != doRetry && res.refusal != nil && res.refusal.Permanent:
		return Permanent
	case c.Once:
		return sentOnce
	case exhausted || retriedBelow(c.Context(), res):
		return noRetriesLeft
	case !resend.Rewindable(c.HTTP):
		return noRewind
	case res.advice != doRetry && !untouched && !c.Idempotent():
		return unsafeWrite
	case !unseen && !resend.Unsent(res.err) && resend.SignatureOf(c.HTTP) == resend.OneUse:
		return staleSignature
	}
	return ""
}

// MayRetry reports whether it is safe for a client above the loop to send req again within room, and
// whether that can help. Such a client starts from the first hop. resigns says that it signs each
// attempt anew.
func (e *LimitError) MayRetry(req *http.Request, room time.Duration, resigns bool) bool {
	switch {
	case e.Obstacle == Permanent || e.Obstacle == serverForbids || request.ControlsOf(req.Context()).Once:
		return false
	case e.MinWait() >= room || e.outlasts(room) || request.FollowsWrite(req):
		return false
	}
	return e.Status == 0 || resigns || resend.SignatureOf(req) != resend.OneUse
}

// staleSignature returns the refusal before a retry that was turned down for a signature which was
// good enough then, or nil. The caller should hear of the refusal, and not think its key bad.
func (c *Call) staleSignature(last *retry, res *result) *LimitError {
	status := statusOf(res.resp)
	denied := res.refusal == nil && (status == http.StatusUnauthorized || status == http.StatusForbidden)
	if !denied || last == nil || last.refusal == nil || resend.SignatureOf(c.HTTP) == resend.Unsigned {
		return nil
	}
	e := last.refusal.Because(staleSignature)
	e.Attempts = c.attempts
	return e
}
