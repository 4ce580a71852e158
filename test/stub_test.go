package test

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/mock"
)

const thingsURL = "http://api.test/v1/things"

// bubble runs a subtest in virtual time. It fails if a goroutine is left behind.
func bubble(t *testing.T, name string, test func(*testing.T)) {
	t.Helper()
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

// A roundTripFunc is a function as a transport.
type roundTripFunc func(*http.Request) (*http.Response, error)

func (f roundTripFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// A reply is what a stub does with one request. The zero value is an empty 200.
type reply struct {
	after  time.Duration
	err    error
	status int
	header http.Header
	body   string
	stalls bool          // after body, until it is closed
	stream io.ReadCloser // in place of body
}

// headers makes a header of lines such as "Retry-After: 5".
func headers(lines ...string) http.Header {
	h := make(http.Header)
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		h.Add(name, value)
	}
	return h
}

// refuse returns a 429 that asks for a wait of some seconds.
func refuse(seconds string) reply {
	return reply{status: http.StatusTooManyRequests, header: headers("Retry-After: " + seconds), body: "slow down"}
}

// quota returns the headers of a budget, and any others.
func quota(limit, remaining, reset string, others ...string) http.Header {
	return headers(append(others,
		"X-RateLimit-Limit: "+limit, "X-RateLimit-Remaining: "+remaining, "X-RateLimit-Reset: "+reset)...)
}

// response returns the reply as a response.
func (r reply) response() *http.Response {
	resp := &http.Response{StatusCode: cmp.Or(r.status, http.StatusOK), Header: r.header.Clone(), Body: r.stream}
	if resp.Header == nil {
		resp.Header = make(http.Header)
	}
	if r.stalls {
		resp.Body = stalling(r.body)
	} else if resp.Body == nil {
		resp.Body = io.NopCloser(strings.NewReader(r.body))
	}
	return resp
}

// A stub is an in-memory server that answers as it is told to, and keeps a record. It fails
// its test if the body of a response is never closed.
type stub struct {
	answer func(n int, r *http.Request) reply
	start  time.Time

	mu       sync.Mutex
	arrivals []arrival
	bodies   []*watchedBody
}

// An arrival is a request as a stub got it.
type arrival struct {
	*http.Request
	at      time.Duration // since the stub was made
	content string
}

// serve returns a stub that gives the replies in turn, and then repeats the last.
func serve(t *testing.T, replies ...reply) *stub {
	t.Helper()
	return serveFunc(t, func(n int, _ *http.Request) reply { return replies[min(n, len(replies)-1)] })
}

// serveFunc returns a stub that asks answer about request number n, counted from 0.
func serveFunc(t *testing.T, answer func(n int, r *http.Request) reply) *stub {
	t.Helper()
	s := &stub{answer: answer, start: time.Now()}
	t.Cleanup(func() {
		if i := slices.IndexFunc(s.bodies, func(b *watchedBody) bool { return !b.closed.Load() }); i >= 0 {
			t.Errorf("the body of response %d was never closed", i)
		}
	})
	return s
}

func (s *stub) RoundTrip(r *http.Request) (*http.Response, error) {
	a := arrival{Request: r, at: time.Since(s.start)}
	if r.Body != nil {
		content, _ := io.ReadAll(r.Body)
		r.Body.Close()
		a.content = string(content)
	}
	s.mu.Lock()
	n := len(s.arrivals)
	s.arrivals = append(s.arrivals, a)
	s.mu.Unlock()

	reply := s.answer(n, r)
	if err := cmp.Or(pause(r.Context(), reply.after), reply.err); err != nil {
		return nil, err
	}
	resp := reply.response()
	body := &watchedBody{ReadCloser: resp.Body}
	resp.Body, resp.Request = body, r
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bodies = append(s.bodies, body)
	return resp, nil
}

// pause lets d pass, unless ctx ends first.
func pause(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return nil
	}
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// client returns a client of ours that talks to the stub.
func (s *stub) client(opts ...politely.Option) *http.Client { return over(s, opts...) }

// over returns a client of ours with a base transport.
func over(base http.RoundTripper, opts ...politely.Option) *http.Client {
	return politely.Wrap(&http.Client{Transport: base}, opts...)
}

func (s *stub) seen() []arrival {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.arrivals)
}

// paths returns the paths that were asked for, in order and with spaces between.
func (s *stub) paths() string {
	var paths []string
	for _, a := range s.seen() {
		paths = append(paths, a.URL.Path)
	}
	return strings.Join(paths, " ")
}

func (s *stub) wantRequests(t *testing.T, want int) {
	t.Helper()
	if got := len(s.seen()); got != want {
		t.Fatalf("the server got %d requests, want %d", got, want)
	}
}

// A watchedBody records what is done with a body.
type watchedBody struct {
	io.ReadCloser
	read   atomic.Int64
	closed atomic.Bool
}

func watch(content string) *watchedBody {
	return &watchedBody{ReadCloser: io.NopCloser(strings.NewReader(content))}
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.read.Add(int64(n))
	return n, err
}

func (b *watchedBody) Close() error {
	b.closed.Store(true)
	return b.ReadCloser.Close()
}

