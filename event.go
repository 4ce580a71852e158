package politely

import (
	"context"
	"time"

	"github.com/politely-go/politely/internal/attempt"
	"github.com/politely-go/politely/internal/gate"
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
	gate.Contact: ReasonFirstContact, gate.Starting: ReasonFirstContact, gate.Spaced: ReasonSpacing,
}

func (t *Transport) emit(ctx context.Context, e Event) {
	for _, hook := range t.hooks {
		hook(ctx, e)
	}
}

var kinds = [...]EventKind{
	attempt.Waiting: EventWaiting, attempt.Refused: EventRefused, attempt.Retrying: EventRetrying, attempt.Served: EventServed,
	attempt.Learned: EventLimitLearned, attempt.GaveUp: EventGaveUp, attempt.Warning: EventWarning,
}

// observe tells the hooks of what happened to a request.
func (t *Transport) observe(ctx context.Context, a attempt.Event) {
	e := Event{
		Kind: kinds[a.Kind], Origin: a.Origin, Method: a.Method, Class: a.Class, Attempts: a.Attempts, Waited: a.Waited,
		Reason: reasons[a.Delay.Cause], Until: a.Until, StatusCode: a.Status, Err: exportError(a.Err),
	}
	switch e.Kind {
	case EventWaiting:
		e.Budget = labelled(a.Site, a.Delay.Label)
	case EventLimitLearned:
		e.Budget = exportBudget(a.Budget)
	}
	t.emit(ctx, e)
}
