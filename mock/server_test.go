package mock_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/mock"
)

func newServer(t *testing.T, api mock.API, opts ...mock.Option) *mock.Server {
	t.Helper()
	s, err := mock.NewServer(api, opts...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func TestServer(t *testing.T) {
	t.Run("it enforces the limit over loopback", func(t *testing.T) {
		s := newServer(t, mock.Hivelocity())
		got := sim.Job{Requests: 210, Workers: 2, Request: sim.Get(s.URL + "/any/path")}.Run(s.Client())
		wantEqual(t, "succeeded", got.Succeeded, 200)
		wantEqual(t, "refused", s.Counts().Refused, 10)
		call{}.exhaust(t, s.Mock, 0) // the same budget as in memory
	})
	t.Run("it spells headers as the vendor does", func(t *testing.T) {
		s := newServer(t, mock.Cloudsmith(), mock.WithLimit(mock.Limit{Name: "anonymous", N: 1}))
		call{}.spend(t, s.Mock, 1)
		conn, err := net.Dial("tcp", strings.TrimPrefix(s.URL, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		defer func() { wantEqual(t, "closing", conn.Close(), nil) }()
		fmt.Fprint(conn, "GET /user/self/ HTTP/1.0\r\n\r\n")
		raw, err := io.ReadAll(conn)
		wantEqual(t, "error", err, nil)
		for _, want := range []string{"HTTP/1.0 429 Too Many Requests\r\n", "\nX-RateLimit-Limit: 1\r\n", "\nx-content-type-options: nosniff\r\n"} {
			if !strings.Contains(string(raw), want) {
				t.Errorf("no %q in:\n%s", want, raw)
			}
		}
	})
	t.Run("Close does not wait for a delayed request", func(t *testing.T) {
		arrived := make(chan struct{})
		s := newServer(t, generic(), mock.WithLatency(time.Hour, time.Hour), mock.WithClass(func(*http.Request) string {
			close(arrived)
			return ""
		}))
		go func() {
			<-arrived
			s.Close()
		}()
		wantEqual(t, "lost", sim.Job{Requests: 1, Request: sim.Get(s.URL)}.Run(s.Client()).Lost, 1)
	})
}

func TestMiddleware(t *testing.T) {
	serve := func(h http.Handler, path string) answer {
		w := httptest.NewRecorder()
		h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
		return answer{status: w.Code, header: w.Header(), body: w.Body.String()}
	}
	t.Run("the mock keeps refusals and its limits endpoint to itself", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.ManagedDev(), mock.WithLimit(mock.Limit{Name: "read", N: 2}))
			h := m.Middleware(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "mine") }))

			a := serve(h, "/v1/sites")
			a.wantBody(t, "mine")
			a.wantHeaders(t, headers{"X-RateLimit-Remaining": "1"})
			wantEqual(t, "lists the limits", strings.Contains(serve(h, "/v1/rate-limits").body, "team_ceiling"), true)
			wantEqual(t, "status", serve(h, "/v1/sites").status, http.StatusTooManyRequests)
		})
	})
	t.Run("a slot lasts as long as the handler, even one that panics", func(t *testing.T) {
		m := newMock(t, generic(mock.Rule{Algorithm: mock.Concurrency, N: 1}))
		defer func() {
			wantEqual(t, "the panic came through", recover() != nil, true)
			wantEqual(t, "status afterwards", serve(m, "/").status, http.StatusOK)
		}()
		serve(m.Middleware(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
			wantEqual(t, "status meanwhile", serve(m, "/").status, http.StatusTooManyRequests)
			panic(http.ErrAbortHandler)
		})), "/")
	})
}
