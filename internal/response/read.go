// Package response reads what an HTTP response says of rate limits, without taking any of it from
// the caller, and without passing on a secret that it quotes.
//
// Package dialect knows the words. This one decides how much of a body to show it, and has the
// user's say on what is a refusal.
package response

import (
	"bytes"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/peek"
	"github.com/politely-go/politely/internal/request"
)

// A Report is what one response says.
type Report struct {
	dialect.Reading
	// Refusal is nil unless the response is one.
	Refusal *Refusal
	// Partial is the wait that a GraphQL answer names for a part that was refused, or nil. The caller
	// gets such an answer as it is, but later requests have to wait.
	Partial *dialect.Refusal
	// Peeked is set when its body has been read ahead.
	Peeked bool
	// Answer is set while the body of a GraphQL response has yet to give its budget. Something has
	// to end it.
	Answer *Answer
}

// Parse reads a response that was received at now, whatever request it answers.
func Parse(resp *http.Response, now time.Time) Report {
	r := Report{Reading: dialect.Read(resp.Header, nil)}
	if isAnswer(resp.Request, resp, nil) {
		openAnswer(resp, &r, true).Drop()
	}
	if r.Dataless || dialect.MayRefuse(resp.StatusCode, resp.Header) {
		r.Refusal = readRefusal(resp.StatusCode, resp, r.Reading, now)
	}
	return r
}

// A Parser is the user's reader of responses. It is also shown what ours made of the headers, and
// returns the budgets, and the refusal or nil.
type Parser func(resp *http.Response, ours dialect.Reading, now time.Time) ([]dialect.Bucket, *dialect.Refusal)

// A Reader reads responses as the user's options say. The zero value has none. Once filled in, it is
// safe for concurrent use.
type Reader struct {
	// Parser, if not nil, replaces [Parse].
	Parser Parser
	// Refusing has the statuses that the user says are refusals.
	Refusing []int

	plain request.PlainRoutes
}

// Read fills in r from resp, the response to req. Its buckets are what may be spent, and use the
// memory of those that r has.
func (rd *Reader) Read(req *request.Request, resp *http.Response, r *Report) {
	r.Reading = dialect.Read(resp.Header, r.Buckets)
	plain := &rd.plain
	if rd.Parser != nil {
		plain = nil // The parser may call Parse, which has to come to the same view.
	}
	graphQL := isAnswer(req.HTTP, resp, plain)
	if graphQL {
		r.Answer = openAnswer(resp, r, rd.Parser != nil)
	}
	switch {
	case rd.Parser != nil:
		rd.consult(resp, r)
	case dialect.MayRefuse(resp.StatusCode, resp.Header):
		r.Peeked = true
		fallthrough
	case r.Dataless:
		r.Refusal = readRefusal(resp.StatusCode, resp, r.Reading, time.Now())
	}
	if said := r.Refusal; said != nil && !req.Idempotent() && (graphQL && mayHaveRun(req, r) || !graphQL && said.Doubtful) {
		// Neither we nor the caller may take it as safe to send again.
		if r.Refusal = nil; graphQL && said.Wait > 0 && !said.Doubtful && !said.Permanent {
			r.Partial = &dialect.Refusal{Wait: said.Wait, WaitGrain: said.WaitGrain, Implied: said.Implied}
		}
	}
	if r.Refusal == nil && slices.Contains(rd.Refusing, resp.StatusCode) {
		r.Refusal = readRefusal(http.StatusTooManyRequests, resp, r.Reading, time.Now())
	}
	redactNames(req, r.Buckets)
	makeUsable(&r.Reading)
	if r.Refusal != nil {
		r.Peeked = true
		r.Refusal.redact(req)
	}
}

// makeUsable turns what the server stated into what may be spent, and when.
func makeUsable(reading *dialect.Reading) {
	for i := range reading.Buckets {
		b := &reading.Buckets[i]
		b.MakeUsable()
		if reading.Date.IsZero() && !b.Reset.At.IsZero() {
			reading.Date = time.Now() // For want of the server's clock, take ours to be right.
		}
	}
}

// consult has the user's parser read resp, and puts its view in r.
func (rd *Reader) consult(resp *http.Response, r *Report) {
	now, shown, start := time.Now(), *resp, &glimpse{resp: resp}
	if dialect.MayRefuse(resp.StatusCode, resp.Header) {
		// Left to Parse, its wait for a stalled body would run out before ours had ended.
		start.take()
	}
	shown.Body = io.NopCloser(start)
	buckets, refusal := rd.Parser(&shown, r.Reading, now)
	if start.start == nil {
		r.Answer.Drop() // Only a parser that looks at bodies wants the budget from a long one.
		r.Answer, r.Partial = nil, nil
	}
	if r.Buckets = buckets; refusal != nil {
		r.Refusal = newRefusal(*refusal, resp, r.Reading, now)
	}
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

// HasBody reports whether there is a response, and it has a body.
func HasBody(resp *http.Response) bool {
	return resp != nil && resp.Body != nil && resp.Body != http.NoBody
}
