package politely

import (
	"errors"
	"net/http"
	"sync/atomic"

	"github.com/politely-go/politely/internal/attempt"
	"github.com/politely-go/politely/internal/errand"
	"github.com/politely-go/politely/internal/policy"
)

// A Transport is an [http.RoundTripper] that paces and retries requests. Make one with
// [NewTransport]. It is safe for concurrent use, needs no closing, and leaves no goroutine
// behind.
type Transport struct {
	config
	adoption *adoption      // set by Adopt
	robots   *errand.Robots // set by WithCrawlDelay
	advised  atomic.Bool
}

// assemble readies the loop, once all options are known.
func (t *Transport) assemble() {
	l := &t.loop
	l.Requests.Policies = policy.NewTable(t.limits, t.profiles)
	l.Requests.Shared, l.Requests.WholeSites = t.store != nil, t.agent != ""
	l.Pacers.Link = t.link()
	if len(t.hooks) > 0 {
		l.Observe = t.observe
	}
	if t.advice != nil {
		l.Before = append(l.Before, t.advise)
	}
	if t.agent != "" {
		t.robots = &errand.Robots{Loop: l, Agent: t.agent, Rule: crawlRule}
		l.Before = append(l.Before, t.robots.Prepare)
	}
	if len(t.profiles) > 0 {
		l.Before = append(l.Before, errand.Limits{Loop: l}.Prepare)
	}
}

// advise passes on the warning about the options, once. That is left to the first request, since
// a hook may use the transport, which the caller of NewTransport does not have yet.
func (t *Transport) advise(c *attempt.Call) error {
	if !t.advised.Swap(true) {
		c.Warn(t.advice)
	}
	return nil
}

// RoundTrip sends req once it fits its budgets, and again if it is refused or meets a
// transient failure. It does not change req, and always closes its body.
//
// It returns a [*RateLimitError] for a request that is refused for good, or that cannot be
// sent within its deadline or maximum wait. See the package's note on refusals.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	if err := t.invalid(); err != nil {
		if req.Body != nil {
			req.Body.Close()
		}
		return nil, err
	}
	if base, ok := t.loop.Base.(*defaultBase); ok && base.cameBack(req) {
		return base.RoundTrip(req)
	}
	if t.adoption != nil {
		return t.adoption.roundTrip(req)
	}
	resp, err := t.loop.Do(req)
	return resp, exportError(err)
}

var errNotMade = errors.New("politely: the Transport was not made by NewTransport")

// invalid returns why the transport cannot be used, if it cannot.
func (t *Transport) invalid() error {
	if t.loop.Base == nil {
		return errNotMade
	}
	return t.err
}

// CloseIdleConnections closes the idle connections of the base transport, if it can.
func (t *Transport) CloseIdleConnections() { closeIdleConnections(t.loop.Base) }
