package politely

import (
	"net/http"
	"net/url"
	"runtime"
	"sync"
	"weak"

	"github.com/politely-go/politely/internal/attempt"
)

// ownAttempts tells the requests that a go-retryablehttp client sends from those that a program
// sends around it, through the same [http.Client]. The zero value is ready to use.
//
// The request is the caller's, so it cannot be marked, and an http.Client may pass on a copy. But
// that has the same URL, so an attempt is known by the address of its URL.
type ownAttempts struct {
	mu       sync.Mutex
	expected map[weak.Pointer[url.URL]]expectation
}

// An expectation counts the attempts with one URL that have been announced and have not arrived.
// Some never do, so cleanup drops it along with the URL.
type expectation struct {
	count   int
	cleanup runtime.Cleanup
}

// expect announces req as the client's.
func (o *ownAttempts) expect(req *http.Request) {
	if req.URL == nil {
		return
	}
	key := weak.Make(req.URL)
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.expected == nil {
		o.expected = make(map[weak.Pointer[url.URL]]expectation)
	}
	e := o.expected[key]
	if e.count++; e.count == 1 {
		e.cleanup = runtime.AddCleanup(req.URL, o.forget, key)
	}
	o.expected[key] = e
}

func (o *ownAttempts) forget(key weak.Pointer[url.URL]) {
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.expected, key)
}

// arrive reports whether req was announced, or follows a redirect that was passed to expectHop.
func (o *ownAttempts) arrive(req *http.Request) bool {
	if redirect := req.Response; redirect != nil && redirect.Request != nil && redirect.Request.Context().Value(o) == redirect {
		return true
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.expected) == 0 {
		return false // A key costs an allocation.
	}
	key := weak.Make(req.URL)
	e, ok := o.expected[key]
	if e.count--; e.count > 0 {
		o.expected[key] = e
	} else if ok {
		e.cleanup.Stop()
		delete(o.expected, key)
	}
	return ok
}

// expectHop announces the request that follows resp, if that is a redirect.
func (o *ownAttempts) expectHop(resp *http.Response) {
	if resp != nil && resp.StatusCode >= http.StatusMultipleChoices && resp.StatusCode < http.StatusBadRequest {
		attempt.Annotate(resp, o, resp)
	}
}
