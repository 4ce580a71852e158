package mirror

import (
	"net/http"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/trouble"
)

// An Outcome is what became of a request. The zero value says that nothing is known of its fate.
type Outcome struct {
	// Request is the request that was answered or failed, or nil.
	Request *Request
	// Status is 0 if there was no response.
	Status int
	dialect.Reading
	// Refusal is set when the response is a refusal that waiting can cure.
	Refusal *dialect.Refusal
	// Failure is set for any other failure that may pass.
	Failure Failure
	// Jitter is added to the pause that either causes.
	Jitter time.Duration
	// Apart is set when other processes of the fleet are spending unseen. The answer then corrects
	// the budgets and may pause them, but what it seems to show of the server would outlast the outage.
	Apart bool

	// Cause is filled in by [State.Settle], for a refusal or a failure.
	Cause trouble.Cause
}

// A Failure is a server error or a lost connection. The zero value is none.
type Failure struct {
	Symptom trouble.Symptom
	// Wait is what the response asked for, or 0.
	Wait time.Duration
}

// Served reports whether the server took the request.
func (o *Outcome) Served() bool {
	return o.Request != nil && o.Status != 0 && o.Status < http.StatusInternalServerError && o.Refusal == nil && o.Failure.Symptom == 0
}

// plenty is a remainder that leaves time to tell budgets apart before one runs out.
const plenty = 1000

// Limits reports whether the outcome makes its origin [State.Limited].
func (o *Outcome) Limits() bool {
	for i := range o.Buckets {
		if b := &o.Buckets[i]; b.Remaining < max(plenty, b.Limit/2) {
			return true
		}
	}
	return o.Refusal != nil || o.Failure.Symptom != 0
}

// An answer is an outcome as it is being entered.
type answer struct {
	*Outcome
	*Ticket
	now instant.Time
	// cached is set when the response did not come from the server.
	cached bool
	// counted is set if it reported a budget's count. explained is set if one of those accounts for the
	// refusal, and proved if that one has also been seen in a success.
	counted, explained, proved bool
	// raced is set if that budget has served another request since its last refusal.
	raced bool
	// oversized is set if the request is larger than one of those.
	oversized bool
	// news are the budgets that are worth telling of.
	news []Status
}

// Settle enters what became of a request. It returns what is news, if anything.
func (s *State) Settle(t *Ticket, o *Outcome, now instant.Time) []Status {
	s.land(t)
	s.declared.Settle(t.debits, now)
	s.quotas.settle(t, o.Served(), now)
	a, r := answer{Outcome: o, Ticket: t, now: now}, o.Request
	if r != nil {
		// A selector may have been read only now, when the answer showed that it can matter.
		t.facets, a.cached, s.limited = r.Facets, s.reported.stale(o, t.sent, now), s.limited || o.Limits()
		t.prompt = r.Prompt
		if r.SelectorName != "" {
			s.selector = r.SelectorName
		}
		completeWindows(r, o.Buckets)
	}

	s.settleReported(&a)
	// A gateway's error tells nothing of the server.
	s.contacts.meet(t.contact, a.counted || !a.cached && (o.Served() || o.Refusal != nil), now)
	if a.oversized && !a.explained {
		o.Cause = trouble.Size // Any wait that it names is for this request alone.
	} else if r != nil && !a.cached {
		s.settleHidden(&a)
	}

	if s.declared.Untold() {
		s.declared.Told, a.news = true, append(a.news, Status{OneUse: true})
	}
	if len(a.news) > 0 && r != nil {
		s.declared.Yield(r.Plan, &r.Caller, s.coverage(r, now))
	}
	return s.describe(a.news)
}
