package test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"path"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/mock"
)

// roomOf returns requests that take the IDs in turn.
func roomOf(t *testing.T, ids int) func(int) *http.Request {
	t.Helper()
	return func(i int) *http.Request {
		return newRequest(t.Context(), http.MethodGet, fmt.Sprint("http://api.test/rooms/", 1000+i%ids), nil)
	}
}

func TestIDsThatAreEachPartSpentWaitForNoOther(t *testing.T) {
	const ids, limit, workers, trip = 300, 50, 20, 50 * time.Millisecond
	waited := map[string]int{}
	for seed := range uint64(60) {
		bubble(t, fmt.Sprint("seed ", seed), func(t *testing.T) {
			left, reset := rand.New(rand.NewPCG(seed, 2)).Perm(ids), []string{"60", "900", "3600"}[seed%3]
			s := serveFunc(t, func(_ int, r *http.Request) reply {
				id, _ := strconv.Atoi(path.Base(r.URL.Path))
				return reply{after: trip, header: quota(strconv.Itoa(limit), strconv.Itoa(left[id%ids]%20), reset)}
			})
			res := sim.Job{Requests: ids, Workers: workers, Request: func(i int) *http.Request {
				return newRequest(t.Context(), http.MethodGet, fmt.Sprint(thingsURL, "/", 1000+i), nil)
			}}.Run(over(sim.InOrder(s)))
			wantEqual(t, "lost", res.Lost, 0)
			if res.Elapsed > ids*trip { // Without a wait, at worst each goes as a scout.
				waited[reset]++
			}
		})
	}
	wantEqual(t, "jobs that waited for a far reset", waited["3600"], 0)
	wantBetween(t, "jobs whose first IDs counted down by chance", waited["60"]+waited["900"], 0, 1)
}

// Each ID has a true budget of its own, with room for every request.
func TestManyIDsKeepTheirOwnBudgets(t *testing.T) {
	t.Parallel()
	perID := func(t *testing.T, n int, per time.Duration) *mock.Mock {
		t.Helper()
		rule := mock.Rule{N: n, Per: per, Divide: mock.ByPathSegment(1)}
		return mustMock(t, mock.Generic(mock.Dialect{}, rule), mock.WithLatency(20*time.Millisecond, 80*time.Millisecond))
	}

	bubble(t, "that each have one request left", func(t *testing.T) {
		const ids = 300
		m := perID(t, 5, time.Hour)
		sim.Job{Requests: 4 * ids, Workers: 100, Request: roomOf(t, ids)}.Run(m.Client())
		res := sim.Job{Requests: ids, Workers: 100, Request: roomOf(t, ids)}.Run(over(m))
		wantEqual(t, "lost", res.Lost, 0)
		wantBetween(t, "the job's time", res.Elapsed, 0, 3*time.Second)
	})

	for order, request := range map[string]func(*testing.T, int) func(int) *http.Request{
		"in turn": roomOf,
		"one after another": func(t *testing.T, ids int) func(int) *http.Request {
			t.Helper()
			room := roomOf(t, ids)
			return func(i int) *http.Request { return room(i / 6) }
		},
	} {
		bubble(t, "that are more than a table holds, "+order, func(t *testing.T) {
			slow.Only(t)
			const ids = 5000
			m := perID(t, 5, time.Minute)
			res := sim.Job{Requests: 6 * ids, Workers: 200, Request: request(t, ids)}.Run(over(m))
			wantBetween(t, "refusals", m.Counts().Refused, 0, 6*ids/100)
			wantEqual(t, "lost", res.Lost, 0)
		})
	}
}

func TestChatThatMustWaitFailsNoOther(t *testing.T) {
	for _, before := range []int{0, 1, 20} {
		bubble(t, fmt.Sprint("after ", before, " messages"), func(t *testing.T) {
			client := serveFunc(t, func(n int, r *http.Request) reply {
				if n >= before && r.URL.Query().Get("chat_id") == "1" {
					return refuse("7200")
				}
				return admitted
			}).client()
			for range before {
				fetch(t.Context(), client, "http://api.test/sendMessage?chat_id=1").want(t, http.StatusOK)
			}
			fetch(t.Context(), client, "http://api.test/sendMessage?chat_id=1").wantLimited(t, http.StatusTooManyRequests)
			for chat := 2; chat < 10; chat++ {
				fetch(t.Context(), client, fmt.Sprint("http://api.test/sendMessage?chat_id=", chat)).wantOK(t, trip)
			}
			fetch(t.Context(), client, "http://api.test/sendMessage?chat_id=1").wantLimited(t, 0)
		})
	}
}

