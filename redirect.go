package politely

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/pacer"
)

// afterRedirect starts the words for a failure of any hop but the first.
const afterRedirect = "the request was answered with a redirect and may have taken effect, but the next hop"

// onHop returns err, which kept req from being sent, so that it tells if an earlier hop was.
func onHop(req *http.Request, err error) error {
	if req.Response == nil {
		return err
	}
	if held, ok := errors.AsType[*RateLimitError](err); ok {
		held.Redirected = true
	} else if errors.Is(err, ErrStoreUnavailable) {
		return fmt.Errorf("%s was held back: %w", afterRedirect, err)
	}
	return err
}

// heededKey has, in a request's context, the redirect whose wait a transport of ours has seen to.
type heededKey struct{}

// heedRedirect waits for as long as the redirect that led to req, if any, has asked. It returns the
// request to send then.
func heedRedirect(req *http.Request, p *progress, o *observer) (*http.Request, error) {
	if req.Response == nil {
		return req, nil
	}
	ctx, wait := req.Context(), redirectWait(req.Response)
	if wait == 0 || ctx.Value(heededKey{}) == req.Response {
		return req, nil
	}
	delay := pacer.Delay{Cause: gate.Spaced, Wait: wait, Stated: wait}
	if wait >= p.room(ctx) {
		return req, heldError(ctx, delay, *p)
	}
	p.held = true
	o.waiting(*p, origin(req.URL), delay)
	return req.WithContext(context.WithValue(ctx, heededKey{}, req.Response)), p.sleep(ctx, wait)
}

func redirectWait(redirect *http.Response) time.Duration {
	if redirect.Header.Get("Retry-After") == "" {
		return 0
	}
	// Some limiters put the reset of a budget that is far from spent there, on every response.
	const rounding = 2 * time.Second
	wait, now := retryAfter(redirect), time.Now()
	if slices.ContainsFunc(exportBuckets(dialect.Read(redirect.Header, nil), now), func(b Bucket) bool {
		return b.Remaining > 0 && !b.Reset.IsZero() && (b.Reset.Sub(now)-wait).Abs() <= rounding
	}) {
		return 0
	}
	return wait
}

// followsWrite reports whether redirects have led to req from a request that must not be repeated,
// and that the server may have acted on: only a 307 or 308 says that it has not.
func followsWrite(req *http.Request) bool {
	for ; req != nil && req.Response != nil && req.Response.Request != req; req = req.Response.Request {
		redirect := req.Response
		passedOn := redirect.StatusCode == http.StatusTemporaryRedirect || redirect.StatusCode == http.StatusPermanentRedirect
		if !passedOn && (redirect.Request == nil || !idempotent(redirect.Request)) {
			return true
		}
	}
	return false
}
