package cost

import (
	"math"
	"testing"
	"time"

	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/llm"
)

const (
	epoch = instant.Time(1e18)
	limit = 100_000
)

var unstated = gate.Demand{Cost: 1, Weight: 1}

// spend makes calls one after another in a window that lasts, and returns what is left and when.
func spend(b *Book, pay tariff, calls int) (left float64, now instant.Time) {
	left, now = limit, epoch
	for i := range calls {
		in, out := 300+900*(i%4), 50+40*(i%3)
		arrival, total := pay(size{in: float64(in), out: float64(out), most: 2000})
		c := b.Open(&llm.Prompt{Text: 4 * in, MaxOutput: 2000}, 0, now)
		now = now.Add(time.Second)
		b.Hear(c, Reading{Limit: limit, Remaining: int64(left - arrival), Reset: time.Minute - now.Sub(epoch)}, now)
		b.Close(c, &llm.Usage{Input: int64(in), Output: int64(out), Known: true}, now)
		left, now = left-total, now.Add(time.Second)
	}
	return left, now
}

func TestEachTariffIsLearned(t *testing.T) {
	for i, pay := range tariffs {
		var b Book
		left, now := spend(&b, pay, 12)
		best := candidates[b.best]
		if got := b.replay(best, b.anchor(best.late, now), now).level; math.Abs(got-left) > 1 || b.best/(len(candidates)/len(tariffs)) != i {
			t.Errorf("tariff %d: candidate %d has %v left, want %v", i, b.best, got, left)
		}
	}
}

func TestCallWaitsOnlyIfItDoesNotFit(t *testing.T) {
	var b Book
	left, now := spend(&b, tariffs[0], 20)
	if h := b.Hold(&llm.Prompt{Text: int(left), MaxOutput: 100}, &unstated, now); !h.Open() {
		t.Errorf("a quarter of what is left got %+v", h)
	}
	h := b.Hold(&llm.Prompt{Text: 5 * int(left), MaxOutput: 100}, &unstated, now)
	if h.Wake != epoch.Add(time.Minute) || h.Sure != 0 {
		t.Errorf("more than is left got %+v, want a guess that ends at the reset", h)
	}
	if h := b.Hold(&llm.Prompt{Text: 8 * limit}, &unstated, now); !h.Open() {
		t.Errorf("what can never fit got %+v", h)
	}
}

func TestCallsInFlightCountUntilCancelled(t *testing.T) {
	var b Book
	left, now := spend(&b, tariffs[0], 20)
	p := &llm.Prompt{Text: 3 * int(left), MaxOutput: 100}
	c := b.Open(p, 0, now)
	if b.Hold(p, &unstated, now).Open() {
		t.Error("two calls fit where there is room for one")
	}
	if b.Cancel(c); !b.Hold(p, &unstated, now).Open() {
		t.Error("a call that never counted holds the next")
	}
}

func TestGaugeTellsFrameTextAndAttachments(t *testing.T) {
	var g gauge
	for i := range 20 {
		text := 40 + 4000*(i%2)
		g.learn(&llm.Prompt{Text: text}, &llm.Usage{Input: int64(30 + text/5), Output: 100})
	}
	g.learn(&llm.Prompt{Text: 50, Attachments: 2}, &llm.Usage{Input: 40 + 2*700, Output: 100})
	got := g.estimate(&llm.Prompt{Text: 50_000, Attachments: 1, MaxOutput: 4000})
	if math.Abs(got.in-10_730) > 10 || got.out < 100 || got.out > 120 {
		t.Errorf("got %+v", got)
	}
	if got := g.estimate(&llm.Prompt{Text: 500, NoOutput: true}); got.out != 0 || got.most != 0 {
		t.Errorf("an embedding got %+v", got)
	}
}

func TestBookIsBounded(t *testing.T) {
	var b Book
	if spend(&b, tariffs[len(tariffs)-1], 3*maxCalls); len(b.calls) > maxCalls || len(b.payments) > 2*maxCalls {
		t.Errorf("it keeps %d calls and %d payments", len(b.calls), len(b.payments))
	}
}