func mustMock(t *testing.T, api mock.API, opts ...mock.Option) *mock.Mock {
	t.Helper()
	m, err := mock.New(api, opts...)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// newRequest returns a request with the given header lines. It panics if url does not parse.
func newRequest(ctx context.Context, method, url string, body io.Reader, lines ...string) *http.Request {
	req, err := http.NewRequestWithContext(ctx, method, url, body)
	if err != nil {
		panic(err)
	}
	req.Header = headers(lines...)
	return req
}

// An outcome is what a caller got.
type outcome struct {
	status int
	body   string
	err    error
	took   time.Duration
}

// do sends a request, and reads and closes the response's body.
func do(c *http.Client, req *http.Request) outcome {
	start := time.Now()
	resp, err := c.Do(req)
	if err != nil {
		return outcome{err: err, took: time.Since(start)}
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return outcome{resp.StatusCode, string(body), err, time.Since(start)}
}

// fetch is do for a GET.
func fetch(ctx context.Context, c *http.Client, url string, lines ...string) outcome {
	return do(c, newRequest(ctx, http.MethodGet, url, nil, lines...))
}

// fetchInTurn makes n requests, one after another, and wants each to succeed.
func fetchInTurn(t *testing.T, c *http.Client, n int) {
	t.Helper()
	for range n {
		do(c, sim.Numbered(newRequest(t.Context(), http.MethodGet, thingsURL, nil), 0)).want(t, http.StatusOK)
	}
}

// launch starts a GET, and returns once that is over or blocked. The result awaits its outcome.
func launch(ctx context.Context, c *http.Client, url string, lines ...string) func() outcome {
	done := make(chan outcome, 1)
	go func() { done <- fetch(ctx, c, url, lines...) }()
	synctest.Wait()
	return sync.OnceValue(func() outcome { return <-done })
}

// launchMany launches n GETs of thingsURL, one behind the other.
func launchMany(ctx context.Context, c *http.Client, n int, lines ...string) func() []outcome {
	pending := make([]func() outcome, n)
	for i := range pending {
		pending[i] = launch(ctx, c, thingsURL, lines...)
	}
	return func() []outcome {
		outcomes := make([]outcome, n)
		for i, await := range pending {
			outcomes[i] = await()
		}
		return outcomes
	}
}

// want fails the test unless the caller got a response with the status.
func (o outcome) want(t *testing.T, status int) outcome {
	t.Helper()
	if o.err != nil || o.status != status {
		t.Fatalf("got status %d and error %v after %v, want status %d", o.status, o.err, o.took, status)
	}
	return o
}

// wantOK fails the test unless the caller got a 200 after exactly took.
func (o outcome) wantOK(t *testing.T, took time.Duration) {
	t.Helper()
	o.want(t, http.StatusOK).wantTook(t, took, took)
}

func (o outcome) wantTook(t *testing.T, least, most time.Duration) outcome {
	t.Helper()
	wantBetween(t, "the call's time", o.took, least, most)
	return o
}

// wantLimited fails the test unless the caller got the typed error, with the status.
func (o outcome) wantLimited(t *testing.T, status int) {
	t.Helper()
	_ = o.limited(t, status)
}

// limited is wantLimited, and returns the error.
func (o outcome) limited(t *testing.T, status int) *politely.RateLimitError {
	t.Helper()
	e, ok := errors.AsType[*politely.RateLimitError](o.err)
	if !ok || !errors.Is(o.err, politely.ErrRateLimited) || e.StatusCode != status {
		t.Fatalf("got status %d and error %v after %v, want a RateLimitError with status %d", o.status, o.err, o.took, status)
	}
	return e
}

// wantError fails the test unless the caller got target, and no rate limit is blamed.
func (o outcome) wantError(t *testing.T, target error) outcome {
	t.Helper()
	if !errors.Is(o.err, target) || errors.Is(o.err, politely.ErrRateLimited) {
		t.Fatalf("got status %d and error %v, want %v", o.status, o.err, target)
	}
	return o
}

func wantAllOK(t *testing.T, outcomes []outcome) {
	t.Helper()
	for _, o := range outcomes {
		o.want(t, http.StatusOK)
	}
}

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func wantBetween[T cmp.Ordered](t *testing.T, what string, got, least, most T) {
	t.Helper()
	if got < least || got > most {
		t.Errorf("%s: got %v, want from %v to %v", what, got, least, most)
	}
}

func budgetsOf(c *http.Client) []politely.Budget { return c.Transport.(*politely.Transport).Budgets() }

// within returns a context that ends after d, or with the test.
func within(t *testing.T, d time.Duration) context.Context {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

// panics reports whether f does.
func panics(f func()) (did bool) {
	defer func() { did = recover() != nil }()
	f()
	return false
}

// perMinute is the option for a ceiling of n requests in any minute.
func perMinute(n int) politely.Option {
	return politely.WithLimits(politely.FixedWindow(n, time.Minute))
}

// oneAtATime is the option for a single request in flight.
func oneAtATime() politely.Option { return politely.WithLimits(politely.Concurrent(1)) }
