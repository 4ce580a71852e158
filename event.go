package politely

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/pacer"
)

// An Event tells a hook what the transport is doing; see [WithHook]. Fields that do not apply
// to its Kind are zero. Of the request it has only the origin, method and class, since the
// rest may hold a key.
type Event struct {
	Kind EventKind
	// Origin is the scheme and host, such as "https://api.example.com".
	Origin        string
	Method, Class string
	// Attempts is how many times the request has been sent, and Waited how long it has waited.
	Attempts int
	Waited   time.Duration

	// Reason is why the request waits.
	Reason Reason
	// Until is the earliest that the wait can end, or zero if that depends on other requests.
	Until time.Time
	// Budget is the one that was learned, or that the request waits for. Of the latter, only
	// the origin, name, unit and limit are filled in.
	Budget Budget

	// StatusCode is that of the latest response, and Err the refusal or failure, if any.
	StatusCode int
	Err        error
}

// An EventKind says what happened. Later releases may add kinds.
type EventKind string

// The kinds of event.
const (
	// EventWaiting comes when a request starts to wait for its turn. It comes again if the
	// wait grows much longer, has gone on for five seconds when it seemed short, or is a guess
	// that has gone on for five seconds past Until.
	EventWaiting EventKind = "waiting"
	// EventRefused comes for each refusal. Err is a [*RateLimitError].
	EventRefused EventKind = "refused"
	// EventRetrying comes before the wait for a retry.
	EventRetrying EventKind = "retrying"
	// EventServed comes when a request that waited or was retried has its answer, of whatever status.
	// Under a cap on requests in flight, that is at the end of the body.
	EventServed EventKind = "served"
	// EventLimitLearned comes when a limit is first reported or measured, or has changed.
	EventLimitLearned EventKind = "limit_learned"
	// EventGaveUp comes when a request that waited, was refused or failed transiently will not
	// be sent again.
	EventGaveUp EventKind = "gave_up"
	// EventWarning comes once for something that looks like a mistake in the client's setup. Err
	// says what to change.
	EventWarning EventKind = "warning"
	// EventStoreFailed comes when the store stops answering, or holds a value from a newer
	// release. This and the next two concern no request, and have the background context.
	EventStoreFailed EventKind = "store_failed"
	// EventStoreRecovered comes when the process has rejoined its fleet.
	EventStoreRecovered EventKind = "store_recovered"
	// EventStoreRebuilt comes when a corrupt value has been written anew.
	EventStoreRebuilt EventKind = "store_rebuilt"
)

// A Reason says why a request waits. Later releases may add reasons.
type Reason string

// The reasons.
const (
	ReasonSpent        Reason = "budget spent"
	ReasonPaused       Reason = "paused after a refusal"
	ReasonConcurrency  Reason = "too many requests in flight"
	ReasonFirstContact Reason = "first request unanswered"
	ReasonSpacing      Reason = "spacing requests out"
)

var reasons = [...]Reason{
	gate.Spent: ReasonSpent, gate.Paused: ReasonPaused, gate.Crowded: ReasonConcurrency,
	gate.Contact: ReasonFirstContact, gate.Spaced: ReasonSpacing,
}

func (t *Transport) emit(ctx context.Context, e Event) {
	for _, hook := range t.hooks {
		hook(ctx, e)
	}
}

// advise passes on the warning about the options, once. That is left to the first request, since
// a hook may use the transport, which the caller of NewTransport does not have yet.
func (t *Transport) advise(o *observer) {
	if advice := t.advice.Load(); advice != nil && t.advice.CompareAndSwap(advice, nil) {
		o.warn(*advice)
	}
}

// An observer tells the hooks what becomes of one request.
type observer struct {
	hooks []func(context.Context, Event)
	req   *http.Request
	class string
	key   func(*http.Request) string
	// errand is set for a request of our own, whose failure loses the user nothing.
	errand bool
}

func (o *observer) event(kind EventKind, p progress) Event {
	return Event{
		Kind: kind, Origin: origin(o.req.URL), Method: cmp.Or(o.req.Method, http.MethodGet), Class: o.class,
		Attempts: p.attempts, Waited: p.waited,
	}
}

func (o *observer) emit(e Event) {
	for _, hook := range o.hooks {
		hook(o.req.Context(), e)
	}
}

func (o *observer) waiting(p progress, budgetOrigin string, d pacer.Delay) {
	e := o.event(EventWaiting, p)
	e.Reason = reasons[d.Cause]
	e.Budget = Budget{Origin: budgetOrigin, Bucket: Bucket{Name: d.Name, Unit: d.Unit, Limit: d.Limit, Remaining: -1}}
	if d.Wait > 0 {
		e.Until = time.Now().Add(d.Wait)
	}
	o.emit(e)
}

func (o *observer) warn(advice error) {
	e := o.event(EventWarning, progress{})
	e.Err = advice
	o.emit(e)
}

func (o *observer) learned(p progress, news []pacer.Status) {
	if len(o.hooks) == 0 {
		return
	}
	for _, st := range news {
		if st.OneUse {
			o.warn(errOneUse)
			continue
		}
		e := o.event(EventLimitLearned, p)
		e.Budget = exportBudget(st)
		o.emit(e)
	}
}

func (o *observer) result(kind EventKind, p progress, res result, until time.Time) {
	if len(o.hooks) == 0 || kind == EventGaveUp && o.errand {
		return
	}
	e := o.event(kind, p)
	e.Until, e.Err = until, redactor{o.req, o.key}.shown(res.err)
	if res.resp != nil {
		e.StatusCode = res.resp.StatusCode
	}
	if res.refusal != nil {
		e.Err, e.StatusCode = res.refusal, res.refusal.StatusCode
	}
	o.emit(e)
}

// served returns a result that calls for no retry, and tells of it if it took a wait or a retry.
func (o *observer) served(p progress, res result, turn *turn) (*http.Response, error) {
	switch {
	case res.resp == nil || len(o.hooks) == 0 || !p.held && p.attempts == 1:
	case turn.waiter.Ticket.Slot:
		later := *o // A hook that sends a request may need the slot.
		afterBody(res.resp, func() { later.result(EventServed, p, res, time.Time{}) })
	default:
		o.result(EventServed, p, res, time.Time{})
	}
	return res.resp, res.err
}
