package request

import (
	"net/http"

	"github.com/politely-go/politely/internal/resend"
)

// Idempotent reports whether it does no harm if the server acts on the request twice.
func (r *Request) Idempotent() bool { return r.Harmless || resend.Idempotent(r.HTTP) }

// FollowsWrite reports whether redirects have led to req from a request that must not be repeated,
// and that the server may have acted on: only a 307 or 308 says that it has not.
func FollowsWrite(req *http.Request) bool {
	for ; req != nil && req.Response != nil && req.Response.Request != req; req = req.Response.Request {
		status, earlier := req.Response.StatusCode, req.Response.Request
		passedOn := status == http.StatusTemporaryRedirect || status == http.StatusPermanentRedirect
		if !passedOn && (earlier == nil || !resend.Idempotent(earlier) && !ControlsOf(earlier.Context()).Harmless) {
			return true
		}
	}
	return false
}
