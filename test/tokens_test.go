package test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/memstore"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/mock"
)

// prompt returns a chat call of about so many tokens, whose text starts with a serial number.
func prompt(ctx context.Context, serial, tokens, most int, stream bool) *http.Request {
	body := fmt.Sprintf(`{"model":"m","max_tokens":%d,"stream":%t,"stream_options":{"include_usage":true},"messages":[{"role":"user","content":"%d %s"}]}`,
		most, stream, serial, strings.Repeat("abc ", tokens))
	return newRequest(ctx, http.MethodPost, "http://api.test/v1/chat/completions", strings.NewReader(body), annsKey, "Content-Type: application/json")
}

func model(t *testing.T, l mock.LLM, limits ...mock.Limit) *mock.Mock {
	t.Helper()
	opts := []mock.Option{mock.WithLatency(20*time.Millisecond, 80*time.Millisecond)}
	for _, limit := range limits {
		opts = append(opts, mock.WithLimit(limit))
	}
	return mustMock(t, mock.OpenAI(l), opts...)
}

func tokens(n int) mock.Limit { return mock.Limit{Name: "tokens", N: n} }

func TestBookedTokensComeBack(t *testing.T) {
	t.Parallel()
	job := func(ctx context.Context, workers int) sim.Job {
		return sim.Job{Requests: 200, Workers: workers, Request: func(i int) *http.Request { return prompt(ctx, i, 200, 3800, false) }}
	}
	for _, atEnd := range []bool{false, true} {
		refunding := func(t *testing.T) *mock.Mock {
			t.Helper()
			return model(t, mock.LLM{Tariff: mock.Refunded, Output: 180, Speed: 40, ReportAtEnd: atEnd}, tokens(16_000))
		}
		var plain time.Duration
		bubble(t, "three plain workers", func(t *testing.T) { plain = whole(job(t.Context(), 3))(t, retrying(refunding(t))) })
		for name, ctx := range map[string]context.Context{
			"estimated": t.Context(), "stated": politely.ContextWithCost(t.Context(), "tokens", 4000),
		} {
			bubble(t, fmt.Sprint(name, ", reported at the end: ", atEnd), func(t *testing.T) {
				m := refunding(t)
				took := whole(job(context.WithoutCancel(ctx), 16))(t, over(sim.InOrder(m)))
				t.Logf("%v beside %v, with %d refusals", took, plain, m.Counts().Refused)
				wantBetween(t, "the job's time", took, 0, plain*13/10)
				wantBetween(t, "refusals", m.Counts().Refused, 0, 4)
			})
		}
	}
}

func TestLargePromptsAmongSmallOnes(t *testing.T) {
	// beside sends one call while small ones keep the budget spent, and returns the slowest of those too.
	beside := func(t *testing.T, m *mock.Mock, large int) (o outcome, slowest time.Duration) {
		t.Helper()
		client := over(m)
		var (
			mu   sync.Mutex
			done bool
			jobs sync.WaitGroup
		)
		for range 8 {
			jobs.Go(func() {
				for i, stop := 0, false; !stop; i++ {
					took := do(client, prompt(t.Context(), i, 200, 50, false)).want(t, http.StatusOK).took
					mu.Lock()
					stop, slowest = done || i > 1000, max(slowest, took)
					mu.Unlock()
				}
			})
		}
		time.Sleep(2 * time.Minute)
		o = do(client, prompt(t.Context(), 0, large, 50, false))
		time.Sleep(time.Minute)
		mu.Lock()
		done = true
		mu.Unlock()
		jobs.Wait()
		return o, slowest
	}

	bubble(t, "are not starved", func(t *testing.T) {
		o, _ := beside(t, model(t, mock.LLM{Speed: 50}, tokens(30_000)), 20_000)
		o.want(t, http.StatusOK).wantTook(t, 0, 75*time.Second) // The budget fills in a minute.
	})

	bubble(t, "hold nobody if they can never fit, and are sent once", func(t *testing.T) {
		m := model(t, mock.LLM{Speed: 50}, tokens(30_000))
		o, slowest := beside(t, m, 50_000)
		e := o.wantTook(t, 0, 10*time.Second).limited(t, http.StatusTooManyRequests)
		wantEqual(t, "attempts", e.Attempts, 1)
		wantBetween(t, "the slowest small call", slowest, 0, 10*time.Second)
	})

	bubble(t, "are sent once though the refusal does not say why", func(t *testing.T) {
		spare := func(remaining string) http.Header {
			return headers("X-Ratelimit-Limit-Tokens: 1000", "X-Ratelimit-Remaining-Tokens: "+remaining, "Retry-After: 30")
		}
		client := serve(t, reply{status: http.StatusTooManyRequests, header: spare("1000")}, reply{header: spare("900")}).client()
		wantEqual(t, "attempts", do(client, prompt(t.Context(), 0, 5000, 50, false)).limited(t, http.StatusTooManyRequests).Attempts, 1)
		do(client, prompt(t.Context(), 1, 10, 50, false)).wantOK(t, 0)
	})

	bubble(t, "are not failed by an estimate", func(t *testing.T) {
		// This model packs far more text into a token than most.
		client := over(model(t, mock.LLM{Tokenize: func(text string) int { return len(text) / 40 }}, tokens(3000)), politely.WithMaxWait(0))
		for i := range 3 {
			do(client, prompt(t.Context(), i, 8000, 10, false)).want(t, http.StatusOK)
		}
	})
}

