package politely

import (
	"context"
	"errors"
	"net/http"
	"reflect"
	"sync/atomic"
)

// A defaultBase is [http.DefaultTransport] as it is at each request, which is how an [http.Client]
// uses it, and what lets a test put a mock there at any time.
//
// A program may also put our own transport there, bare or wrapped. Requests then go to what was
// there before.
type defaultBase struct {
	original   http.RoundTripper
	comparable bool // A transport that is a function, for one, makes == panic.
	// looped is set once a request to the default transport has come back to us.
	looped atomic.Bool
}

func newDefaultBase() *defaultBase {
	original := http.DefaultTransport
	return &defaultBase{original: original, comparable: reflect.ValueOf(original).Comparable()}
}

// current returns the transport to use, and whether that might lead back to us.
func (b *defaultBase) current() (rt http.RoundTripper, unknown bool) {
	switch rt := http.DefaultTransport; rt.(type) {
	case *http.Transport:
		return rt, false
	case *Transport, nil:
	default:
		if !b.looped.Load() && (!b.comparable || rt != b.original) {
			return rt, true
		}
	}
	return b.original, false
}

// Target makes b an [attempt.Indirect].
func (b *defaultBase) Target() http.RoundTripper {
	rt, _ := b.current()
	return rt
}

func (b *defaultBase) RoundTrip(req *http.Request) (*http.Response, error) {
	rt, unknown := b.current()
	switch {
	case rt == nil:
		if req.Body != nil {
			req.Body.Close()
		}
		return nil, errors.New("politely: http.DefaultTransport is nil")
	case !unknown:
		return rt.RoundTrip(req)
	}
	inside := new(atomic.Bool) // The context outlives the call, and may serve for other requests.
	inside.Store(true)
	defer inside.Store(false)
	return rt.RoundTrip(req.WithContext(context.WithValue(req.Context(), b, inside)))
}

// cameBack reports whether req is one that b is sending. It has had its turn, and has to go
// straight to b again, which now knows better.
func (b *defaultBase) cameBack(req *http.Request) bool {
	inside, ok := req.Context().Value(b).(*atomic.Bool)
	if !ok || !inside.Load() {
		return false
	}
	b.looped.Store(true)
	return true
}

func (b *defaultBase) CloseIdleConnections() {
	rt, unknown := b.current()
	if unknown {
		rt = b.original // A wrapper might pass the call back to us.
	}
	closeIdleConnections(rt)
}

func closeIdleConnections(rt http.RoundTripper) {
	if rt, ok := rt.(interface{ CloseIdleConnections() }); ok {
		rt.CloseIdleConnections()
	}
}
