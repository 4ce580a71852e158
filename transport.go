package politely

import (
	"cmp"
	"errors"
	"net/http"
	"sync/atomic"

	"github.com/politely-go/politely/internal/attempt"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/health"
	"github.com/politely-go/politely/internal/pacer"
	"github.com/politely-go/politely/internal/robots"
)

// A Transport is an [http.RoundTripper] that paces and retries requests. Make one with
// [NewTransport]. It is safe for concurrent use, needs no closing, and leaves no goroutine
// behind.
type Transport struct {
	config
	base     http.RoundTripper
	policies *policies
	pacers   pacer.Table
	delays   robots.Cache
	health   health.Table
	plain    plainRoutes
	stats    attempt.Stats
	adoption *adoption // set by Adopt
	// advice is a warning about the options, until a request has passed it on.
	advice atomic.Pointer[error]
}

// A request flows one way, and each step has a file:
//
//	retry.go     is it sent again? schedule.go says when
//	throttle.go  which budgets does it draw on?
//	wait.go      it waits until they have room
//	send.go      it goes to the base transport
//	read.go      what does the response say of limits?
//	diagnose.go  is a failure a limit that hides, a broken page or an outage?
//	settle.go    the budgets learn of that

// RoundTrip sends req once it fits its budgets, and again if it is refused or meets a
// transient failure. It does not change req, and always closes its body.
//
// It returns a [*RateLimitError] for a request that is refused for good, or that cannot be
// sent within its deadline or maximum wait. See the package's note on refusals.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	if t.adoption != nil {
		return t.adoption.roundTrip(req)
	}
	return t.roundTrip(req)
}

func (t *Transport) roundTrip(req *http.Request) (*http.Response, error) {
	if base, ok := t.base.(*defaultBase); ok && base.cameBack(req) {
		return base.RoundTrip(req)
	}
	controls := controlsOf(req.Context())
	open := openBodies{request: req.Body}
	defer open.close()
	if err := t.check(req, controls); err != nil {
		return nil, err
	}

	turn := newTurn()
	defer turn.done()
	turn.url.show(req.URL)
	site := t.sets.siteOf(req.URL, turn.url.origin)
	progress := progress{maxWait: t.maxWaitUnder(controls)}
	progress.counters = t.stats.Of(site.id, func() string { return cmp.Or(site.set, origin(req.URL)) })
	progress.counters.Requests.Add(1)
	observer := observer{hooks: t.hooksUnder(controls), req: req, key: t.key, errand: controls.errand}
	t.advise(&observer)
	if !t.unpaced {
		if err := t.prepare(req, controls, turn, &progress, &observer); err != nil {
			return nil, err
		}
	}
	req, err := heedRedirect(req, &progress, &observer)
	if err != nil {
		return t.giveUp(req, result{err: err}, progress, &observer)
	}

	resp, err := t.retry(req, turn, &progress, &observer, &open)
	open.response = nil
	return resp, err
}

// prepare ties the turn to req's budgets, having asked its origin for those that it publishes. It
// fails only if req's context ends meanwhile.
func (t *Transport) prepare(req *http.Request, controls *controls, turn *turn, p *progress, o *observer) error {
	delay, err := t.crawlDelay(req, controls, p)
	if err != nil {
		return err
	}
	scope := t.scope(req, controls, &turn.waiter, &turn.url)
	turn.waiter.Request.Plan = spaced(turn.waiter.Request.Plan, delay)
	turn.pacer, o.class = scope.pacer, scope.class
	if turn.waiter.Request.Costs, err = t.costs(req, controls); err != nil {
		return err
	}
	if path := scope.policy.LimitsPath; path != "" && !controls.errand {
		p.waited += t.refreshLimits(req, path, turn, p.room(req.Context()))
		return interruption(req.Context())
	}
	return nil
}

// check returns why req cannot be sent, if it cannot.
func (t *Transport) check(req *http.Request, controls *controls) error {
	switch {
	case t.base == nil:
		return errors.New("politely: the Transport was not made by NewTransport")
	case t.err != nil:
		return t.err
	case controls.err != nil:
		return controls.err
	case req.URL == nil:
		return errors.New("politely: the request has no URL")
	}
	return interruption(req.Context())
}

// A result is what one attempt came to.
type result struct {
	resp    *http.Response
	err     error
	refusal *RateLimitError
	// peeked is set when the response's body has been read ahead.
	peeked bool
	diagnosis
	// answer is set while the body of a GraphQL response has yet to give its budget.
	answer *answer
}

// failed reports whether there is reason to think of a retry.
func (r *result) failed() bool { return r.refusal != nil || r.symptom != 0 || r.advice == doRetry }

// attempt sends req, whose turn has come, reads the response and settles the turn. It settles
// whatever happens: a panic below must not leave the queue stuck.
func (t *Transport) attempt(req *http.Request, host host, turn *turn, p *progress, o *observer, open *openBodies) (res result) {
	p.attempts++
	p.counters.Attempts.Add(1)
	open.request = nil
	ctx, sent := req.Context(), monotonic()
	defer func() {
		p.counters.Ended.Add(1)
		if res.refusal != nil {
			p.counters.Refused.Add(1)
		} else if res.symptom != 0 {
			p.counters.Failed.Add(1)
		}
		turn.settle(ctx, res, o, *p)
		if res.news.Forbidding {
			o.warn(errForbidding)
		}
	}()

	resp, ctx, err := t.senderFor(req).send(req) //nolint:bodyclose // It goes to the caller, or is discarded.
	if err == nil {
		open.response = resp
		var reading dialect.Reading
		res, reading = reader{t.parse, t.key, t.refusalStatus, &t.plain}.read(req, resp, turn.buckets)
		turn.answered(resp.StatusCode, reading)
	} else if res.refusal = proxyRefusal(err); res.refusal != nil {
		turn.answered(res.refusal.StatusCode, dialect.Reading{})
	} else {
		res.err = err
	}

	res.diagnosis = host.diagnose(req.Context(), &res, len(turn.outcome.Buckets) > 0, sent, p.attempts-1)
	turn.outcome.Recovered = res.news.Recovered
	if e := res.refusal; e != nil {
		e.Attempts, e.Redirected = p.attempts, req.Response != nil
		turn.refused(e, p.room(req.Context()))
	} else if res.verdict >= health.Unclear {
		turn.suspected(res.diagnosis, p.room(req.Context()))
	}
	if turn.pacer != nil && (turn.pacer.Limited() || turn.outcome.Limits()) {
		turn.selectOnce(req)
	}
	return res
}

// CloseIdleConnections closes the idle connections of the base transport, if it can.
func (t *Transport) CloseIdleConnections() { closeIdleConnections(t.base) }
