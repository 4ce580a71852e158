package sdk_test

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
)

// A call makes one call of an SDK, which draws on the budget of a part.
type call func(ctx context.Context, part string) error

// A vendor is an SDK, and a model of its API.
type vendor struct {
	// api returns a server that divides its budgets, and speaks of them, as the vendor's does.
	api func(charge func(part string) standing) http.Handler
	// parts are two of what it divides them by.
	parts [2]string
	// silent is set if it reports no budget until it refuses.
	silent bool

	// recipe is the SDK as the recipe sets it up. naive has only its transport wrapped.
	recipe, naive func(t *testing.T, base http.RoundTripper) call
	// cold is the recipe without the call that the SDK makes as it starts, if it makes one.
	cold func(t *testing.T, base http.RoundTripper) call
	// multiplies and timesOut are what goes wrong with naive.
	multiplies, timesOut bool
	// waitsItself is set if the SDK sleeps on a spent budget before it calls the transport.
	waitsItself bool
	// isRefusal reports whether err is the SDK's own error for a refusal.
	isRefusal func(err error) bool
}

var vendors = map[string]vendor{
	"OpenAI": openAIVendor, "Anthropic": anthropicVendor, "Slack": slackVendor, "Discord": discordVendor, "Telegram": telegramVendor,
}

// eachVendor runs a test for each vendor, in virtual time.
func eachVendor(t *testing.T, test func(*testing.T, vendor)) {
	for name, v := range vendors {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, v) }) })
	}
}

// work makes n calls on each part, the parts side by side.
func work(t *testing.T, send call, n int, parts ...string) {
	var wg sync.WaitGroup
	for _, part := range parts {
		wg.Go(func() {
			for range n {
				if err := send(t.Context(), part); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
}

func TestJobFinishesOnLoopback(t *testing.T) {
	for name, v := range vendors {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := newMeter(t, 4, 2*time.Second)
			work(t, v.recipe(t, onLoopback(t, v.api(m.charge))), 6, v.parts[:]...)
			allowed := 0
			if v.silent {
				allowed = len(v.parts)
			}
			if got := m.Counts(); got.Accepted != 12 || got.Refused > allowed {
				t.Errorf("the API counted %+v, want 12 accepted and at most %d refused", got, allowed)
			}
		})
	}
}

func TestRetriesAreNotMultiplied(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		if v.cold != nil {
			v.recipe = v.cold // Once a host has served, the probes of its pause come on top of the retries.
		}
		var attempts atomic.Int32
		base := inMemory(t, v.api(func(string) standing {
			attempts.Add(1)
			return standing{limit: "5", remaining: "0", reset: time.Second, refused: true}
		}))
		if err := v.recipe(t, base)(t.Context(), v.parts[0]); !v.isRefusal(err) || attempts.Load() != 4 {
			t.Errorf("after %d attempts the call returned %v, want 4 and the SDK's error for a refusal", attempts.Load(), err)
		}
		if attempts.Store(0); v.multiplies {
			if err := v.naive(t, base)(t.Context(), v.parts[0]); err == nil || attempts.Load() != 12 {
				t.Errorf("without the recipe, %d attempts ended in %v, want 12 and an error", attempts.Load(), err)
			}
		}
	})
}

func TestWaitOutlastsTheSDKsTimeout(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		m := newMeter(t, 1, time.Hour)
		base := inMemory(t, v.api(m.charge))
		m.charge(v.parts[0]) // Another program has spent the budget.
		if v.timesOut {
			if err := v.naive(t, base)(t.Context(), v.parts[0]); !errors.Is(err, politely.ErrRateLimited) {
				t.Errorf("without the recipe the call returned %v, want it to lack the time", err)
			}
		}
		must(t, v.recipe(t, base)(t.Context(), v.parts[0]))
	})
}

func TestCallThatIsNotSentHasOurError(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		m := newMeter(t, 1, time.Hour)
		send := v.recipe(t, inMemory(t, v.api(m.charge)))
		m.charge(v.parts[0])
		ctx := politely.ContextWithMaxWait(t.Context(), time.Minute)
		if err := send(ctx, v.parts[0]); !v.isRefusal(err) {
			t.Errorf("the refused call returned %v, want the SDK's error", err)
		}
		if v.waitsItself {
			return
		}
		if err := send(ctx, v.parts[0]); !errors.Is(err, politely.ErrRateLimited) || m.Counts().Refused != 1 {
			t.Errorf("the next returned %v after %d refusals in all, want our error and 1", err, m.Counts().Refused)
		}
	})
}

func TestStalledCallEnds(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		over := make(chan struct{})
		defer close(over)
		start := time.Now()
		err := v.recipe(t, inMemory(t, v.api(func(string) standing {
			<-over
			return standing{}
		})))(t.Context(), v.parts[0])
		if took := time.Since(start); !errors.Is(err, context.DeadlineExceeded) || took > 10*time.Minute {
			t.Errorf("after %v the call returned %v, want a timeout", took, err)
		}
	})
}