func TestKeysOnOneWeightedBudget(t *testing.T) {
	bubble(t, "spend it at its pace", func(t *testing.T) {
		const limit, weight, requests = 1200, 5, 1200
		var (
			mu            sync.Mutex
			window        time.Time
			used, refused int
		)
		s := serveFunc(t, func(int, *http.Request) reply {
			mu.Lock()
			defer mu.Unlock()
			if start := time.Now().Truncate(time.Minute); start != window {
				window, used = start, 0
			}
			reset := strconv.Itoa(int(time.Until(window.Add(time.Minute)).Seconds()) + 1)
			if used+weight > limit {
				refused++
				return reply{after: trip, status: http.StatusTooManyRequests, header: quota("1200", "0", reset)}
			}
			used += weight
			return reply{after: trip, header: quota("1200", strconv.Itoa(limit-used), reset)}
		})
		keys := make([]string, 20)
		for i := range keys {
			keys[i] = fmt.Sprint("key", i)
		}
		res := sim.Job{Requests: requests, Workers: 20, Request: sim.Get(thingsURL, keys...)}.Run(s.client())
		wantEqual(t, "lost", res.Lost, 0)
		wantBetween(t, "refusals", refused, 0, requests/50)
		wantBetween(t, "the job's time", res.Elapsed, 0, 270*time.Second)
	})
}

type partKey struct{}

// A server gives each value of one facet a budget of its own, some of them spent by others already.
// Whatever the client comes to believe, it fails a request unsent only if that request's own budget is spent.
func TestRequestFailsUnsentOnlyOnItsOwnBudget(t *testing.T) {
	t.Parallel()
	for name, by := range divisions {
		for seed := range uint64(5 * *seeds) {
			bubble(t, fmt.Sprint(name, " seed ", seed), func(t *testing.T) {
				d := newDraw(seed, mock.FixedWindow, 1, 2, 3, 5, 20)
				limit, parts := 2+d.IntN(8), pick(d, 2, 10, 100, 400)
				var mu sync.Mutex
				left := make([]int, parts)
				for part := range left {
					left[part] = pick(d, 0, 1, 1, limit, d.IntN(limit))
				}
				start, silent := time.Now(), d.IntN(4) == 0
				client := serveFunc(t, func(_ int, r *http.Request) reply {
					mu.Lock()
					defer mu.Unlock()
					key := r.Context().Value(partKey{}).(int)
					end := start.Add(3 * time.Hour)
					if name == "endpoint" || name == "path ID" && silent {
						// Three in a row that are told the same far time are taken to be told it for all.
						end = end.Add(time.Duration(key) * 10 * time.Second)
					}
					reset := strconv.Itoa(int(time.Until(end).Seconds()))
					answer := reply{}
					if left[key] == 0 {
						answer = refuse(reset)
					} else {
						left[key]--
					}
					if answer.after = trip; !silent {
						answer.header = quota(strconv.Itoa(limit), strconv.Itoa(left[key]), reset)
					}
					return answer
				}).client(politely.WithMaxWait(time.Minute))

				job, unsent := make([]int, 3*parts), make([]bool, 3*parts)
				for i := range job {
					job[i] = d.IntN(parts)
				}
				var workers sync.WaitGroup
				for worker, n := 0, pick(d, 1, 4, 50); worker < n; worker++ {
					workers.Go(func() {
						for i := worker; i < len(job); i += n {
							req := by.request(context.WithValue(t.Context(), partKey{}, job[i]), word(job[i]), i)
							e, limited := errors.AsType[*politely.RateLimitError](do(client, req).err)
							unsent[i] = limited && e.StatusCode == 0
						}
					})
				}
				workers.Wait()
				for i, part := range job {
					if unsent[i] && left[part] > 0 {
						t.Errorf("request %d failed unsent, and its budget ended with %d left", i, left[part])
					}
				}
			})
		}
	}
}

// As at Okta, most routes of a section share a budget, and a few have one of the same size to themselves.
func TestNewRouteDoesNotWaitForItsSiblings(t *testing.T) {
	bubble(t, "that have spent what they share", func(t *testing.T) {
		const limit, user = 50, "http://api.test/api/v1/users/81lsyob8hx1AeEG6Z8o8"
		own := func(r *http.Request) string { return strconv.FormatBool(r.URL.String() == user) }
		client := over(mustMock(t, mock.Generic(mock.Dialect{Headers: mock.XRateLimitEpoch}, mock.Rule{N: limit, Per: time.Minute, Divide: own})))
		siblings := []string{"/grants", "/groups", "/roles", "/factors", "/sessions", "/clients", "/lifecycle/activate", "/lifecycle/unlock"}
		for i := range limit {
			fetch(t.Context(), client, user+siblings[i%len(siblings)]).wantOK(t, 0)
		}
		fetch(t.Context(), client, user).wantOK(t, 0)
		fetch(t.Context(), client, user).wantOK(t, 0)
		fetch(t.Context(), client, user+siblings[0]).want(t, http.StatusOK).wantTook(t, 50*time.Second, 65*time.Second)
	})
}
