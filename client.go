package politely

import (
	"net/http"
	"time"
)

// NewClient returns a client that paces and retries its requests, over
// [http.DefaultTransport].
//
// The client has no Timeout, because that would count the time that a request waits for
// its turn. See [WithMaxWait] and [WithIdleTimeout].
func NewClient(opts ...Option) *http.Client { return Wrap(nil, opts...) }

// Wrap returns a copy of c that paces and retries its requests. The copy keeps the jar,
// timeout and redirect policy of c, and c is not changed. A nil c is a zero client.
func Wrap(c *http.Client, opts ...Option) *http.Client {
	var wrapped http.Client
	if c != nil {
		wrapped = *c
	}
	wrapped.Transport = NewTransport(wrapped.Transport, opts...)
	return &wrapped
}

// NewTransport returns a transport that paces and retries requests, and sends them
// through base. A nil base is [http.DefaultTransport], as that is at each request.
//
// If an option is invalid, every request fails with an error that names it.
func NewTransport(base http.RoundTripper, opts ...Option) *Transport {
	if base == nil {
		base = newDefaultBase()
	}
	t := &Transport{config: config{storeTimeout: time.Second}}
	t.loop.Base, t.loop.MaxRetries, t.loop.MaxWait = base, 3, 90*time.Minute
	for _, opt := range opts {
		if opt != nil {
			opt(&t.config)
		}
	}
	t.assemble()
	return t
}
