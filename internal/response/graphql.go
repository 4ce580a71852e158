package response

import (
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/peek"
	"github.com/politely-go/politely/internal/request"
)

// An Answer is the body of a GraphQL response, followed as it is read.
//
// A GraphQL server refuses with a success's status, and gives its budget at the end of the body. So
// its answers, alone among successes, are read ahead until they show data.
type Answer struct {
	// header has what the response's says of waiting. The caller is free to change the original.
	header http.Header
	tap    *peek.Tap
	scan   dialect.Answer // the tap's, until that has ended
}

// isAnswer reports whether resp answers a GraphQL request.
func isAnswer(req *http.Request, resp *http.Response, plain *request.PlainRoutes) bool {
	return HasBody(resp) && (resp.StatusCode/100 == 2 || dialect.MayRefuse(resp.StatusCode, resp.Header)) &&
		plain.IsGraphQL(req) && dialect.MayBeAnswer(resp.Header)
}

// openAnswer reads ahead in resp's body: as far as peek allows if it is to be shown to someone, and
// otherwise until it cannot be a refusal. If the answer says no more, it adds what it has said to r
// and returns nil.
func openAnswer(resp *http.Response, r *Report, shown bool) *Answer {
	a := &Answer{header: http.Header{"Retry-After": slices.Clone(resp.Header["Retry-After"])}}
	var noRefusal atomic.Bool
	a.tap = peek.NewTap(resp, func(piece []byte) bool {
		more := a.scan.Scan(piece)
		noRefusal.Store(a.scan.HasData() || a.scan.Foreign())
		return more
	})
	success := resp.StatusCode/100 == 2
	peek.Until(resp, func() bool { return success && !shown && noRefusal.Load() })
	if success && !a.tap.Ended() {
		return a
	}
	a.finish(r)
	return nil
}

func (a *Answer) finish(r *Report) {
	a.tap.End()
	r.Dataless = !a.scan.HasData()
	if budget, ok := a.scan.Budget(); ok {
		r.Buckets = append(r.Buckets, budget)
	}
	r.Partial = a.scan.FieldLimit(a.header, r.Reading, time.Now())
}

// Finish stops following the answer, and adds what it has said to r.
func (a *Answer) Finish(r *Report) {
	a.finish(r)
	makeUsable(&r.Reading)
}

// mayHaveRun reports whether the server may have acted on a GraphQL request that it has refused, in a
// way that a repeat would double.
func mayHaveRun(req *request.Request, r *Report) bool {
	progress := dialect.ReadProgress(r.Refusal.Header, r.Refusal.Body, r.Dataless)
	if r.Refusal.Doubtful {
		progress = dialect.Begun
	}
	if progress == dialect.NotBegun {
		return false
	}
	outline := req.Outline()
	return !outline.ReadOnly && (progress != dialect.AtRoot || !outline.OneField)
}

// Drop stops following the answer, which may be nil.
func (a *Answer) Drop() {
	if a != nil {
		a.tap.End()
	}
}

// unreadPatience is how long an answer is followed while its caller leaves it unread. Others may be
// waiting for what its headers say.
const unreadPatience = time.Second

// AfterEnd has f called once the answer has said all that it will, or has been left unread.
func (a *Answer) AfterEnd(f func()) { a.tap.AfterEnd(unreadPatience, f) }
