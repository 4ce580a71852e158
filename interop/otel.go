package interop

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/politely-go/politely"
)

// WithMetrics returns an option that counts events, and records each limit that is learned.
func WithMetrics(meter metric.Meter) (politely.Option, error) {
	events, eventsErr := meter.Int64Counter("politely.events", metric.WithUnit("{event}"))
	limits, limitsErr := meter.Int64Gauge("politely.limit")
	if err := errors.Join(eventsErr, limitsErr); err != nil {
		return nil, err
	}
	return politely.WithHook(func(ctx context.Context, e politely.Event) {
		origin := attribute.String("origin", e.Origin)
		events.Add(ctx, 1, metric.WithAttributes(origin, attribute.String("kind", string(e.Kind))))
		if e.Kind == politely.EventLimitLearned {
			limits.Record(ctx, e.Budget.Limit, metric.WithAttributes(origin,
				attribute.String("budget", e.Budget.Name), attribute.String("unit", e.Budget.Unit)))
		}
	}), nil
}
