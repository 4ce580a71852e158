package test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
)

// A division is a way in which a server tells its budgets apart.
type division struct {
	divide  func(*http.Request) string
	request func(ctx context.Context, part string, serial int) *http.Request
}

var divisions = map[string]division{
	"endpoint": {mock.ByPathSegment(0), func(ctx context.Context, part string, serial int) *http.Request {
		return newRequest(ctx, http.MethodGet, fmt.Sprintf("http://api.test/%s/%d", part, serial), nil)
	}},
	"path ID": {mock.ByPathSegment(1), func(ctx context.Context, part string, serial int) *http.Request {
		return newRequest(ctx, http.MethodGet, fmt.Sprintf("http://api.test/rooms/%x/posts/%d", part+"00", serial), nil)
	}},
	"JSON field": {mock.ByJSONField("model"), func(ctx context.Context, part string, _ int) *http.Request { return chat(ctx, part) }},
	"form field": {mock.ByFormField("chat_id"), func(ctx context.Context, part string, serial int) *http.Request {
		return newRequest(ctx, http.MethodPost, thingsURL, strings.NewReader(fmt.Sprintf("text=%d&chat_id=%s", serial, part)),
			"Content-Type: application/x-www-form-urlencoded")
	}},
	"credential": {func(r *http.Request) string { return r.Header.Get("X-Api-Key") }, func(ctx context.Context, part string, serial int) *http.Request {
		return newRequest(ctx, http.MethodGet, fmt.Sprint(thingsURL, "?page=", serial), nil, "X-Api-Key: "+part)
	}},
	"tenant": {func(r *http.Request) string { return r.Header.Get("X-Project") }, func(ctx context.Context, part string, _ int) *http.Request {
		return newRequest(ctx, http.MethodGet, thingsURL, nil, annsKey, "X-Project: "+part)
	}},
}

// Some budgets are spent many times over, and the rest never. The window outlasts the job, so a
// request fails unsent only on a budget that has no room for it.
func TestNoRequestFailsUnsentOnAnothersBudget(t *testing.T) {
	t.Parallel()
	for name, by := range divisions {
		for seed := range uint64(10 * *seeds) {
			random := rand.New(rand.NewPCG(seed, uint64(len(name))))
			d := mock.Dialect{Headers: []mock.Headers{mock.XRateLimit, mock.XRateLimitEpoch, mock.IETF10, mock.RetryAfterOnly}[random.IntN(4)]}
			rule := mock.Rule{Algorithm: algorithms[random.IntN(2)*4], N: 3 + random.IntN(20), Per: time.Hour, Scope: mock.PerIP, Divide: by.divide}
			parts, workers := 2+random.IntN(4), 1+random.IntN(4)
			bubble(t, fmt.Sprintf("%s seed %d %s %d parts of %d by %d", name, seed, d.Headers, parts, rule.N, workers), func(t *testing.T) {
				m := mustMock(t, mock.Generic(d, rule), mock.WithLatency(10*time.Millisecond, 100*time.Millisecond), mock.WithSeed(seed))
				c := over(m, politely.WithMaxWait(10*time.Second))
				var job []string
				for part := range parts {
					for range []int{3 * rule.N, 1 + random.IntN(rule.N)}[min(part, 1)] {
						job = append(job, word(part))
					}
				}
				random.Shuffle(len(job), func(i, j int) { job[i], job[j] = job[j], job[i] })

				var wg sync.WaitGroup
				for worker := range workers {
					wg.Go(func() {
						for i := worker; i < len(job); i += workers {
							o := do(c, by.request(t.Context(), job[i], i))
							if _, limited := errors.AsType[*politely.RateLimitError](o.err); o.err != nil && (!limited || job[i] != word(0)) {
								t.Errorf("request %d, of part %s: %v", i, job[i], o.err)
							}
						}
					})
				}
				wg.Wait()
				wantBetween(t, "refusals", m.Counts().Refused, 0, 2*workers+2)
			})
		}
	}
}
