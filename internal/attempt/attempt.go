// Package attempt takes a request to its end, in one loop:
//
//	wait    until its budgets have room, or its retry is due   wait.go
//	send    it through the base transport                      send.go
//	read    what the response says of limits and of the host   package response, diagnose.go
//	settle  that with the budgets                              settle.go
//	decide  whether it is sent again, and when                 retry.go
//
// [Loop.Do] is the way in. No step calls an earlier one.
package attempt

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/pacer"
	"github.com/politely-go/politely/internal/peek"
	"github.com/politely-go/politely/internal/queue"
	"github.com/politely-go/politely/internal/request"
	"github.com/politely-go/politely/internal/response"
	"github.com/politely-go/politely/internal/trouble"
)

// A Loop sends the requests of one transport. Once filled in, it is safe for concurrent use.
type Loop struct {
	Base      http.RoundTripper
	Requests  request.Reader
	Responses response.Reader
	// Before are run ahead of a paced request's first wait. An error ends the request.
	Before []func(*Call) error
	// Watch is how attempts are timed and observed, unless [Loop.DoWith] is told otherwise.
	Watch

	// MaxRetries is how many failures are held against a request before its last. With FixedRetries, all are.
	MaxRetries   int
	FixedRetries bool
	MaxWait      time.Duration
	// QueueCap, if not nil, limits how many requests wait.
	QueueCap *queue.Cap
	// Unpaced ignores all budgets. Passthrough returns the last refusal as a response.
	Unpaced, Passthrough bool

	Pacers pacer.Table
	Stats  Stats
}

// A Watch says how the attempts of a request are timed, and who hears of them.
type Watch struct {
	// Timeout lasts until the end of a response's body, and Idle is the longest silence. 0 is none.
	Timeout, Idle time.Duration
	// Observe, if not nil, is called with no lock or turn held.
	Observe func(context.Context, Event)
}

// A Call is one request on its way through a [Loop].
type Call struct {
	request.Request
	Allowance
	// Budgets are those that it draws on.
	Budgets *pacer.Pacer

	loop     *Loop
	watch    Watch
	counters *Counters
	waiter   queue.Waiter
	attempts int
	// next is the request as it is to be sent next. unsent is its body until the base transport takes
	// that, and unclaimed the latest response until the caller does.
	next      *http.Request
	unsent    bool
	unclaimed *http.Response
	// report and outcome are those of the latest attempt.
	report  response.Report
	outcome mirror.Outcome
	// held is set once it has had to wait, and pinned once something may refer to it after its end.
	held, pinned bool
}

// calls lets a request that need not wait pass without allocating.
var calls = sync.Pool{New: func() any {
	c := new(Call)
	c.report.Buckets = make([]dialect.Bucket, 0, 4)
	return c
}}

// Do sends req once it fits its budgets, and again if it is refused or meets a transient failure. It
// does not change req, and always closes its body. A request that is refused for good, or cannot be
// sent in time, fails with a bare [*LimitError].
func (l *Loop) Do(req *http.Request) (*http.Response, error) { return l.DoWith(req, l.Watch) }

// DoWith is [Loop.Do] under another watch.
func (l *Loop) DoWith(req *http.Request, watch Watch) (*http.Response, error) {
	c := calls.Get().(*Call)
	c.loop, c.watch, c.next, c.unsent = l, watch, req, true
	defer c.end()
	if err := c.begin(req); err != nil {
		return nil, err
	}
	resp, err := c.run()
	c.unclaimed = nil
	return resp, err
}

// begin reads req, and finds its budgets.
func (c *Call) begin(req *http.Request) error {
	l := c.loop
	if err := l.read(req, &c.Request, &c.waiter); err != nil {
		return err
	}
	if err := Interruption(req.Context()); err != nil {
		return err
	}
	c.Allowance, c.Budgets = l.AllowanceUnder(c.Controls), l.pacerOf(&c.Request)
	c.counters = l.Stats.Of(c.Site.ID, c.Budgets.Origin)
	c.counters.Requests.Add(1)
	if l.Unpaced {
		return nil
	}
	for _, prepare := range l.Before {
		if err := prepare(c); err != nil {
			return err
		}
	}
	return nil
}

// read fills in r and its waiter, or says what is wrong with req.
func (l *Loop) read(req *http.Request, r *request.Request, w *queue.Waiter) error {
	controls := request.ControlsOf(req.Context())
	switch {
	case controls.Err != nil:
		return controls.Err
	case req.URL == nil:
		return errors.New("politely: the request has no URL")
	}
	err := l.Requests.Read(req, controls, r, &w.Request)
	w.Priority, w.Cap, w.Origin, w.Alias = controls.Priority, l.QueueCap, r.Site.ID, r.Alias
	return err
}

// pacerOf returns the pacer of r, on which the caller must call Done.
func (l *Loop) pacerOf(r *request.Request) *pacer.Pacer {
	if p := l.Pacers.Find(r.Pacer); p != nil {
		return p
	}
	return l.Pacers.Create(r.Pacer, r.Site.Name(r.HTTP.URL))
}

