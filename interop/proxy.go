package interop

import (
	"bytes"
	"errors"
	"io"
	"log"
	"math"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strconv"
	"time"

	"github.com/politely-go/politely"
)

// NewProxy returns a proxy that paces what it forwards to upstream.
func NewProxy(upstream *url.URL, opts ...politely.Option) *httputil.ReverseProxy {
	opts = append([]politely.Option{politely.WithPassthrough()}, opts...)
	return &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(upstream)
			buffer(r.Out)
		},
		Transport: politely.NewTransport(nil, opts...),
		// A request that was never sent has no response to pass on, and would be a 502.
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			limited, ok := errors.AsType[*politely.RateLimitError](err)
			if !ok {
				log.Printf("proxy: %v", err)
				w.WriteHeader(http.StatusBadGateway)
				return
			}
			if seconds := int(math.Ceil(time.Until(limited.RetryAt).Seconds())); seconds > 0 {
				w.Header().Set("Retry-After", strconv.Itoa(seconds))
			}
			w.WriteHeader(http.StatusTooManyRequests)
		},
	}
}

// buffer keeps a body of up to 8 MiB, so that the transport can find its model and send it again.
// A larger one is sent once. An upload that streams is held until it ends or is that large.
func buffer(r *http.Request) {
	const most = 8 << 20
	if r.Body == nil || r.ContentLength > most {
		return
	}
	start, err := io.ReadAll(io.LimitReader(r.Body, most+1))
	if err != nil || len(start) > most {
		r.Body = io.NopCloser(io.MultiReader(bytes.NewReader(start), r.Body))
		return
	}
	r.Body = io.NopCloser(bytes.NewReader(start))
	r.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(start)), nil }
}