func TestCallThatFitsIsNotTakenForTooLarge(t *testing.T) {
	bubble(t, "by another budget that is full", func(t *testing.T) {
		m := model(t, mock.LLM{Tariff: mock.AsProduced}, tokens(mock.Unlimited), mock.Limit{Name: "input-tokens", N: 30_000}, mock.Limit{Name: "output-tokens", N: 8000})
		do(m.Client(), prompt(t.Context(), 0, 28_000, 10, false)).want(t, http.StatusOK)
		do(over(m), prompt(t.Context(), 1, 6000, 1000, false)).want(t, http.StatusOK)
	})
}

func TestJobsThatShowLittleOfTheirTariff(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		most          int
		stream, usage bool
		limit         time.Duration
	}{
		"a cap of over half the budget":           {most: 16_000, usage: true, limit: 8 * time.Minute},
		"a cap of over half the budget, streamed": {most: 16_000, stream: true, usage: true, limit: 8 * time.Minute},
		"streams without usage":                   {most: 4000, stream: true, limit: 4 * time.Minute},
	} {
		for _, workers := range []int{2, 12} {
			bubble(t, fmt.Sprint(name, ", ", workers, " workers"), func(t *testing.T) {
				m := model(t, mock.LLM{Tariff: mock.Refunded, Speed: 100}, tokens(30_000))
				took := whole(sim.Job{Requests: 150, Workers: workers, Request: func(i int) *http.Request {
					req := prompt(t.Context(), i, 500, c.most, c.stream)
					if c.usage {
						return req
					}
					body, _ := io.ReadAll(req.Body)
					return newRequest(t.Context(), req.Method, req.URL.String(), strings.NewReader(strings.Replace(string(body), "true}", "false}", 1)), annsKey)
				}})(t, over(sim.InOrder(m)))
				wantBetween(t, "the job's time", took, 0, c.limit)
				wantBetween(t, "refusals", m.Counts().Refused, 0, 4)
			})
		}
	}
}

func TestBudgetOfOutputIsKept(t *testing.T) {
	t.Parallel()
	for _, tariff := range []mock.Tariff{mock.AsProduced, mock.Refunded} {
		for _, stream := range []bool{false, true} {
			bubble(t, fmt.Sprint(tariff, ", streamed: ", stream), func(t *testing.T) {
				m := model(t, mock.LLM{Tariff: tariff, Speed: 100}, tokens(mock.Unlimited), mock.Limit{Name: "output-tokens", N: 8000})
				took := whole(sim.Job{Requests: 400, Workers: 32, Request: func(i int) *http.Request { return prompt(t.Context(), i, 300, 1000, stream) }})(t, over(sim.InOrder(m)))
				wantBetween(t, "refusals", m.Counts().Refused, 0, 6)
				wantBetween(t, "the job's time", took, 0, 13*time.Minute)
			})
		}
	}
}

