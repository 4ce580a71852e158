package test

import (
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/memstore"
)

func TestDeclaredLimitsOfOddSizes(t *testing.T) {
	const month = 30 * 24 * time.Hour

	// A timer for each period would be a billion timers.
	bubble(t, "a tiny period waits for the answer", func(t *testing.T) {
		s := serve(t, reply{after: 50 * time.Second})
		wantAllOK(t, fetchAtOnce(t.Context(), s.client(politely.WithLimits(politely.FixedWindow(5, 60))), thingsURL, 10))
		wantBetween(t, "the job's time", time.Since(s.start), 100*time.Second, 104*time.Second) // with first contact
	})

	bubble(t, "or for another process's", func(t *testing.T) {
		s, store := serve(t, reply{after: 5 * time.Second}), politely.WithStore(new(memstore.Store))
		limit := politely.WithLimits(politely.FixedWindow(1, time.Microsecond))
		first, second := launchMany(t.Context(), s.client(limit, store), 1), launchMany(t.Context(), s.client(limit, store), 1)
		wantAllOK(t, append(first(), second()...))
		wantBetween(t, "the job's time", time.Since(s.start), 10*time.Second, 11*time.Second)
	})

	bubble(t, "a bucket that takes a lifetime to fill gives its whole burst", func(t *testing.T) {
		client := serve(t, reply{}).client(politely.WithLimits(politely.TokenBucket(1, month, 1000)))
		fetchInTurn(t, client, 1000)
		fetch(t.Context(), client, thingsURL).wantLimited(t, 0)
	})
}

func TestDeclaredLimitInAnotherUnit(t *testing.T) {
	bubble(t, "counts the stated cost", func(t *testing.T) {
		client := serve(t, reply{}).client(politely.WithLimits(politely.FixedWindow(1000, 10*time.Second).In("tokens")))
		ctx := politely.ContextWithCost(t.Context(), "tokens", 400)
		for _, took := range []time.Duration{0, 0, 10 * time.Second} {
			fetch(ctx, client, thingsURL).wantOK(t, took)
		}
		budget := budgetsOf(client)[0]
		wantEqual(t, "the unit", budget.Unit, "tokens")
		wantEqual(t, "what remains", budget.Remaining, 600)
	})
}
