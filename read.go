package politely

import (
	"bytes"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/peek"
)

// read makes out what a response says of rate limits, for the mirror and for the caller.
func (c *call) read(resp *http.Response) result {
	res := result{resp: resp}
	reading := dialect.Read(resp.Header, c.buckets)
	switch {
	case c.parse != nil:
		reading.Buckets, res.refusal = c.consult(resp, reading)
	case dialect.MayRefuse(resp.StatusCode, resp.Header):
		c.peeked = true
		res.refusal = parseRefusal(resp, reading, time.Now())
	}
	if res.refusal != nil && res.refusal.reading.Doubtful && !c.idempotent() {
		res.refusal = nil // Neither we nor the caller may take it as safe to send again.
	}
	c.redactNames(reading.Buckets)
	for i := range reading.Buckets {
		if reading.Date.IsZero() && !reading.Buckets[i].Reset.At.IsZero() {
			reading.Date = time.Now() // For want of the server's clock, take ours to be right.
		}
	}

	c.outcome.Request, c.outcome.Status, c.outcome.Reading = &c.waiter.Request, resp.StatusCode, reading
	if e := res.refusal; e != nil {
		c.peeked, e.Attempts = true, c.attempts
		e.redact(c.secrets(), c.req.URL)
		if e.Permanent {
			c.outcome.Buckets = nil // Nobody should wait for what they say.
		} else {
			c.waiter.Request.Refusals++
			res.jitter = c.jitter(e.RetryAfter)
			c.outcome.Refusal, c.outcome.Jitter = e.forMirror(), res.jitter
		}
	}
	return res
}

// consult has the user's parser read resp, of which ours made reading.
func (c *call) consult(resp *http.Response, reading dialect.Reading) ([]dialect.Bucket, *RateLimitError) {
	now := time.Now()
	shown := *resp
	start := &glimpse{resp: resp}
	if dialect.MayRefuse(resp.StatusCode, resp.Header) {
		// Left to Parse, its wait for a stalled body would run out before ours had ended.
		start.take()
	}
	shown.Body = io.NopCloser(start)
	report := c.parse(&shown, now)

	ours := exportBuckets(reading, now)
	buckets := make([]dialect.Bucket, len(report.Buckets))
	for i, b := range report.Buckets {
		// One that the parser left as it was keeps what a Bucket cannot say, such as rounding.
		if j := slices.Index(ours, b); j >= 0 {
			buckets[i] = reading.Buckets[j]
		} else {
			buckets[i] = b.forMirror(now)
		}
	}
	if report.Refusal == nil {
		return buckets, nil
	}
	e := *report.Refusal // It may be a value that the parser returns every time.
	e.complete(resp, report.Buckets, now)
	return buckets, &e
}

// A glimpse reads the start of a response's body without taking it from the caller. A
// body that nobody asks for is not touched.
type glimpse struct {
	resp  *http.Response
	start *bytes.Reader
}

func (g *glimpse) take() { g.start = bytes.NewReader(peek.Body(g.resp)) }

func (g *glimpse) Read(p []byte) (int, error) {
	if g.start == nil {
		g.take()
	}
	return g.start.Read(p)
}

func (b Bucket) forMirror(now time.Time) dialect.Bucket {
	bucket := dialect.Bucket{
		Name: b.Name, Named: b.Name != "", Unit: b.Unit, Limit: b.Limit, Remaining: b.Remaining,
		Window: max(b.Window, 0), Interval: max(b.Interval, 0),
	}
	if bucket.Unit == "" {
		bucket.Unit = dialect.Requests
	}
	if bucket.Limit <= 0 {
		bucket.Limit = -1
	}
	if !b.Reset.IsZero() {
		bucket.Reset = dialect.Moment{After: max(b.Reset.Sub(now), 0), Grain: time.Second}
	}
	return bucket
}
