package politely

import (
	"net/http"
	"time"

	"github.com/politely-go/politely/internal/health"
	"github.com/politely-go/politely/internal/peek"
	"github.com/politely-go/politely/internal/resend"
)

// retry sends req in its turn until it succeeds, or may not be sent again.
func (t *Transport) retry(req *http.Request, turn *turn, p *progress, o *observer, open *openBodies) (*http.Response, error) {
	ctx := req.Context()
	host := hostOf(&t.health, req.URL)
	if err := turn.wait(ctx, host, p, o, nil); err != nil {
		return t.giveUp(req, result{err: err}, *p, o)
	}
	res := t.attempt(req, host, turn, p, o, open)
	if !res.failed() {
		return o.served(*p, res, turn)
	}

	schedule := newSchedule(t.maxRetries, !t.unpaced)
	for res.failed() {
		room := p.room(ctx)
		wait, sleep := schedule.next(res, p.attempts, room, host.patience())
		stop := t.obstacleTo(req, res, p.attempts)
		if stop == "" && (wait >= room || res.refusal.outlasts(room)) {
			stop = p.bound(ctx)
		}
		if res = res.because(stop); res.refusal != nil {
			o.result(EventRefused, *p, res, time.Time{})
		}
		// Pacing spaces out the retries of what may be a limit, and those of a flaky host mostly
		// succeed, so both can go on credit.
		onCredit := res.verdict != health.Fault && !t.unpaced
		if stop != "" || res.symptom != 0 && !onCredit && !host.spend() {
			return t.giveUp(req, res, *p, o)
		}
		o.result(EventRetrying, *p, res, time.Now().Add(wait))

		last := keep(res, t.passthrough)
		next, err := replay(req, sleep, p, open)
		if err == nil {
			err = turn.wait(ctx, host, p, o, last.onCrowd())
		}
		if err != nil {
			return t.giveUp(req, last.abandon(err), *p, o)
		}
		if onCredit && !last.dropped && !host.borrow() {
			// The host has had its time, and a whole queue of retries must not fall on it at once.
			turn.settle(ctx, result{}, o, *p)
			return t.giveUp(req, res, *p, o)
		}
		peek.Discard(res.resp)

		if res = t.attempt(next, host, turn, p, o, open); last.refusal != nil && signatureExpired(req, res) {
			peek.Discard(res.resp)
			e := last.refusal.because(staleSignature)
			e.Attempts = p.attempts
			return t.giveUp(req, result{refusal: e}, *p, o)
		}
	}
	return o.served(*p, res, turn)
}

// obstacleTo returns what forbids sending req again after res, time apart, or "".
func (c *config) obstacleTo(req *http.Request, res result, attempts int) obstacle {
	// The server has not acted on a request that it refused or never got, whatever its method.
	untouched := res.refusal != nil || res.symptom == health.Unreachable && res.verdict != health.Fault
	switch {
	case res.advice == doNotRetry:
		return serverForbids
	case res.advice != doRetry && res.refusal != nil && res.refusal.Permanent:
		return permanent
	case controlsOf(req.Context()).once:
		return sentOnce
	case attempts > c.maxRetries || retriedBelow(req.Context(), res):
		return noRetriesLeft
	case !resend.Rewindable(req):
		return noRewind
	case res.advice != doRetry && !untouched && !idempotent(req):
		return unsafeWrite
	case res.symptom != health.Unreachable && resend.SignatureOf(req) == resend.OneUse:
		return staleSignature
	}
	return ""
}

// idempotent reports whether it does no harm if the server acts on req twice.
func idempotent(req *http.Request) bool {
	return resend.Idempotent(req) || controlsOf(req.Context()).idempotent
}

// signatureExpired reports whether a retry was turned down for a signature that was good enough
// for the attempt before. The caller should hear of the refusal, and not think its key bad.
func signatureExpired(req *http.Request, retried result) bool {
	return retried.resp != nil && retried.resp.StatusCode == http.StatusUnauthorized && retried.refusal == nil &&
		resend.SignatureOf(req) != resend.Unsigned
}

// giveUp returns the last word on a request that did not succeed.
func (t *Transport) giveUp(req *http.Request, res result, p progress, o *observer) (*http.Response, error) {
	res.err = onHop(req, res.err)
	if !o.errand {
		p.counters.GaveUp.Add(1)
	}
	o.result(EventGaveUp, p, res, time.Time{})
	if res.refusal != nil && (!t.passthrough || res.resp == nil) {
		peek.Discard(res.resp)
		return nil, res.refusal
	}
	if res.refusal != nil {
		refusalNote{resp: res.resp, refusal: res.refusal}.attach()
	}
	if p.attempts > 1 {
		return markRetried(req.Context(), res)
	}
	return res.resp, res.err
}
