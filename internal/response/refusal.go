package response

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/peek"
)

// A Refusal is a response that turns a request down for its rate. It does not refer to the response.
type Refusal struct {
	dialect.Refusal
	Status int
	// Heard is when it came, and Stated the budgets that it gave then.
	Heard  time.Time
	Stated dialect.Reading
	// Body is the start of the response's, undecoded.
	Header http.Header
	Body   []byte
	// Told is the server's words, fit for the text of an error.
	Told string
}

// readRefusal returns the refusal that resp is if it is taken to have a status, or nil.
func readRefusal(status int, resp *http.Response, reading dialect.Reading, now time.Time) *Refusal {
	if said, ok := dialect.ReadRefusal(status, resp.Header, peek.Body(resp), reading, now); ok {
		return newRefusal(said, resp, reading, now)
	}
	return nil
}

func newRefusal(said dialect.Refusal, resp *http.Response, reading dialect.Reading, now time.Time) *Refusal {
	reading.Buckets = slices.Clone(reading.Buckets)
	return &Refusal{
		Refusal: said, Status: resp.StatusCode, Heard: now, Stated: reading,
		Header: resp.Header.Clone(), Body: bytes.Clone(peek.Body(resp)),
	}
}

// Replay returns the refusal as a response to req, for when the server's own has been closed.
func (r *Refusal) Replay(req *http.Request) *http.Response {
	header := r.Header.Clone()
	if header == nil {
		header = make(http.Header)
	}
	header.Del("Content-Length") // The body may have been cut short, or had a key blanked out.
	return &http.Response{
		Status: fmt.Sprint(r.Status, " ", http.StatusText(r.Status)), StatusCode: r.Status, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header: header, Body: io.NopCloser(bytes.NewReader(r.Body)), ContentLength: int64(len(r.Body)), Request: req,
	}
}

// MinWait returns how long a retry has to wait at least, or 0 if that is unknown.
func (r *Refusal) MinWait() time.Duration { return cmp.Or(r.Wait, r.LeastWait) }

// UntilReset returns how long after the refusal one of its budgets resets, or 0 if it does not say.
func (r *Refusal) UntilReset(b dialect.Bucket) time.Duration {
	if !b.Reset.Stated() {
		return 0
	}
	return b.Reset.Until(cmp.Or(r.Stated.Date, r.Heard))
}

// FailureWait returns the wait that a failure names, or 0. Only a 503 has its body read for that: any
// other may go to the caller, who should not have to wait for the reading.
func FailureWait(resp *http.Response) time.Duration {
	var body []byte
	if resp.StatusCode == http.StatusServiceUnavailable {
		body = peek.Body(resp)
	}
	wait, _ := dialect.ReadWait(resp.Header, body, dialect.Read(resp.Header, nil), time.Now())
	return wait
}

// RedirectWait returns how long a redirect asks its next hop to wait, or 0.
func RedirectWait(redirect *http.Response) time.Duration {
	if redirect.Header.Get("Retry-After") == "" {
		return 0
	}
	// Some limiters put the reset of a budget that is far from spent there, on every response.
	const rounding = 2 * time.Second
	reading := dialect.Read(redirect.Header, nil)
	wait, _ := dialect.ReadWait(redirect.Header, nil, reading, time.Now())
	if slices.ContainsFunc(reading.Buckets, func(b dialect.Bucket) bool {
		return b.Remaining > 0 && b.Reset.Stated() && (b.Reset.Until(cmp.Or(reading.Date, time.Now()))-wait).Abs() <= rounding
	}) {
		return 0
	}
	return wait
}
