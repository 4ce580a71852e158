package interop_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/interop"
)

// proxyTo serves upstream behind the recipe's proxy, and returns the proxy's URL.
func proxyTo(t *testing.T, upstream http.Handler, opts ...politely.Option) string {
	t.Helper()
	target, err := url.Parse(serve(t, upstream))
	if err != nil {
		t.Fatal(err)
	}
	return serve(t, interop.NewProxy(target, opts...))
}

// tracking has the transport wrap every body, which is when it could break a stream or an upgrade.
func tracking() []politely.Option {
	return []politely.Option{politely.WithLimits(politely.Concurrent(1)), politely.WithAttemptTimeout(time.Minute)}
}

func TestProxyShieldsUpstreamFromPlainClients(t *testing.T) {
	t.Parallel()
	m := newMock(t, brief())
	get(t, http.DefaultClient, proxyTo(t, m), jobSize)
	wantCounts(t, m, jobSize, 0)
}

func TestProxyRetriesPosts(t *testing.T) {
	t.Parallel()
	proxy := proxyTo(t, refuseFirst(http.StatusTooManyRequests, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := io.Copy(w, r.Body); err != nil {
			t.Error(err)
		}
	})))
	resp, err := http.Post(proxy, "text/plain", strings.NewReader("content\n"))
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	wantLine(t, bufio.NewReader(resp.Body), "content\n")
}

func TestProxyAnswers429WhenItCannotWait(t *testing.T) {
	t.Parallel()
	m := newMock(t, hourly(1))
	spend(t, m)
	proxy := proxyTo(t, m, politely.WithMaxWait(time.Minute))

	for _, which := range []string{"upstream's refusal", "the proxy's own"} {
		status, header, err := try(http.DefaultClient, proxy)
		if status != http.StatusTooManyRequests || header.Get("Retry-After") == "" {
			t.Errorf("%s: got status %d, header %v and error %v", which, status, header, err)
		}
		wantCounts(t, m, 1, 1)
	}
}

func TestProxyStreams(t *testing.T) {
	t.Parallel()
	// Each line is written only once the last has been read, so any buffering would hang.
	lines := make(chan string, 1)
	defer close(lines)
	m := newMock(t, hourly(10))
	proxy := proxyTo(t, m.Middleware(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		for line := range lines {
			fmt.Fprint(w, line)
			if err := http.NewResponseController(w).Flush(); err != nil {
				t.Error(err)
			}
		}
	})), tracking()...)

	lines <- "first\n"
	resp, err := http.Get(proxy)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	body := bufio.NewReader(resp.Body)
	wantLine(t, body, "first\n")
	lines <- "second\n"
	wantLine(t, body, "second\n")
	wantCounts(t, m, 1, 0)
}

func TestProxyUpgrades(t *testing.T) {
	t.Parallel()
	m := newMock(t, hourly(10))
	proxy := proxyTo(t, m.Middleware(http.HandlerFunc(echoAfterUpgrade)), tracking()...)

	// There is one slot, so the second connection shows that closing the first gave it back.
	for range 2 {
		req := sim.Get(proxy)(0)
		req.Header.Set("Connection", "Upgrade")
		req.Header.Set("Upgrade", "echo")
		resp, err := http.DefaultClient.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		if conn, ok := resp.Body.(io.ReadWriter); ok && resp.StatusCode == http.StatusSwitchingProtocols {
			fmt.Fprint(conn, "ping\n")
			wantLine(t, bufio.NewReader(conn), "ping\n")
		} else {
			t.Errorf("got %s with a body of %T, want a connection", resp.Status, resp.Body)
		}
		resp.Body.Close()
	}
	wantCounts(t, m, 2, 0)
}

func echoAfterUpgrade(w http.ResponseWriter, _ *http.Request) {
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n")
	// Either fails only when the other side has gone, which is how an echo ends.
	_, _ = io.Copy(conn, buffered.Reader)
	_ = conn.Close()
}

func wantLine(t *testing.T, r *bufio.Reader, want string) {
	t.Helper()
	if got, err := r.ReadString('\n'); got != want {
		t.Errorf("read %q and %v, want %q", got, err, want)
	}
}
