// Package announce tells the requests that a go-retryablehttp client sends from those that a program
// sends around it, through the same [http.Client].
package announce

import (
	"net/http"
	"net/url"
	"runtime"
	"sync"
	"weak"

	"github.com/politely-go/politely/internal/attempt"
)

// A Board lists the attempts that a client has announced. The zero value is empty, and it is safe for
// concurrent use.
//
// The request is the caller's, so it cannot be marked, and an http.Client may pass on a copy. But
// that has the same URL, so an attempt is known by the address of its URL.
type Board struct {
	mu       sync.Mutex
	expected map[weak.Pointer[url.URL]]expectation
}

// An expectation counts the attempts with one URL that have been announced and have not arrived.
// Some never do, so cleanup drops it along with the URL.
type expectation struct {
	count   int
	cleanup runtime.Cleanup
}

// Expect announces req as the client's.
func (b *Board) Expect(req *http.Request) {
	if req.URL == nil {
		return
	}
	key := weak.Make(req.URL)
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.expected == nil {
		b.expected = make(map[weak.Pointer[url.URL]]expectation)
	}
	e := b.expected[key]
	if e.count++; e.count == 1 {
		e.cleanup = runtime.AddCleanup(req.URL, b.forget, key)
	}
	b.expected[key] = e
}

func (b *Board) forget(key weak.Pointer[url.URL]) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.expected, key)
}

// Arrive reports whether req was announced, or follows a redirect that was passed to [Board.ExpectHop].
func (b *Board) Arrive(req *http.Request) bool {
	if redirect := req.Response; redirect != nil && redirect.Request != nil && redirect.Request.Context().Value(b) == redirect {
		return true
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.expected) == 0 {
		return false // A key costs an allocation.
	}
	key := weak.Make(req.URL)
	e, ok := b.expected[key]
	if e.count--; e.count > 0 {
		b.expected[key] = e
	} else if ok {
		e.cleanup.Stop()
		delete(b.expected, key)
	}
	return ok
}

// ExpectHop announces the request that follows resp, if that is a redirect.
func (b *Board) ExpectHop(resp *http.Response) {
	if resp != nil && resp.StatusCode >= http.StatusMultipleChoices && resp.StatusCode < http.StatusBadRequest {
		attempt.Annotate(resp, b, resp)
	}
}
