package test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/memstore"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/mock"
)

const (
	chatURL = "http://api.test/v1/chat/completions"
	aURL    = "http://api.test/a"
	bURL    = "http://api.test/b"
)

var silently = mock.Dialect{Headers: mock.RetryAfterOnly}

func chat(ctx context.Context, model string) *http.Request {
	body := `{"messages":[{"role":"user","content":"hello"}],"model":"` + model + `"}`
	return newRequest(ctx, http.MethodPost, chatURL, strings.NewReader(body), "Content-Type: application/json", annsKey)
}

// eachWay runs a test against servers that answer at once and after a while, and that give a
// reset or none. It passes the greatest round trip.
func eachWay(t *testing.T, rule mock.Rule, test func(*testing.T, *mock.Mock, time.Duration), opts ...mock.Option) {
	t.Helper()
	for _, d := range []mock.Dialect{{}, {Headers: mock.XRateLimitEpoch, Reset: mock.ResetDown}, {Reset: mock.ResetAbsent}} {
		for _, trip := range []time.Duration{0, 150 * time.Millisecond} {
			bubble(t, fmt.Sprint(d.Headers, " ", d.Reset, " ", trip), func(t *testing.T) {
				test(t, mustMock(t, mock.Generic(d, rule), append(opts, mock.WithLatency(trip/2, trip))...), trip)
			})
		}
	}
}

// visitInTurn fetches URLs one after another, and fails unless each goes at once.
func visitInTurn(t *testing.T, c *http.Client, trip time.Duration, urls ...string) {
	t.Helper()
	for _, url := range urls {
		fetch(t.Context(), c, url).want(t, http.StatusOK).wantTook(t, 0, trip)
	}
}

func TestBodyFieldPicksTheBudget(t *testing.T) {
	t.Parallel()
	all := make(map[string]scenario)
	for _, algorithm := range []mock.Algorithm{mock.FixedWindow, mock.TokenBucket} {
		for _, n := range []int{100, 360} {
			all[fmt.Sprint(algorithm, " 100 and ", n)] = scenario{
				api:      mock.Generic(mock.Dialect{Headers: mock.UnitSuffix}, mock.Rule{Algorithm: algorithm, N: 100, Per: time.Minute, Divide: mock.ByJSONField("model")}),
				server:   []mock.Option{mock.WithLimit(mock.Limit{Part: "small", N: n})},
				requests: 2000, workers: 16,
				request: func(i int) *http.Request { return chat(context.Background(), []string{"large", "small"}[i%2]) },
			}
		}
	}
	expectEach(t, all, 0, 96)
}

// The order of the first answers decides when twins are told apart, and what their ledgers start from.
func TestTwinsAreToldApartInAnyOrderOfAnswers(t *testing.T) {
	t.Parallel()
	s := scenario{
		api:      mock.Generic(mock.Dialect{Headers: mock.UnitSuffix}, mock.Rule{Algorithm: mock.TokenBucket, N: 100, Per: time.Minute, Divide: mock.ByJSONField("model")}),
		requests: 220, workers: 16,
		request: func(i int) *http.Request { return chat(context.Background(), []string{"large", "small"}[i%2]) },
	}
	const jobs = 40
	for s.seed = range uint64(jobs) {
		_, counts := s.play(t, func(c *http.Client) *http.Client { return politely.Wrap(c) })
		wantEqual(t, fmt.Sprint("refusals with seed ", s.seed), counts.Refused, 0)
	}
}

// A reset that is always a second away bounds no refill, so no answer can tell such twins apart.
func TestTwinsThatPassForOneFastBudgetAreNotOverdrawn(t *testing.T) {
	t.Parallel()
	const parts, jobs = 4, 40
	s := scenario{
		api:      mock.Generic(mock.Dialect{}, mock.Rule{Algorithm: mock.TokenBucketNext, N: 60, Per: time.Minute, Divide: mock.ByJSONField("model")}),
		requests: 400, workers: 32,
		request: func(i int) *http.Request {
			return chat(context.Background(), fmt.Sprint("model-", rand.New(rand.NewPCG(uint64(i), 0)).IntN(parts)))
		},
	}
	refused := 0
	for s.seed = range uint64(jobs) {
		res, counts := s.play(t, func(c *http.Client) *http.Client { return politely.Wrap(c) })
		wantEqual(t, fmt.Sprint("requests lost with seed ", s.seed), res.Lost, 0)
		refused += counts.Refused
	}
	wantBetween(t, "refusals in all jobs", refused, 0, 3*jobs)
}

