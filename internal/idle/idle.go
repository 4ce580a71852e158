// Package idle ends an HTTP exchange in which the server has gone silent. Its clock runs only
// while it is the server that is waited for, and starts anew at each sign of progress.
package idle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"sync"
	"sync/atomic"
	"time"
)

// A silenceError is the error of an exchange that was ended, and says after how long.
type silenceError time.Duration

func (e silenceError) Error() string {
	return fmt.Sprintf("politely: the server was silent for %v (WithIdleTimeout)", time.Duration(e))
}

// These make it a timeout as net/http's own are, to [net.Error] and to [errors.Is].
func (silenceError) Timeout() bool        { return true }
func (silenceError) Temporary() bool      { return true }
func (silenceError) Is(target error) bool { return target == context.DeadlineExceeded }

// A Watch times the silences of one exchange. It is safe for concurrent use, as it must be: a
// request's body can be sent while the response is read.
type Watch struct {
	limit  time.Duration
	cancel context.CancelCauseFunc
	// inflates is set if the watch has asked for gzip in the transport's stead.
	inflates bool

	interim atomic.Int32

	mu    sync.Mutex
	timer *time.Timer
	due   time.Time // zero while the clock stands
	// The clock runs until the response is answered, unless the request is queued for a free
	// connection or it is the caller who is producing more to send. After that it runs while the
	// caller is reading.
	answered, queued, producing, reading bool
	body                                 io.Closer
	err                                  error
}

// Start starts the clock, and returns the request to send in place of req. The caller must call
// [Watch.Answered] when that has been sent, and [Watch.Stop] in the end. via is the transport that it
// goes straight to, or nil if that is of another type.
func Start(req *http.Request, limit time.Duration, via *http.Transport) (*Watch, *http.Request) {
	ctx, cancel := context.WithCancelCause(req.Context())
	w := &Watch{limit: limit, cancel: cancel}
	req = req.WithContext(httptrace.WithClientTrace(ctx, w.trace(via == nil || via.MaxConnsPerHost > 0)))
	if w.inflates = via != nil && !via.DisableCompression && leavesEncoding(req); w.inflates {
		req.Header = req.Header.Clone()
		req.Header.Set("Accept-Encoding", "gzip")
	}
	req.Body = w.upload(req.Body)
	if get := req.GetBody; get != nil {
		// A transport calls it when a connection that it reused turns out to be dead.
		req.GetBody = func() (io.ReadCloser, error) {
			body, err := get()
			return w.upload(body), err
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.due, w.timer = time.Now().Add(limit), time.AfterFunc(limit, w.expire)
	return w, req
}

// trace returns the hooks that tell of progress before the response. mayQueue says that the transport
// may have no connection to spare.
func (w *Watch) trace(mayQueue bool) *httptrace.ClientTrace {
	moves := func() { _ = w.note(&w.queued, false) }
	return &httptrace.ClientTrace{
		GetConn:              func(string) { _ = w.note(&w.queued, mayQueue) },
		DNSStart:             func(httptrace.DNSStartInfo) { moves() },
		ConnectStart:         func(_, _ string) { moves() },
		TLSHandshakeStart:    moves,
		GotConn:              func(httptrace.GotConnInfo) { moves() },
		GotFirstResponseByte: moves,
		Got1xxResponse: func(int, textproto.MIMEHeader) error {
			// With this hook set, net/http no longer bounds them itself.
			if moves(); w.interim.Add(1) > maxInterim {
				return errors.New("politely: too many 1xx responses")
			}
			return nil
		},
	}
}

// maxInterim is a 1xx response in every second for hours.
const maxInterim = 1 << 14

// Answered notes that the wait for the headers is over. It returns an error if the watch ended it.
func (w *Watch) Answered() error { return w.note(&w.answered, true) }

// Stop frees the watch, and ends the context of its request.
func (w *Watch) Stop() {
	_ = w.Answered()
	w.cancel(nil)
}

// note changes the state of the exchange, which is progress, and so sets the clock anew.
func (w *Watch) note(state *bool, value bool) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	*state = value
	if w.err == nil && (w.reading || !w.answered && !w.queued && !w.producing) {
		w.due = time.Now().Add(w.limit)
		w.timer.Reset(w.limit)
	} else {
		w.due = time.Time{}
		w.timer.Stop()
	}
	return w.err
}

func (w *Watch) expire() {
	w.mu.Lock()
	if w.due.IsZero() || time.Now().Before(w.due) {
		w.mu.Unlock()
		return // There was progress just as the timer fired.
	}
	w.err = silenceError(w.limit)
	body := w.body
	w.mu.Unlock()

	w.cancel(silenceError(w.limit))
	if body != nil {
		body.Close() // A connection that was upgraded outlives its context.
	}
}

func (w *Watch) upload(body io.ReadCloser) io.ReadCloser {
	if body == nil || body == http.NoBody {
		return body
	}
	return upload{body, w}
}

// uploadStep is the most that one Read hands over. HTTP/2 asks for up to 512 KiB, which a slow
// link would take long enough over to pass for silent.
const uploadStep = 32 << 10

// An upload is a request's body. A Read shows that the server has taken what came before.
type upload struct {
	io.ReadCloser
	watch *Watch
}

func (u upload) Read(p []byte) (int, error) {
	if err := u.watch.note(&u.watch.producing, true); err != nil {
		return 0, err
	}
	defer u.watch.note(&u.watch.producing, false) //nolint:errcheck // The next Read reports it.
	return u.ReadCloser.Read(p[:min(len(p), uploadStep)])
}
