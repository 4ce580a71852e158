package interop

import (
	"errors"
	"log"
	"math"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strconv"

	"github.com/politely-go/politely"
)

// NewProxy returns a proxy that paces what it forwards to upstream.
func NewProxy(upstream *url.URL, opts ...politely.Option) *httputil.ReverseProxy {
	opts = append([]politely.Option{politely.WithPassthrough()}, opts...)
	return &httputil.ReverseProxy{
		Rewrite:   func(r *httputil.ProxyRequest) { r.SetURL(upstream) },
		Transport: politely.NewTransport(nil, opts...),
		// A request that was never sent has no response to pass on, and would be a 502.
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			limited, ok := errors.AsType[*politely.RateLimitError](err)
			if !ok {
				log.Printf("proxy: %v", err)
				w.WriteHeader(http.StatusBadGateway)
				return
			}
			if seconds := int(math.Ceil(limited.RetryAfter.Seconds())); seconds > 0 {
				w.Header().Set("Retry-After", strconv.Itoa(seconds))
			}
			w.WriteHeader(http.StatusTooManyRequests)
		},
	}
}
