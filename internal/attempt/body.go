package attempt

import (
	"errors"
	"io"
	"net/http"
	"sync/atomic"

	"github.com/politely-go/politely/internal/response"
)

// afterBody has end called once: when resp's body is read to its end or closed, or at once if
// there is none.
func afterBody(resp *http.Response, end func()) {
	if !response.HasBody(resp) {
		end()
		return
	}
	resp.Body = keepConn(&tiedBody{ReadCloser: resp.Body, end: end}, resp.Body)
}

// keepConn returns wrapped, which stands in for body, as a connection if body is one.
func keepConn(wrapped, body io.ReadCloser) io.ReadCloser {
	if conn, ok := body.(io.Writer); ok {
		return tiedConn{wrapped, conn}
	}
	return wrapped
}

type tiedBody struct {
	io.ReadCloser
	end   func()
	ended atomic.Bool
}

func (b *tiedBody) finish() {
	if b.ended.CompareAndSwap(false, true) {
		b.end()
	}
}

func (b *tiedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil {
		b.finish()
	}
	return n, err
}

func (b *tiedBody) Close() error {
	defer b.finish()
	return b.ReadCloser.Close()
}

// A tiedConn is the body of a 101 response, which is a connection that can be written to.
type tiedConn struct {
	io.ReadCloser
	io.Writer
}

// CloseWrite shuts the writing side, if the connection can. Proxies look for this method.
func (c tiedConn) CloseWrite() error {
	if conn, ok := c.Writer.(interface{ CloseWrite() error }); ok {
		return conn.CloseWrite()
	}
	return errors.ErrUnsupported
}
