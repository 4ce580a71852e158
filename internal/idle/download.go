package idle

import (
	"compress/gzip"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
)

// Progress shows only when a Read returns. Two of net/http's readers do not return what has come, but
// wait for more: that of chunks until the buffer is full or the chunk ends, and that of gzip until a
// block does. So chunks are read in small steps, and gzip is inflated above the watch.

// Body returns the body of resp, with each Read timed. If it inflates that, it changes resp as
// net/http would have.
func (w *Watch) Body(resp *http.Response) io.ReadCloser {
	d := &download{
		source: resp.Body, watch: w, close: sync.OnceValue(resp.Body.Close),
		chunked: !resp.Uncompressed && slices.Contains(resp.TransferEncoding, "chunked"),
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.body = d; !w.inflates || !strings.EqualFold(resp.Header.Get("Content-Encoding"), "gzip") {
		return d
	}
	resp.Header.Del("Content-Encoding")
	resp.Header.Del("Content-Length")
	resp.ContentLength, resp.Uncompressed = -1, true
	return &inflated{Closer: d, open: sync.OnceValues(func() (*gzip.Reader, error) { return gzip.NewReader(d) })}
}

// leavesEncoding reports whether net/http would ask for gzip on req's behalf, and inflate it.
func leavesEncoding(req *http.Request) bool {
	return req.Header != nil && req.Header.Get("Accept-Encoding") == "" && req.Header.Get("Range") == "" && req.Method != http.MethodHead
}

// An inflated is a body in gzip. It reads nothing until it is read.
type inflated struct {
	io.Closer
	open func() (*gzip.Reader, error)
}

func (b *inflated) Read(p []byte) (int, error) {
	r, err := b.open()
	if err != nil {
		return 0, err
	}
	return r.Read(p)
}

// A download is a response's body.
type download struct {
	source  io.Reader
	watch   *Watch
	close   func() error
	chunked bool
	// recent is how many bytes have come since a time that is at most one limit ago.
	recent int
	since  time.Time
}

// A step within a chunk is a share of what has recently come, so that it is short even if the pace
// falls by far. The largest still allows hundreds of megabytes a second.
const stepShare, maxStep = 16, 1 << 10

func (d *download) Read(p []byte) (int, error) {
	if err := d.watch.note(&d.watch.reading, true); err != nil {
		return 0, err
	}
	if d.chunked {
		if time.Since(d.since) > d.watch.limit {
			d.recent, d.since = 0, time.Now()
		}
		p = p[:min(len(p), 1+d.recent/stepShare, maxStep)]
	}
	n, err := d.source.Read(p)
	d.recent = min(d.recent+n, stepShare*maxStep)
	if silence := d.watch.note(&d.watch.reading, false); silence != nil {
		return n, silence // Even in place of EOF, which closing the body may have caused.
	}
	return n, err
}

func (d *download) Close() error { return d.close() }
