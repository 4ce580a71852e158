package attempt

import (
	"errors"
	"net/http"
	"time"

	"github.com/politely-go/politely/internal/pacer"
	"github.com/politely-go/politely/internal/request"
)

// A Kind says what happened to a request.
type Kind uint8

// The kinds, each of which the root package describes.
const (
	Waiting Kind = iota
	Refused
	Retrying
	Served
	Learned
	GaveUp
	Warning
)

// An Event tells what becomes of a request. It holds none of its secrets.
type Event struct {
	Kind                  Kind
	Origin, Method, Class string
	// Site names the origin, or the set of hosts that it is in.
	Site     string
	Attempts int
	Waited   time.Duration
	// Delay is why it is Waiting, and Until the earliest that a wait can end, if that is known.
	Delay pacer.Delay
	Until time.Time
	// Budget is the one that was Learned.
	Budget pacer.Status
	Status int
	Err    error
}

func (c *Call) event(kind Kind) Event {
	return Event{
		Kind: kind, Origin: request.Origin(c.HTTP.URL), Method: c.Method(), Class: c.Class, Site: c.Budgets.Origin,
		Attempts: c.attempts, Waited: c.Waited,
	}
}

// Emit passes an event on to the request's observer, if it has one.
func (c *Call) Emit(e Event) {
	if c.watch.Observe != nil {
		c.watch.Observe(c.Context(), e)
	}
}

// Warn tells of something that looks like a mistake in the client's setup.
func (c *Call) Warn(advice error) {
	e := c.event(Warning)
	e.Attempts, e.Waited, e.Err = 0, 0, advice
	c.Emit(e)
}

// tellWaiting tells of a wait, which has gone on for a time that is not yet counted.
func (c *Call) tellWaiting(d pacer.Delay, elapsed time.Duration) {
	if c.held = true; c.watch.Observe == nil {
		return
	}
	e := c.event(Waiting)
	if e.Delay, e.Waited = d, e.Waited+elapsed; d.Wait > 0 {
		e.Until = time.Now().Add(d.Wait)
	}
	c.Emit(e)
}

var errOneUse = errors.New("politely: each request has a new credential, so they are paced as one caller; WithKeyFunc says whose they are")

func (c *Call) tellLearned(news []pacer.Status) {
	if c.watch.Observe == nil {
		return
	}
	for _, st := range news {
		if st.OneUse {
			c.Warn(errOneUse)
			continue
		}
		e := c.event(Learned)
		e.Budget = st
		c.Emit(e)
	}
}

// tell tells of an attempt's result.
func (c *Call) tell(kind Kind, res *result, until time.Time) {
	if c.watch.Observe == nil {
		return
	}
	e := c.event(kind)
	e.Until, e.Status = until, statusOf(res.resp)
	switch _, held := res.err.(*LimitError); { //nolint:errorlint // A wrapper's text may have a key.
	case res.refusal != nil:
		e.Err, e.Status = res.refusal, res.refusal.Status
	case held || res.err == nil:
		e.Err = res.err
	default:
		e.Err = &redactedError{Printable(c.Secrets().Replace(res.err.Error())), res.err}
	}
	c.Emit(e)
}

func statusOf(resp *http.Response) int {
	if resp == nil {
		return 0
	}
	return resp.StatusCode
}

// A redactedError is another transport's error, as events show it.
type redactedError struct {
	text string
	err  error
}

func (e *redactedError) Error() string { return e.text }
func (e *redactedError) Unwrap() error { return e.err }
