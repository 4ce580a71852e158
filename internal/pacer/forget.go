package pacer

import (
	"context"
	"errors"

	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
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

func (p *Pacer) forget(ctx context.Context) error {
	p.Update(ctx, func(s *mirror.State, _ instant.Time) {
		s.Forget()
		p.epoch, p.limitsCalls = p.epoch+1, nil
		p.queue.RecallAll()
	})
	return ctx.Err()
}
