package mock_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/mock"
)

type roundTripFunc func(*http.Request) (*http.Response, error)

func (f roundTripFunc) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

// tryRoundTrip sends req for its error alone.
func tryRoundTrip(rt http.RoundTripper, req *http.Request) error {
	resp, err := rt.RoundTrip(req)
	if err != nil {
		return err
	}
	return resp.Body.Close()
}

type upload struct {
	*strings.Reader
	closed bool
}

func (u *upload) Close() error {
	u.closed = true
	return nil
}

func TestRoundTrip(t *testing.T) {
	t.Run("it uses up and closes the body, accepted or not", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(perMinute(1)))
			for _, status := range []int{200, 429} {
				body, req := &upload{Reader: strings.NewReader("payload")}, call{method: http.MethodPost}.request(t)
				req.Body = body
				wantEqual(t, "status", do(t, m.Client(), req).status, status)
				wantEqual(t, "unread bytes", body.Len(), 0)
				wantEqual(t, "closed", body.closed, true)
			}
		})
	})
	t.Run("HEAD has no body", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			call{method: http.MethodHead}.spend(t, newMock(t, generic()), 1).wantBody(t, "")
		})
	})
	t.Run("a request that is already cancelled is not counted", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic())
			ctx, cancel := context.WithCancel(t.Context())
			cancel()
			body, req := &upload{Reader: strings.NewReader("payload")}, call{}.request(t).WithContext(ctx)
			req.Body = body
			wantEqual(t, "error", tryRoundTrip(m, req), context.Canceled)
			wantEqual(t, "closed", body.closed, true)
			wantEqual(t, "counts", m.Counts(), mock.Counts{})
		})
	})
	t.Run("a deadline cuts the latency short and frees the slot", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(mock.Rule{Algorithm: mock.Concurrency, N: 1}), mock.WithLatency(time.Minute, time.Minute))
			for range 20 {
				ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
				start := time.Now()
				wantEqual(t, "error", tryRoundTrip(m, call{}.request(t).WithContext(ctx)), context.DeadlineExceeded)
				wantEqual(t, "elapsed", time.Since(start), 30*time.Second)
				cancel()
			}
			if c := m.Counts(); c.Refused > 0 || c.Accepted == 0 || c.Accepted == 20 {
				t.Errorf("counts = %+v, want some cut off before they counted, some after, and none refused", c)
			}
		})
	})
}

func TestLatency(t *testing.T) {
	const least, most = 10 * time.Millisecond, 200 * time.Millisecond
	t.Run("it reorders both requests and responses", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(perMinute(100)), mock.WithLatency(least, most))
			var (
				wg        sync.WaitGroup
				mu        sync.Mutex
				bySending = make([]int, 30) // how many had been counted, in each order
				byAnswer  []int
			)
			for i := range bySending {
				wg.Go(func() {
					start := time.Now()
					remaining, err := strconv.Atoi(call{}.send(t, m).header.Get("X-RateLimit-Remaining"))
					if took := time.Since(start); err != nil || took < least || took > most {
						t.Errorf("request %d took %v, with error %v", i, took, err)
					}
					mu.Lock()
					defer mu.Unlock()
					bySending[i], byAnswer = 100-remaining, append(byAnswer, 100-remaining)
				})
				time.Sleep(time.Millisecond)
			}
			wg.Wait()
			wantEqual(t, "counted in order of sending", slices.IsSorted(bySending), false)
			wantEqual(t, "answered in order of counting", slices.IsSorted(byAnswer), false)
		})
	})
	t.Run("its seed decides it", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			elapsed := func(seed uint64) time.Duration {
				return job(10, 1).Run(newMock(t, generic(), mock.WithLatency(least, most), mock.WithSeed(seed)).Client()).Elapsed
			}
			if first, again, other := elapsed(1), elapsed(1), elapsed(2); first != again || first == other {
				t.Errorf("seeds 1, 1 and 2 took %v, %v and %v", first, again, other)
			}
		})
	})
	t.Run("a cap in flight sees it", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(mock.Rule{Algorithm: mock.Concurrency, N: 5}), mock.WithLatency(least, most))
			wantEqual(t, "lost by 5 workers", job(200, 5).Run(m.Client()).Lost, 0)
			if lost := job(200, 12).Run(m.Client()).Lost; lost == 0 {
				t.Error("12 workers were never refused")
			}
			wantEqual(t, "peak", m.Counts().PeakInFlight, 5)
		})
	})
}

func TestWrap(t *testing.T) {
	t.Run("only accepted requests get through", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			calls, shared := 0, http.Header{"Etag": {"v1"}}
			client := &http.Client{Transport: newMock(t, generic(perMinute(1))).Wrap(roundTripFunc(func(*http.Request) (*http.Response, error) {
				calls++
				return &http.Response{StatusCode: http.StatusCreated, Header: shared, Body: io.NopCloser(strings.NewReader("mine"))}, nil
			}))}
			a := do(t, client, call{}.request(t))
			wantEqual(t, "status", a.status, 201)
			a.wantBody(t, "mine")
			a.wantHeaders(t, headers{"Etag": "v1", "X-RateLimit-Remaining": "0", "Content-Type": ""})
			wantEqual(t, "headers in the stub's own map", len(shared), 1)

			wantEqual(t, "status", do(t, client, call{}.request(t)).status, 429)
			wantEqual(t, "calls", calls, 1)
		})
	})
	t.Run("an error comes back and frees the slot", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			broken := errors.New("broken")
			rt := newMock(t, generic(mock.Rule{Algorithm: mock.Concurrency, N: 1})).
				Wrap(roundTripFunc(func(*http.Request) (*http.Response, error) { return nil, broken }))
			for range 2 {
				wantEqual(t, "error", tryRoundTrip(rt, call{}.request(t)), broken)
			}
		})
	})
}

func BenchmarkRoundTrip(b *testing.B) {
	m := newMock(b, generic(perMinute(1<<30)))
	req := job(1, 1).Request(0)
	b.ReportAllocs()
	for b.Loop() {
		if err := tryRoundTrip(m, req); err != nil {
			b.Fatal(err)
		}
	}
}
