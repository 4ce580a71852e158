package attempt

import (
	"context"
	"errors"
	"net/http"
	"net/url"
)

// Annotate leaves a value for the layers above us, in the context of a response's request.
func Annotate(resp *http.Response, key, value any) {
	resp.Request = resp.Request.WithContext(context.WithValue(resp.Request.Context(), key, value))
}

// retriedKey marks a response on which retries have been spent. A transport of ours further up
// then does not multiply them. The value is the request, which tells a new mark from one that a
// caller passed on by using that context again.
type retriedKey struct{}

// A retriedError does the same for an error.
type retriedError struct{ error }

func (e retriedError) Unwrap() error { return e.error }

// Timeout is for [url.Error], which does not unwrap to find it.
func (e retriedError) Timeout() bool { return (&url.Error{Err: e.error}).Timeout() }

func markRetried(ctx context.Context, res result) (*http.Response, error) {
	switch {
	case res.resp != nil:
		Annotate(res.resp, retriedKey{}, res.resp.Request)
	case ctx.Err() == nil:
		res.err = retriedError{res.err}
	}
	return res.resp, res.err
}

func retriedBelow(ctx context.Context, res *result) bool {
	if res.resp != nil {
		mark := res.resp.Request.Context().Value(retriedKey{})
		return mark != nil && mark != ctx.Value(retriedKey{})
	}
	return errors.As(res.err, new(retriedError))
}

// A refusalMark says which refusal a response is.
type refusalMark struct {
	resp    *http.Response // tells it from a mark that came with a context which was used again
	refusal *LimitError
	standIn bool
}

type refusalKey struct{}

// MarkRefused marks resp as the refusal e. standIn says that it is not the server's own response.
func MarkRefused(resp *http.Response, e *LimitError, standIn bool) {
	Annotate(resp, refusalKey{}, refusalMark{resp, e, standIn})
}

// RefusalOf returns what resp was marked with, or nil.
func RefusalOf(resp *http.Response) (e *LimitError, standIn bool) {
	if resp != nil && resp.Request != nil {
		if m, ok := resp.Request.Context().Value(refusalKey{}).(refusalMark); ok && m.resp == resp {
			return m.refusal, m.standIn
		}
	}
	return nil, false
}