func TestFallbackOnAnotherModelGoesAtOnce(t *testing.T) {
	for name, header := range map[string]http.Header{
		"silent":   headers("Retry-After: 7200"),
		"reported": quota("200", "0", "7200", "Retry-After: 7200"),
	} {
		for _, before := range []int{0, 3} {
			bubble(t, fmt.Sprint(name, " after ", before), func(t *testing.T) {
				var s *stub
				s = serveFunc(t, func(n int, _ *http.Request) reply {
					if n >= before && strings.Contains(s.seen()[n].content, "large") {
						return reply{status: http.StatusTooManyRequests, header: header}
					}
					return reply{}
				})
				c := s.client()
				for range before {
					do(c, chat(t.Context(), "large")).wantOK(t, 0)
				}
				do(c, chat(t.Context(), "large")).wantLimited(t, http.StatusTooManyRequests)
				for range 3 {
					do(c, chat(t.Context(), "small")).wantOK(t, 0)
					do(c, chat(t.Context(), "large")).wantTook(t, 0, 0).wantLimited(t, 0)
				}
			})
		}
	}
}

func TestEqualUnnamedBudgetsAreKeptApart(t *testing.T) {
	eachWay(t, mock.Rule{N: 5, Per: time.Minute, Divide: mock.ByPath()}, func(t *testing.T, m *mock.Mock, trip time.Duration) {
		c := over(m)
		visitInTurn(t, c, trip, aURL, aURL, aURL, aURL, bURL)
		first, second := launch(t.Context(), c, aURL), launch(t.Context(), c, aURL)
		first().want(t, http.StatusOK)
		second().want(t, http.StatusOK)
		if budgetsOf(c)[0].Reset.IsZero() && m.Counts().Refused <= 1 {
			return // With no reset, finding the window may take a refusal.
		}
		wantEqual(t, "refusals", m.Counts().Refused, 0)
	})
}

func TestSpentBudgetDoesNotHoldItsTwin(t *testing.T) {
	eachWay(t, mock.Rule{N: 3, Per: time.Minute, Divide: mock.ByPath()}, func(t *testing.T, m *mock.Mock, trip time.Duration) {
		visitInTurn(t, over(m), trip, bURL, aURL, aURL, aURL, bURL)
	})
}

func TestSpentBudgetDoesNotHoldANewRoute(t *testing.T) {
	eachWay(t, mock.Rule{N: 2, Per: time.Minute, Divide: mock.ByPath()}, func(t *testing.T, m *mock.Mock, trip time.Duration) {
		visitInTurn(t, over(m), trip, aURL, aURL, bURL, bURL, bURL)
	}, mock.WithLimit(mock.Limit{Part: "/b", N: 50}))
}

func TestHungRequestDoesNotChargeOthersTwice(t *testing.T) {
	bubble(t, "when twins are told apart", func(t *testing.T) {
		const trip = 100 * time.Millisecond
		m := mustMock(t, mock.Generic(mock.Dialect{}, mock.Rule{N: 100, Per: time.Hour, Divide: mock.ByPath()}), mock.WithLatency(trip, trip))
		fetch(t.Context(), &http.Client{Transport: m}, bURL).want(t, http.StatusOK)
		c := over(roundTripFunc(func(r *http.Request) (*http.Response, error) {
			if r.Header.Get("X-Hang") != "" {
				<-r.Context().Done()
				return nil, r.Context().Err()
			}
			return m.RoundTrip(r)
		}))

		visitInTurn(t, c, trip, aURL, bURL)
		launch(t.Context(), c, aURL, "X-Hang: yes")
		visitInTurn(t, c, trip, slices.Repeat([]string{aURL}, 60)...)
		visitInTurn(t, c, trip, bURL)
		visitInTurn(t, c, time.Second, slices.Repeat([]string{aURL}, 25)...) // A new ledger waits so long for the answer.
	})
}

