package response

import (
	"net/http"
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
	tap  *peek.Tap
	scan dialect.Answer // the tap's, until that has ended
}

// isAnswer reports whether resp answers a GraphQL request.
func isAnswer(req *http.Request, resp *http.Response, plain *request.PlainRoutes) bool {
	return HasBody(resp) && (resp.StatusCode == http.StatusOK || dialect.MayRefuse(resp.StatusCode, resp.Header)) &&
		plain.IsGraphQL(req) && dialect.MayBeAnswer(resp.Header)
}

// openAnswer reads ahead in resp's body: as far as peek allows if it is to be shown to someone, and
// otherwise until it cannot be a refusal. If the answer says no more, it adds its budget to reading
// and returns nil.
func openAnswer(resp *http.Response, reading *dialect.Reading, shown bool) *Answer {
	a := new(Answer)
	var noRefusal atomic.Bool
	a.tap = peek.NewTap(resp, func(piece []byte) bool {
		more := a.scan.Scan(piece)
		noRefusal.Store(a.scan.HasData() || a.scan.Foreign())
		return more
	})
	success := resp.StatusCode == http.StatusOK
	peek.Until(resp, func() bool { return success && !shown && noRefusal.Load() })
	if success && !a.tap.Ended() {
		return a
	}
	a.finish(reading)
	return nil
}

func (a *Answer) finish(reading *dialect.Reading) {
	a.tap.End()
	reading.Dataless = !a.scan.HasData()
	if budget, ok := a.scan.Budget(); ok {
		reading.Buckets = append(reading.Buckets, budget)
	}
}

// Finish stops following the answer, and adds to reading what it has said may be spent.
func (a *Answer) Finish(reading *dialect.Reading) {
	a.finish(reading)
	makeUsable(reading)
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
