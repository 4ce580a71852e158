package politely

import (
	"context"
	"net/http"
	"time"

	"github.com/politely-go/politely/internal/pacer"
	"github.com/politely-go/politely/internal/queue"
	"github.com/politely-go/politely/internal/request"
)

// A Forecast says when a request could be sent; see [Transport.When].
type Forecast struct {
	// At is not after now if it could go at once.
	At time.Time
	// Stated is set if At rests on no guess, but on what the server has said and the limits that were
	// declared. Otherwise the request may go sooner, or later.
	Stated bool
	// Reason is why it would wait, and Budget what for. Both are zero if it could go at once. Of a
	// budget that has no row in [Transport.Budgets], little but the origin is filled in.
	Reason Reason
	Budget Budget
}

// When says when req could be sent, behind the requests that wait already. It spends, reserves and
// sends nothing, so others may yet take that turn. It leaves req's body unread and open.
//
// With a store it asks what the fleet has spent, which req's context can cut short. A request that
// [Transport.RoundTrip] would fail as invalid could go at once.
func (t *Transport) When(req *http.Request) Forecast {
	forecast := Forecast{At: time.Now(), Stated: true}
	if req == nil || t.invalid() != nil || t.loop.Unpaced {
		return forecast
	}
	_ = t.loop.Locate(req, func(r *request.Request, w *queue.Waiter, p *pacer.Pacer) {
		if r.Select(); t.robots != nil {
			t.robots.Recall(r)
		}
		if p.Metered() {
			r.Measure()
		}
		if f := p.Forecast(req.Context(), w); f.Cause != 0 {
			forecast = Forecast{At: time.Now().Add(f.Until), Stated: f.Sure, Reason: reasons[f.Cause], Budget: budgetIn(f, p.Origin)}
		}
	})
	return forecast
}

// budgetIn returns the budget that a forecast waits for.
func budgetIn(f pacer.Forecast, origin string) Budget {
	if f.Budget != nil {
		return exportBudget(*f.Budget)
	}
	return labelled(origin, f.Label)
}

// Forget drops an origin's pauses and all that was learned of its limits, and lets go the requests
// that those held. Use it when a quota was bought or a plan raised. Declared limits stay, with what has
// been spent of them.
//
// origin is as in a [Budget], or any URL of it. With a store, Forget clears that too, and fails if it
// cannot. Budgets that are kept apart by [WithKeyFunc] or by group are cleared there only for the keys
// that this transport has seen.
func (t *Transport) Forget(ctx context.Context, origin string) error {
	if err := t.invalid(); err != nil {
		return err
	}
	return t.loop.Forget(ctx, origin)
}