func TestBacklogOfOneIDHoldsNoOther(t *testing.T) {
	bubble(t, "under one bucket name", func(t *testing.T) {
		const trip = 100 * time.Millisecond
		rule := mock.Rule{Name: "messages", N: 5, Per: 5 * time.Second, Divide: mock.ByPathSegment(1)}
		m := mustMock(t, mock.Generic(mock.Dialect{Headers: mock.IETF10}, rule), mock.WithLatency(trip/2, trip))
		c := over(m)
		channel := func(id int) string { return fmt.Sprintf("http://api.test/channels/%d/messages", id) }
		var backlog, others []func() outcome
		for range 40 {
			backlog = append(backlog, launch(t.Context(), c, channel(1000)))
		}
		time.Sleep(time.Second)
		for id := range 10 {
			others = append(others, launch(t.Context(), c, channel(2000+id)))
		}
		for _, other := range others {
			other().want(t, http.StatusOK).wantTook(t, 0, 5*trip)
		}
		for _, result := range backlog {
			result().want(t, http.StatusOK)
		}
		wantEqual(t, "refusals", m.Counts().Refused, 0)
		wantEqual(t, "DividedBy", budgetsOf(c)[0].DividedBy, "path ID")
	})
}

func TestPartitionsAreSeparateBudgets(t *testing.T) {
	for name, request := range map[string]func(partition string) (url, header string){
		"by a header":             func(p string) (string, string) { return thingsURL, "X-Tenant-Id: " + p },
		"by an unknown parameter": func(p string) (string, string) { return thingsURL + "?zone=" + p, annsKey },
		"by the path":             func(p string) (string, string) { return thingsURL + "/" + p, annsKey },
	} {
		bubble(t, name, func(t *testing.T) {
			c := serveFunc(t, func(_ int, r *http.Request) reply {
				state := `"p";r=9;t=3600;pk=:d2VzdA==:`
				if strings.Contains(r.URL.String()+r.Header.Get("X-Tenant-Id"), "east") {
					state = `"p";r=0;t=3600;pk=:ZWFzdA==:`
				}
				return reply{header: headers("RateLimit: "+state, `RateLimit-Policy: "p";q=10;w=3600`)}
			}).client(politely.WithMaxWait(time.Minute))
			send := func(partition string) outcome {
				url, header := request(partition)
				return fetch(t.Context(), c, url, header)
			}
			send("east").wantOK(t, 0)
			for range 2 {
				send("west").wantOK(t, 0)
				send("east").wantLimited(t, 0)
			}
		})
	}
}

func TestSilentLimitOfOneMethodHoldsNoOther(t *testing.T) {
	api := mock.Generic(silently, mock.Rule{N: 1, Per: time.Minute, Classes: []string{"history"}})
	history := mock.WithClass(func(r *http.Request) string { return strings.TrimPrefix(r.URL.Path, "/api/") })
	for name, together := range map[string]bool{"side by side": true, "in turn": false} {
		bubble(t, name, func(t *testing.T) {
			c := over(mustMock(t, api, history, mock.WithLatency(20*time.Millisecond, 80*time.Millisecond)))
			var (
				waits []time.Duration
				reads sync.WaitGroup
			)
			for range 10 {
				reads.Go(func() { fetch(t.Context(), c, "http://api.test/api/history").want(t, http.StatusOK) })
				if !together {
					reads.Wait()
				}
				for range 6 {
					waits = append(waits, fetch(t.Context(), c, "http://api.test/api/post").want(t, http.StatusOK).took)
					time.Sleep(5 * time.Second)
				}
			}
			reads.Wait()
			wantBetween(t, "the longest wait", slices.Max(waits), 0, 2*time.Second)
		})
	}
}

// A banningServer limits its address silently, and bans it for five requests after a refusal.
type banningServer struct {
	*mock.Mock

	mu            sync.Mutex
	until         time.Time
	strikes, bans int
}

