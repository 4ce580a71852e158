// Package proxy lets programs in any language share one transport. It forwards their requests to one
// upstream, and changes no more of them or their answers than a swapped base URL calls for.
package proxy

import (
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/status"
)

// StatusPath is where the proxy serves package status.
const StatusPath = "/_politely/"

const (
	// maxOpen is the most requests that the proxy has at once, waiting or not.
	maxOpen = 10_000
	// longestWait bounds the wait that a caller can ask for.
	longestWait = 90 * time.Minute
	// flushInterval is how long a part of a response of known length may wait for the rest.
	// Streams are flushed at each write.
	flushInterval = 10 * time.Millisecond
)

// A Config describes a [Proxy]. It has no defaults.
type Config struct {
	// Upstream is the base URL that all requests go to.
	Upstream *url.URL
	// Options are for the transport, whose maximum wait a caller's own timeout replaces.
	Options []politely.Option
	// Guard decides who may call.
	Guard Guard
	// MaxBody is the size of the largest request body that is kept for retries, and MaxBuffered that
	// of all together.
	MaxBody, MaxBuffered int64
	// Logger hears of the transport's events, and of the upstream's failures.
	Logger *slog.Logger
}

// A Proxy is an [http.Handler] that paces and retries what it forwards.
type Proxy struct {
	upstream  *url.URL
	guard     Guard
	bodies    bodyBuffer
	logger    *slog.Logger
	transport *politely.Transport
	forward   httputil.ReverseProxy // lacks only what depends on the caller
	status    http.Handler
	open      atomic.Int64
}

// New returns a proxy that sends through base.
func New(base http.RoundTripper, c Config) *Proxy {
	options := append([]politely.Option{politely.WithPassthrough(), politely.WithLogger(c.Logger)}, c.Options...)
	p := &Proxy{
		upstream: c.Upstream, guard: c.Guard, logger: c.Logger,
		bodies:    bodyBuffer{each: c.MaxBody, total: c.MaxBuffered},
		transport: politely.NewTransport(base, options...),
	}
	p.status = status.Handler(p.transport)
	p.forward = httputil.ReverseProxy{
		Rewrite:       p.rewrite,
		Transport:     p.transport,
		ErrorHandler:  p.fail,
		FlushInterval: flushInterval,
		BufferPool:    new(copyBuffers),
		ErrorLog:      slog.NewLogLogger(c.Logger.Handler(), slog.LevelWarn),
	}
	return p
}

// NewBase returns a transport for [New] that leaves bodies as they are, and keeps enough connections
// for many callers.
func NewBase() *http.Transport {
	base := http.DefaultTransport.(*http.Transport).Clone()
	base.DisableCompression = true
	base.MaxIdleConns, base.MaxIdleConnsPerHost = 256, 256
	return base
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch denial := p.guard.check(r); {
	case denial != nil:
		denial.write(w)
	case r.URL.Path+"/" == StatusPath:
		http.Redirect(w, r, StatusPath, http.StatusTemporaryRedirect)
	case strings.HasPrefix(r.URL.Path, StatusPath):
		p.status.ServeHTTP(w, r)
	default:
		p.relay(w, r)
	}
}

func (p *Proxy) relay(w http.ResponseWriter, r *http.Request) {
	defer p.open.Add(-1)
	if p.open.Add(1) > maxOpen {
		overloaded.write(w)
		return
	}
	ctx := r.Context()
	if wait, ok := callersWait(r.Header); ok {
		ctx = politely.ContextWithMaxWait(ctx, wait)
	}
	r = r.WithContext(ctx) // A copy, since the server goes by the original's body.

	held, err := p.bodies.hold(r)
	defer p.bodies.release(held)
	if err != nil {
		brokenBody.write(w)
		return
	}
	if r.ContentLength != 0 && r.GetBody == nil {
		// The answer may begin before the body ends, and leave some of it on the connection.
		_ = http.NewResponseController(w).EnableFullDuplex() // Where this is not supported, it is not needed.
		w.Header().Set("Connection", "close")
	}
	w.Header()["Content-Type"] = nil // The server would guess one where the upstream gives none.
	forward := p.forward
	forward.ModifyResponse = func(resp *http.Response) error {
		relink(resp, p.upstream, r.Host)
		p.advise(resp)
		return nil
	}
	forward.ServeHTTP(w, r)
}

func (p *Proxy) rewrite(r *httputil.ProxyRequest) {
	// ReverseProxy drops what it cannot parse of a query, for the sake of proxies that act on one.
	r.Out.URL.RawQuery = r.In.URL.RawQuery
	r.SetURL(p.upstream)
	r.Out.Header.Del("Expect") // Reading the body has answered it.
	p.guard.strip(r.Out.Header)
}

// callersWait returns how long a request may wait if it states its timeout, as the SDKs of OpenAI
// and Anthropic do. A tenth is left for the answer.
func callersWait(h http.Header) (time.Duration, bool) {
	for _, name := range [...]string{"X-Stainless-Timeout", "X-Stainless-Read-Timeout"} {
		if values := h[name]; len(values) > 0 {
			if seconds, err := strconv.ParseFloat(values[0], 64); err == nil && seconds > 0 {
				return time.Duration(min(0.9*seconds, longestWait.Seconds()) * float64(time.Second)), true
			}
		}
	}
	return 0, false
}

// copyBuffers saves ReverseProxy from allocating a buffer for each response.
type copyBuffers struct{ pool sync.Pool }

type copyBuffer [32 << 10]byte

func (c *copyBuffers) Get() []byte {
	if b, ok := c.pool.Get().(*copyBuffer); ok {
		return b[:]
	}
	return new(copyBuffer)[:]
}

func (c *copyBuffers) Put(b []byte) { c.pool.Put((*copyBuffer)(b)) }
