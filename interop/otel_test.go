package interop_test

import (
	"errors"
	"maps"
	"net/http"
	"testing"

	"go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/interop"
)

func TestMetricsFollowTheHook(t *testing.T) {
	t.Parallel()
	reader := metric.NewManualReader()
	withMetrics, err := interop.WithMetrics(metric.NewMeterProvider(metric.WithReader(reader)).Meter("test"))
	if err != nil {
		t.Fatal(err)
	}
	c := politely.NewClient(withMetrics)
	url := serve(t, refuseFirst(http.StatusTooManyRequests, newMock(t, hourly(1))))

	get(t, c, url, 1) // refused, retried, and told the limit
	req, err := http.NewRequestWithContext(politely.ContextWithMaxWait(t.Context(), 0), http.MethodGet, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	if resp, err := c.Do(req); err == nil {
		resp.Body.Close()
		t.Fatal("a request went beyond the budget")
	} else if !errors.Is(err, politely.ErrRateLimited) {
		t.Fatal(err)
	}

	events, limit := collect(t, reader)
	// How often a wait is announced depends on the timing.
	delete(events, politely.EventWaiting)
	want := map[politely.EventKind]int64{
		politely.EventRefused: 1, politely.EventRetrying: 1, politely.EventLimitLearned: 1, politely.EventServed: 1,
		politely.EventGaveUp: 1,
	}
	if !maps.Equal(events, want) || limit != 1 {
		t.Errorf("got events %v and a limit of %d, want %v and 1", events, limit, want)
	}
}

// collect reads the recipe's two instruments.
func collect(t *testing.T, reader metric.Reader) (events map[politely.EventKind]int64, limit int64) {
	t.Helper()
	var all metricdata.ResourceMetrics
	if err := reader.Collect(t.Context(), &all); err != nil || len(all.ScopeMetrics) != 1 {
		t.Fatalf("collected %d scopes, with error %v", len(all.ScopeMetrics), err)
	}
	events = map[politely.EventKind]int64{}
	for _, m := range all.ScopeMetrics[0].Metrics {
		switch data := m.Data.(type) {
		case metricdata.Sum[int64]:
			for _, point := range data.DataPoints {
				kind, _ := point.Attributes.Value("kind")
				events[politely.EventKind(kind.AsString())] += point.Value
			}
		case metricdata.Gauge[int64]:
			limit = data.DataPoints[0].Value
		}
	}
	return events, limit
}