func (s *banningServer) RoundTrip(r *http.Request) (*http.Response, error) {
	s.mu.Lock()
	if time.Now().Before(s.until) {
		if s.strikes++; s.strikes == 5 {
			s.bans++
		}
	}
	s.mu.Unlock()
	resp, err := s.Mock.RoundTrip(r)
	if err == nil && resp.StatusCode == http.StatusTooManyRequests {
		s.mu.Lock()
		defer s.mu.Unlock()
		if wait, _ := strconv.Atoi(resp.Header.Get("Retry-After")); !time.Now().Before(s.until) {
			s.until, s.strikes = time.Now().Add(time.Duration(wait-1)*time.Second), 0
		}
	}
	return resp, err
}

func TestKeysOnOneAddressPauseTogether(t *testing.T) {
	for _, processes := range []int{1, 4} {
		bubble(t, fmt.Sprint("in ", processes, " processes"), func(t *testing.T) {
			rule := mock.Rule{N: 100, Per: time.Minute, Scope: mock.PerIP}
			s := &banningServer{Mock: mustMock(t, mock.Generic(silently, rule), mock.WithLatency(20*time.Millisecond, 80*time.Millisecond))}
			var opt politely.Option
			if processes > 1 {
				opt = politely.WithStore(new(memstore.Store))
			}
			clients := make([]*http.Client, processes)
			for i := range clients {
				clients[i] = over(s, opt)
			}
			var keys sync.WaitGroup
			for key := range 20 {
				keys.Go(func() {
					time.Sleep(time.Duration(key) * 100 * time.Millisecond)
					for range 30 {
						fetch(t.Context(), clients[key%processes], thingsURL, keyHeader(key)).want(t, http.StatusOK)
						time.Sleep(2 * time.Second)
					}
				})
			}
			keys.Wait()
			wantEqual(t, "bans", s.bans, 0)
			time.Sleep(2 * time.Second) // An update of the store may be under way.
		})
	}
}

func TestKeysThatDrainOneCounterShareIt(t *testing.T) {
	t.Parallel()
	keys := make([]string, 20)
	for i := range keys {
		keys[i] = fmt.Sprint("key", i)
	}
	all := make(map[string]scenario)
	for _, scope := range []mock.Scope{mock.PerIP, mock.PerKey} {
		all[string(scope)] = scenario{
			api: mock.Generic(mock.Dialect{}, mock.Rule{N: 30, Per: time.Minute, Scope: scope}), requests: 3000, request: sim.Get(thingsURL, keys...),
		}
	}
	expectEach(t, all, 0, 95)
}

func TestPageThatIsAlwaysRefusedSlowsOnlyItself(t *testing.T) {
	for _, workers := range []int{1, 8} {
		for _, wait := range []string{"30", ""} {
			bubble(t, fmt.Sprintf("%d workers, a wait of %q", workers, wait), func(t *testing.T) {
				c := serveFunc(t, func(_ int, r *http.Request) reply {
					answer := reply{}
					if strings.HasSuffix(r.URL.Path, "aa") {
						answer = refuse(wait)
					}
					answer.after = 100 * time.Millisecond
					return answer
				}).client()
				var (
					mu       sync.Mutex
					held     time.Duration
					crawlers sync.WaitGroup
				)
				for worker := range workers {
					crawlers.Go(func() {
						for page := 1 + worker; page < 1000; page += workers {
							if o := fetch(t.Context(), c, "http://api.test/"+word(page)); o.err == nil {
								mu.Lock()
								held += o.took - 100*time.Millisecond
								mu.Unlock()
							}
						}
					})
				}
				crawlers.Wait()
				wantBetween(t, "the waits of the good pages, in all", held, 0, 10*time.Second)
			})
		}
	}
}

