package proxy

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/politely-go/politely"
)

// These tests need real connections. In each, a side goes on only once the other has heard it, so
// any buffering would hang.

// onLoopback serves upstream behind a proxy.
func onLoopback(t *testing.T, upstream http.HandlerFunc, options ...politely.Option) (*Proxy, *httptest.Server) {
	t.Helper()
	back, base := httptest.NewServer(upstream), NewBase()
	p := New(base, configFor(back.URL, options...))
	front := httptest.NewServer(p)
	t.Cleanup(func() {
		front.Close()
		base.CloseIdleConnections()
		back.Close()
	})
	return p, front
}

func wantEcho(t *testing.T, to io.Writer, from io.Reader) {
	t.Helper()
	lines := bufio.NewReader(from)
	for _, line := range []string{"ping\n", "pong\n"} {
		fmt.Fprint(to, line)
		want(t, "the echo", must(lines.ReadString('\n')), line)
	}
}

func flushLines(w http.ResponseWriter, from io.Reader) {
	control := http.NewResponseController(w)
	for lines := bufio.NewScanner(from); control.Flush() == nil && lines.Scan(); {
		fmt.Fprintln(w, lines.Text())
	}
}

func TestResponsesStream(t *testing.T) {
	for name, value := range map[string]string{"Content-Type": "text/event-stream", "Content-Length": "10"} {
		from, to := io.Pipe()
		_, front := onLoopback(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set(name, value)
			flushLines(w, from)
		})
		resp, err := front.Client().Get(front.URL)
		if err != nil {
			t.Fatal(err)
		}
		want(t, name, resp.Header.Get(name), value)
		wantEcho(t, to, resp.Body)
		want(t, "closing", to.Close(), nil)
		resp.Body.Close()
	}
}

func TestRequestsStreamBothWays(t *testing.T) {
	_, front := onLoopback(t, func(w http.ResponseWriter, r *http.Request) {
		want(t, "full duplex", http.NewResponseController(w).EnableFullDuplex(), nil)
		flushLines(w, r.Body)
	})
	from, to := io.Pipe()
	resp, err := front.Client().Post(front.URL, "text/plain", from)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	wantEcho(t, to, resp.Body)
	want(t, "closing", to.Close(), nil)
}

func TestUpgradesPass(t *testing.T) {
	_, front := onLoopback(t, func(w http.ResponseWriter, _ *http.Request) {
		conn, buffered, err := http.NewResponseController(w).Hijack()
		if err != nil {
			t.Error(err)
			return
		}
		fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n")
		_, _ = io.Copy(conn, buffered.Reader) // An echo ends when the other side has gone.
		_ = conn.Close()
	}, politely.WithLimits(politely.Concurrent(1)))

	for range 2 { // The second shows that the first gave its slot back.
		req := must(http.NewRequest(http.MethodGet, front.URL, nil))
		req.Header = http.Header{"Connection": {"Upgrade"}, "Upgrade": {"echo"}}
		resp, err := front.Client().Do(req)
		if err != nil || resp.StatusCode != http.StatusSwitchingProtocols {
			t.Fatalf("got %v and %v", resp, err)
		}
		wantEcho(t, resp.Body.(io.Writer), resp.Body)
		resp.Body.Close()
	}
}

func TestCallerThatHangsUpLeavesTheQueue(t *testing.T) {
	ctx, hangUp := context.WithCancel(t.Context())
	p, front := onLoopback(t, func(http.ResponseWriter, *http.Request) {},
		politely.WithLimits(politely.FixedWindow(1, time.Hour)), politely.WithMaxWait(2*time.Hour),
		politely.WithHook(func(_ context.Context, e politely.Event) {
			if e.Kind == politely.EventWaiting {
				hangUp()
			}
		}))
	for range 2 {
		if resp, err := front.Client().Do(must(http.NewRequestWithContext(ctx, http.MethodPost, front.URL, strings.NewReader("{}")))); err == nil {
			resp.Body.Close()
		}
	}
	front.Close() // It waits for the handlers.
	stats := p.transport.Stats()[0]
	want(t, "requests, attempts and waiters", fmt.Sprint(stats.Requests, stats.Attempts, stats.Waiting), "2 1 0")
}