// run is the loop.
func (c *Call) run() (*http.Response, error) {
	var (
		retries schedule
		last    *retry // nil for the first attempt
	)
	for {
		if err := c.wait(last); err != nil {
			return c.giveUp(last.abandon(err))
		}
		if !c.confirm(last) {
			c.settle(c.Context(), &result{})
			return c.giveUp(last.result)
		}

		res := c.try(last)
		if stale := c.staleSignature(last, &res); stale != nil {
			peek.Discard(res.resp)
			return c.giveUp(result{resp: stale.Replay(c.HTTP), refusal: stale})
		}
		if !res.failed() {
			return c.served(&res)
		}
		if last = c.decide(&res, &retries); last == nil {
			return c.giveUp(res)
		}
	}
}

// A result is what one attempt came to.
type result struct {
	resp    *http.Response
	err     error
	refusal *LimitError
	diagnosis
}

// failed reports whether there is reason to think of a retry.
func (r *result) failed() bool { return r.refusal != nil || r.symptom != 0 || r.advice == doRetry }

// try sends the request, whose turn has come, reads the response and settles the turn. It settles
// whatever happens: a panic below must not leave the queue stuck.
func (c *Call) try(last *retry) (res result) {
	c.attempts++
	ctx, sent := c.Context(), time.Since(started)
	c.counters.Attempts.Add(1)
	defer func() {
		c.counters.end(&res)
		c.settle(ctx, &res)
		if res.failed() {
			if res.cause = c.outcome.Cause; res.cause == trouble.Size {
				res.refusal.Permanent = true
			}
		}
		if c.checkUnits(&res); res.forbidding {
			c.Warn(errForbidding)
		}
	}()
	if last != nil {
		peek.Discard(last.resp)
	}

	c.unsent = false
	res.resp, ctx, res.err = c.send(c.next) //nolint:bodyclose // It goes to the caller, or is discarded.
	c.unclaimed = res.resp
	c.readResult(&res)
	c.diagnose(&res, sent)
	if last == nil {
		c.Budgets.History.Earn()
	} else if res.symptom == 0 && res.resp != nil {
		c.Budgets.History.Refund()
	}
	if c.Budgets.Limited() || c.outcome.Limits() || c.report.Partial != nil || c.report.Answer != nil {
		c.Select()
	}
	if c.outcome.Meters() {
		c.Measure()
	}
	return res
}

// readResult finds out whether the attempt was refused, and notes what its budgets are to hear.
func (c *Call) readResult(res *result) {
	var status int
	if res.err == nil {
		c.loop.Responses.Read(&c.Request, res.resp, &c.report)
		status = res.resp.StatusCode
	} else if c.report.Refusal = proxyRefusal(res.err); c.report.Refusal != nil {
		status, res.err = c.report.Refusal.Status, nil
	} else {
		return
	}
	c.outcome.Request, c.outcome.Status, c.outcome.Reading = c.Paced, status, c.report.Reading
	if r := c.report.Refusal; r != nil {
		res.refusal = RefusedError(r)
		res.refusal.Attempts, res.refusal.Redirected = c.attempts, c.HTTP.Response != nil
	}
}

// served returns a result that calls for no retry, and tells of it if it took a wait or a retry.
func (c *Call) served(res *result) (*http.Response, error) {
	switch {
	case res.resp == nil || c.watch.Observe == nil || !c.held && c.attempts == 1:
	case c.waiter.Ticket.Slot:
		// A hook that sends a request may need the slot.
		answer := *res
		c.pinned = true
		afterBody(res.resp, func() { c.tell(Served, &answer, time.Time{}) })
	default:
		c.tell(Served, res, time.Time{})
	}
	return res.resp, res.err
}

// giveUp returns the last word on a request that did not succeed.
func (c *Call) giveUp(res result) (*http.Response, error) {
	if !c.Errand {
		c.counters.GaveUp.Add(1)
		c.tell(GaveUp, &res, time.Time{})
	}
	if res.refusal != nil && (!c.loop.Passthrough || res.resp == nil) {
		peek.Discard(res.resp)
		return nil, res.refusal
	}
	if res.refusal != nil {
		MarkRefused(res.resp, res.refusal, false)
	}
	if c.attempts > 1 {
		return markRetried(c.Context(), res)
	}
	return res.resp, res.err
}

// Context returns the request's.
func (c *Call) Context() context.Context { return c.HTTP.Context() }

// end closes the bodies that nobody else has taken, even in a panic, and frees the call.
func (c *Call) end() {
	if c.unsent && c.next.Body != nil {
		c.next.Body.Close()
	}
	if response.HasBody(c.unclaimed) {
		c.unclaimed.Body.Close()
	}
	if c.Budgets != nil {
		c.Budgets.Done()
	}
	if c.pinned {
		return
	}
	c.Reset()
	c.waiter.Reset()
	c.forgetAttempt()
	c.loop, c.watch, c.Budgets, c.counters, c.next, c.unclaimed = nil, Watch{}, nil, nil, nil, nil
	c.attempts, c.held = 0, false
	calls.Put(c)
}

// forgetAttempt empties what was noted of the latest attempt.
func (c *Call) forgetAttempt() {
	c.outcome, c.report = mirror.Outcome{}, response.Report{Reading: dialect.Reading{Buckets: c.report.Buckets[:0]}}
}