func TestBudgetsAndTheLogSayWhatDivides(t *testing.T) {
	for _, d := range []mock.Dialect{{}, silently} {
		bubble(t, string(d.Headers), func(t *testing.T) {
			const secretModel = "ft-acme-secret-7"
			var j journal
			store := new(memstore.Store)
			m := mustMock(t, mock.Generic(d, mock.Rule{N: 3, Per: time.Hour, Divide: mock.ByJSONField("model")}))
			c := over(m, j.logger(), j.hook(), politely.WithStore(store), politely.WithMaxWait(time.Minute))
			var last outcome
			for range 5 {
				last = do(c, chat(t.Context(), secretModel))
			}
			// Another process has the evidence of the first, and the first has its.
			do(over(m, politely.WithStore(store)), chat(t.Context(), "small")).wantOK(t, 0)
			do(c, chat(t.Context(), "tiny")).wantOK(t, 0)
			do(over(m, politely.WithStore(store)), chat(within(t, time.Minute), secretModel)).wantLimited(t, 0)
			wantEqual(t, "DividedBy", budgetsOf(c)[0].DividedBy, "model")

			shown := fmt.Sprintf("%s %+v %+v %#v %s", j.log(), j.events, budgetsOf(c), last.limited(t, 0), store.Values())
			wantEqual(t, "a value is shown", strings.Contains(shown, secretModel), false)
			time.Sleep(2 * time.Second)
		})
	}
	for _, d := range []mock.Dialect{{}, silently} {
		bubble(t, "the log "+string(d.Headers), func(t *testing.T) {
			var j journal
			m := mustMock(t, mock.Generic(d, mock.Rule{N: 1, Per: time.Hour, Divide: mock.ByJSONField("model")}))
			c := over(m, j.logger(), politely.WithMaxWait(time.Minute))
			for _, model := range []string{"large", "large", "small"} {
				do(c, chat(t.Context(), model))
			}
			wantEqual(t, "lines that say so", strings.Count(j.log(), "divided_by=model"), 1)
		})
	}
}

func TestIDThatDividesOneEndpointOnly(t *testing.T) {
	bubble(t, "is tested anew there", func(t *testing.T) {
		const trip = 100 * time.Millisecond
		m := mustMock(t, mock.Generic(mock.Dialect{Headers: mock.IETF10},
			mock.Rule{Name: "users", N: 50, Per: time.Minute, Classes: []string{"users"}},
			mock.Rule{Name: "messages", N: 5, Per: time.Minute, Classes: []string{"channels"}, Divide: mock.ByPathSegment(1)},
		), mock.WithClass(mock.ByPathSegment(0)), mock.WithLatency(trip/2, trip))
		c := over(m)
		for id := range 6 {
			visitInTurn(t, c, trip, fmt.Sprint("http://api.test/users/", 100+id))
		}
		for _, id := range []int{1000, 1000, 1000, 1000, 1000, 2000, 3000} {
			visitInTurn(t, c, trip, fmt.Sprintf("http://api.test/channels/%d/messages", id))
		}
	})
}

func TestNewRouteIsTakenForOneOfItsSection(t *testing.T) {
	bubble(t, "and not for one of the majority", func(t *testing.T) {
		m := mustMock(t, mock.Generic(mock.Dialect{}, mock.Rule{N: 10, Per: time.Hour, Divide: mock.ByPathSegment(0)}),
			mock.WithLimit(mock.Limit{Part: "search", N: 30}))
		c := over(m)
		visitInTurn(t, c, 0, "http://api.test/search/code")
		for i := range 10 {
			visitInTurn(t, c, 0, "http://api.test/repos/"+word(i))
		}
		visitInTurn(t, c, 0, "http://api.test/search/issues")
	})
}

func TestRefusedPageThatDiffersInItsQueryHoldsTheRestOnce(t *testing.T) {
	bubble(t, "until it is refused again", func(t *testing.T) {
		c := serveFunc(t, func(_ int, r *http.Request) reply {
			if strings.HasSuffix(r.URL.RawQuery, "55") {
				return refuse("30")
			}
			return reply{}
		}).client()
		var good []func() outcome
		for i := range 400 {
			if result := launch(t.Context(), c, fmt.Sprint(thingsURL, "?id=", i)); i%100 == 55 {
				defer result()
			} else {
				good = append(good, result)
			}
			time.Sleep(time.Second)
		}
		for i, result := range good {
			result().want(t, http.StatusOK).wantTook(t, 0, time.Duration(max(1-i/100, 0))*35*time.Second)
		}
	})
}
