package proxy

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"sync/atomic"
	"time"
)

const (
	// A body of unknown length is a stream, whose sender may be waiting for an answer, if it has not
	// ended after streamAfter. Until then it is read in pieces of pieceSize.
	streamAfter = 250 * time.Millisecond
	pieceSize   = 16 << 10
)

// A bodyBuffer keeps request bodies in memory, where the transport can search them for a model or
// a prompt, and send them again. A body that does not fit is still forwarded, once.
type bodyBuffer struct {
	each, total int64
	used        atomic.Int64
}

func (b *bodyBuffer) reserve(n int64) bool {
	if b.used.Add(n) > b.total {
		b.release(n)
		return false
	}
	return true
}

func (b *bodyBuffer) release(n int64) { b.used.Add(-n) }

// hold replaces the body of r, and sets its GetBody if that is whole in memory. Also with an error,
// it returns how much the caller has to release.
func (b *bodyBuffer) hold(r *http.Request) (held int64, err error) {
	switch n := r.ContentLength; {
	case n < 0:
		return b.holdChunked(r)
	case n == 0 || n > b.each || !b.reserve(n):
		return 0, nil
	}
	content := make([]byte, r.ContentLength)
	_, err = io.ReadFull(r.Body, content)
	setContent(r, content)
	return r.ContentLength, err
}

func (b *bodyBuffer) holdChunked(r *http.Request) (held int64, err error) {
	timer := time.NewTimer(streamAfter)
	defer timer.Stop()
	var content []byte
	body, piece := r.Body, make([]byte, pieceSize)
	stream := func(next io.Reader) { r.Body = io.NopCloser(io.MultiReader(bytes.NewReader(content), next, body)) }
	for {
		next := readAhead(body, piece)
		select {
		case <-next.done:
		case <-timer.C:
			stream(next)
			return held, nil
		}
		n := int64(len(next.piece))
		if held+n > b.each || !b.reserve(n) {
			stream(next)
			return held, nil
		}
		held, content = held+n, append(content, next.piece...)
		if errors.Is(next.err, io.EOF) {
			setContent(r, content)
			return held, nil
		} else if next.err != nil {
			return held, next.err
		}
	}
}

func setContent(r *http.Request, content []byte) {
	if len(r.Trailer) == 0 { // Trailers need chunks.
		r.ContentLength, r.TransferEncoding = int64(len(content)), nil
	}
	r.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(content)), nil }
	r.Body = io.NopCloser(bytes.NewReader(content))
}

// A pendingRead is a call of Read that its caller need not wait for. It yields what that read.
type pendingRead struct {
	done  chan struct{}
	piece []byte
	err   error
}

func readAhead(r io.Reader, buffer []byte) *pendingRead {
	p := &pendingRead{done: make(chan struct{})}
	go func() {
		defer close(p.done)
		n, err := r.Read(buffer)
		p.piece, p.err = buffer[:n], err
	}()
	return p
}

func (p *pendingRead) Read(to []byte) (int, error) {
	if <-p.done; len(p.piece) == 0 {
		return 0, cmp.Or(p.err, io.EOF)
	}
	n := copy(to, p.piece)
	p.piece = p.piece[n:]
	return n, nil
}
