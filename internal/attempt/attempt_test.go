package attempt

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/policy"
)

// A script is a server that answers with its statuses in turn, and asks for 5 s with each.
type script []int

func (s *script) RoundTrip(r *http.Request) (*http.Response, error) {
	resp := &http.Response{StatusCode: (*s)[0], Header: http.Header{"Retry-After": {"5"}}, Body: http.NoBody, Request: r}
	*s = (*s)[1:]
	return resp, nil
}

func TestLoop(t *testing.T) {
	for name, c := range map[string]struct {
		method   string
		server   script
		maxWait  time.Duration
		events   []Kind
		obstacle Obstacle
	}{
		"served at once":     {http.MethodGet, script{200}, 0, nil, ""},
		"refused, served":    {http.MethodPost, script{429, 200}, time.Hour, []Kind{Refused, Retrying, Served}, ""},
		"refused for good":   {http.MethodGet, script{429, 429}, time.Hour, []Kind{Refused, Retrying, Refused, GaveUp}, noRetriesLeft},
		"with no time":       {http.MethodGet, script{429}, time.Second, []Kind{Refused, GaveUp}, pastMaxWait},
		"a write that fails": {http.MethodPost, script{502}, time.Hour, []Kind{GaveUp}, ""},
	} {
		synctest.Test(t, func(t *testing.T) {
			var events []Kind
			l := &Loop{Base: &c.server, MaxRetries: 1, MaxWait: c.maxWait}
			l.Requests.Policies = policy.NewTable(nil, nil)
			l.Observe = func(_ context.Context, e Event) {
				if e.Kind != Waiting && e.Kind != Learned {
					events = append(events, e.Kind)
				}
			}
			_, err := l.Do(httptest.NewRequestWithContext(t.Context(), c.method, "http://api.test/", http.NoBody)) //nolint:bodyclose // There is none.
			var obstacle Obstacle
			if e, ok := errors.AsType[*LimitError](err); ok {
				obstacle = e.Obstacle
			}
			if !slices.Equal(events, c.events) || obstacle != c.obstacle || len(c.server) > 0 {
				t.Errorf("%s: got the events %v and the obstacle %q, with %d answers unasked for", name, events, obstacle, len(c.server))
			}
		})
	}
}

func TestOriginsPastTheCapShareCounters(t *testing.T) {
	var s Stats
	for i := range 2 * (MaxCounted + 10) {
		s.Of(digest.ID(i/2*MaxCounted), strconv.Itoa(i/2)).Requests.Add(1)
	}
	all := slices.Collect(s.All())
	if last := all[len(all)-1]; len(all) != MaxCounted+1 || all[0].Requests.Load() != 2 || last.Origin != "" || last.Requests.Load() != 20 {
		t.Errorf("got %d rows, of which the last is %q with %d requests", len(all), last.Origin, last.Requests.Load())
	}
}
