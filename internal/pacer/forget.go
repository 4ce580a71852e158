package pacer

import (
	"cmp"
	"context"
	"errors"

	"github.com/politely-go/politely/internal/fleet"
)

// Forget has every pacer of an origin drop its pauses and what it has learned.
func (t *Table) Forget(ctx context.Context, origin string) (err error) {
	for _, p := range t.all() {
		if p.Origin == origin {
			err = errors.Join(err, p.forget(ctx))
		}
	}
	return err
}

// forget fails if a store does not have the change yet. It then gets it with the next request.
func (p *Pacer) forget(ctx context.Context) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.epoch, p.limitsCalls = p.epoch+1, nil
	p.queue.RecallAll()
	if p.replica == nil {
		p.state.Forget()
		p.pumpLocked()
		return ctx.Err()
	}
	c := &change{Change: fleet.Forget()}
	p.submitLocked(ctx, c)
	return cmp.Or(ctx.Err(), c.err)
}
