package mock

import (
	"io"
	"net/http"
	"strings"
	"sync"
)

// ServeHTTP answers r with a small JSON body, or with the API's refusal.
func (m *Mock) ServeHTTP(w http.ResponseWriter, r *http.Request) { m.serve(w, r, nil) }

// Middleware returns a handler that puts m's limits in front of next. Accepted
// requests go to next with m's headers already set, and are in flight until it
// returns. If next is nil, m answers by itself.
func (m *Mock) Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { m.serve(w, r, next) })
}

func (m *Mock) serve(w http.ResponseWriter, r *http.Request, next http.Handler) {
	v, reply, err := m.arrive(r)
	if err != nil {
		// The client has most likely gone. If not, silence would read as a 200.
		http.Error(w, "mock: "+err.Error(), http.StatusServiceUnavailable)
		return
	}
	leave := sync.OnceFunc(func() { m.leave(v) })
	defer leave()
	if reply.status == Drop {
		panic(http.ErrAbortHandler)
	}

	// A recorder is read with Header.Get, which finds canonical names only.
	onWire := r.Context().Value(http.ServerContextKey) != nil
	for name, values := range reply.header {
		if onWire {
			name = spelling.Replace(name)
		}
		w.Header()[name] = values
	}
	if next != nil && !reply.final {
		next.ServeHTTP(w, r)
		return
	}
	if reply.contentType != "" {
		w.Header().Set("Content-Type", reply.contentType)
	}
	w.WriteHeader(reply.status)
	// Writing fails only if the client has gone.
	if reply.events == nil {
		_, _ = io.WriteString(w, reply.body)
		return
	}
	body := newStream(r.Context(), reply.events, leave)
	defer body.Close() //nolint:errcheck // it never fails
	_, _ = io.Copy(flushing{w}, body)
}

// spelling turns canonical header names into the ones that the vendors write.
var spelling = strings.NewReplacer(
	"Ratelimit", "RateLimit",
	"Concurrentlimit", "ConcurrentLimit",
	"Concurrentremaining", "ConcurrentRemaining",
	"X-Content-Type-Options", "x-content-type-options",
)