func TestFleetPacesByPrompts(t *testing.T) {
	t.Parallel()
	for _, tariff := range []mock.Tariff{mock.Booked, mock.Refunded, mock.AsProduced} {
		job := sim.Job{Requests: 1000, Workers: 16, Request: func(i int) *http.Request {
			return prompt(context.Background(), i, 30+i*i%17*180, 1000, i%2 == 0)
		}}
		var alone time.Duration
		bubble(t, string(tariff)+" in one process", func(t *testing.T) {
			alone = whole(job)(t, over(model(t, mock.LLM{Tariff: tariff, Speed: 100}, tokens(60_000))))
		})
		bubble(t, string(tariff)+" in four", func(t *testing.T) {
			m, store := model(t, mock.LLM{Tariff: tariff, Speed: 100}, tokens(60_000)), new(memstore.Store)
			processes := make(chan http.RoundTripper, 4)
			for range cap(processes) {
				processes <- over(m, politely.WithStore(store)).Transport
			}
			took := whole(job)(t, &http.Client{Transport: roundTripFunc(func(r *http.Request) (*http.Response, error) {
				next := <-processes
				processes <- next
				return next.RoundTrip(r)
			})})
			t.Logf("%v beside %v, with %d refusals", took, alone, m.Counts().Refused)
			wantBetween(t, "refusals", m.Counts().Refused, 0, job.Requests/100)
			wantBetween(t, "the job's time", took, 0, alone*11/10)
			time.Sleep(2 * time.Second) // An update of the store may be under way.
		})
	}
}

func TestOverloadInAStreamHoldsLaterCalls(t *testing.T) {
	bubble(t, "and the stream is passed on", func(t *testing.T) {
		const overload = "event: error\ndata: {\"type\":\"error\",\"error\":{\"type\":\"overloaded_error\",\"message\":\"Overloaded\"}}\n\n"
		start := time.Now()
		s := serveFunc(t, func(int, *http.Request) reply {
			answer := reply{after: trip, header: headers("Content-Type: text/event-stream", "X-Ratelimit-Limit-Tokens: 900000", "X-Ratelimit-Remaining-Tokens: 899000")}
			if answer.body = "data: [DONE]\n\n"; time.Since(start) < 10*time.Second {
				answer.body = overload
			}
			return answer
		})
		client := s.client()
		for i := 0; time.Since(start) < 9*time.Second; i++ {
			if o := do(client, prompt(t.Context(), i, 10, 10, true)).want(t, http.StatusOK); time.Since(start) < 10*time.Second {
				wantEqual(t, "the stream", o.body, overload)
			}
		}
		wantBetween(t, "calls during the overload", len(s.seen()), 2, 15)
		time.Sleep(20 * time.Second)
		for i := range 5 {
			do(client, prompt(t.Context(), i, 10, 10, true)).wantOK(t, trip)
		}
	})
}

func TestCostInAnUnknownUnitGetsOneWarning(t *testing.T) {
	bubble(t, "that lists those seen", func(t *testing.T) {
		var warnings []string
		client := over(model(t, mock.LLM{}), politely.WithHook(func(_ context.Context, e politely.Event) {
			if e.Kind == politely.EventWarning {
				warnings = append(warnings, e.Err.Error())
			}
		}))
		for i, unit := range []string{"tokens", "token", "token", "tokns"} {
			do(client, prompt(politely.ContextWithCost(t.Context(), unit, 100), i, 10, 10, false)).want(t, http.StatusOK)
		}
		if want := `the cost in "token" matches no budget; the units seen so far are ["requests" "tokens"]`; !slices.Equal(warnings, []string{want}) {
			t.Errorf("got %q, want %q", warnings, want)
		}
	})
}

func TestDeclaredTokensAreEstimated(t *testing.T) {
	bubble(t, "unless a cost is stated", func(t *testing.T) {
		client := serve(t, reply{}).client(politely.WithLimits(politely.FixedWindow(1000, time.Minute).In("tokens")))
		do(client, prompt(t.Context(), 0, 300, 100, false)).wantOK(t, 0)
		do(client, prompt(t.Context(), 1, 300, 100, false)).wantOK(t, 0)
		do(client, prompt(politely.ContextWithCost(t.Context(), "tokens", 50), 2, 300, 100, false)).wantOK(t, 0)
		do(client, prompt(t.Context(), 3, 300, 100, false)).want(t, http.StatusOK).wantTook(t, time.Minute, 61*time.Second)
	})
}

func TestHostWithoutTokensHasNoBodyRead(t *testing.T) {
	bubble(t, "neither a request's nor a response's", func(t *testing.T) {
		body := watch("{}")
		client := serve(t, reply{header: quota("100000", "99999", "60")}, reply{stream: body, header: quota("100000", "99998", "60")}).client()
		do(client, prompt(t.Context(), 0, 10, 10, false)).want(t, http.StatusOK)
		req := prompt(t.Context(), 0, 10, 10, false)
		req.GetBody = func() (io.ReadCloser, error) {
			t.Error("the request's body was searched")
			return http.NoBody, nil
		}
		resp, err := client.Transport.RoundTrip(req)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		if _, same := resp.Body.(*watchedBody); !same {
			t.Errorf("the response's body is wrapped in a %T", resp.Body)
		}
	})
}
