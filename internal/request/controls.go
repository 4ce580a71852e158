package request

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/gate"
)

// Controls are the settings that a context gives its requests.
type Controls struct {
	// Err says which of them is invalid, if any.
	Err error
	// Priority is -1, 0 or 1; higher goes first.
	Priority int
	Class    string
	// Costs may name a unit more than once, and the first counts.
	Costs []gate.Cost
	// MaxWait replaces the transport's, if HasMaxWait is set.
	MaxWait    time.Duration
	HasMaxWait bool
	// Once forbids retries, and Harmless says that the server may act on the request twice.
	Once, Harmless bool
	// Errand marks a request of our own, whose failure loses the user nothing. Robots marks one
	// for a robots.txt.
	Errand, Robots bool
	// Dice, if not nil, draws the request's jitter, so that a simulation can be repeated.
	Dice *rand.Rand
}

// SetCost sets the cost in a unit.
func (c *Controls) SetCost(unit string, n int64) {
	c.Costs = slices.Concat([]gate.Cost{costOf(unit, n)}, c.Costs)
}

type controlsKey struct{}

var noControls Controls

// ControlsOf returns the settings in ctx, which must not be changed.
func ControlsOf(ctx context.Context) *Controls {
	if c, ok := ctx.Value(controlsKey{}).(*Controls); ok {
		return c
	}
	return &noControls
}

// WithControls returns ctx with a changed copy of its settings.
func WithControls(ctx context.Context, change func(*Controls)) context.Context {
	c := *ControlsOf(ctx)
	change(&c)
	return context.WithValue(ctx, controlsKey{}, &c)
}
