package test

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/politely-go/politely"
)

// piped returns a transport of net/http whose server is answer, which writes to the wire.
func piped(t *testing.T, answer func(r *http.Request, wire io.Writer)) *http.Transport {
	t.Helper()
	base := &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) {
		ours, theirs := net.Pipe()
		go func() {
			defer theirs.Close() //nolint:errcheck // It is in memory.
			for in := bufio.NewReader(theirs); ; {
				r, err := http.ReadRequest(in)
				if err != nil {
					return
				}
				answer(r, theirs)
			}
		}()
		return ours, nil
	}}
	t.Cleanup(base.CloseIdleConnections)
	return base
}

// drip writes text in pieces of a size, one a second.
func drip(w io.Writer, text string, size int) {
	for piece := range slices.Chunk([]byte(text), size) {
		time.Sleep(time.Second)
		if _, err := w.Write(piece); err != nil {
			return
		}
	}
}

func TestIdleTimeoutOnTheWire(t *testing.T) {
	const ok, empty = "HTTP/1.1 200 OK\r\n", "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"
	impatient := func(base http.RoundTripper) *http.Client {
		return over(base, politely.WithIdleTimeout(3*time.Second), politely.WithMaxRetries(0))
	}
	noise := make([]byte, 20_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	text, packed := string(noise), gzipped(string(noise))
	inOneChunk := func(s string) string { return fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(s), s) }

	for name, c := range map[string]struct{ head, wire string }{
		"one chunk":         {"Transfer-Encoding: chunked", inOneChunk(text)},
		"one block of gzip": {fmt.Sprint("Content-Encoding: gzip\r\nContent-Length: ", len(packed)), packed},
		"gzip in a chunk":   {"Content-Encoding: gzip\r\nTransfer-Encoding: chunked", inOneChunk(packed)},
	} {
		for _, size := range []int{8, 200, 5000} {
			bubble(t, fmt.Sprintf("%s may come at %d bytes a second", name, size), func(t *testing.T) {
				o := fetch(t.Context(), impatient(piped(t, func(_ *http.Request, wire io.Writer) {
					fmt.Fprint(wire, ok, c.head, "\r\n\r\n")
					drip(wire, c.wire, size)
				})), thingsURL).want(t, http.StatusOK)
				wantEqual(t, "the body is whole", o.body == text, true)
			})
		}
		bubble(t, name+" may not stall", func(t *testing.T) {
			fetch(t.Context(), impatient(piped(t, func(_ *http.Request, wire io.Writer) {
				fmt.Fprint(wire, ok, c.head, "\r\n\r\n", c.wire[:5000])
			})), thingsURL).wantError(t, context.DeadlineExceeded).wantTook(t, 3*time.Second, 3*time.Second)
		})
	}

	for _, asked := range []string{"", "gzip"} {
		bubble(t, "gzip looks as from a plain client that asks for "+cmp.Or(asked, "nothing"), func(t *testing.T) {
			base := piped(t, func(r *http.Request, wire io.Writer) {
				fmt.Fprint(wire, ok, "X-Asked: ", r.Header["Accept-Encoding"], "\r\nContent-Encoding: gzip\r\nContent-Length: ", len(packed), "\r\n\r\n", packed)
			})
			look := func(c *http.Client) string {
				req := newRequest(t.Context(), http.MethodGet, thingsURL, nil)
				if asked != "" {
					req.Header.Set("Accept-Encoding", asked)
				}
				resp, err := c.Do(req)
				if err != nil {
					t.Fatal(err)
				}
				defer resp.Body.Close()
				body, err := io.ReadAll(resp.Body)
				return fmt.Sprint(req.Header, resp.Header, resp.ContentLength, resp.Uncompressed, string(body) == text, err)
			}
			wantEqual(t, "the exchange", look(impatient(base)), look(&http.Client{Transport: base}))
		})
	}

	bubble(t, "a 1xx response is a sign of life", func(t *testing.T) {
		fetch(t.Context(), impatient(piped(t, func(_ *http.Request, wire io.Writer) {
			for range 10 {
				time.Sleep(2 * time.Second)
				fmt.Fprint(wire, "HTTP/1.1 102 Processing\r\n\r\n")
			}
			fmt.Fprint(wire, empty)
		})), thingsURL).wantOK(t, 20*time.Second)
	})

	bubble(t, "the wait for a free connection does not count", func(t *testing.T) {
		base := piped(t, func(_ *http.Request, wire io.Writer) {
			time.Sleep(2 * time.Second)
			fmt.Fprint(wire, empty)
		})
		base.MaxConnsPerHost = 1
		wantAllOK(t, launchMany(t.Context(), impatient(base), 10)())
	})

	bubble(t, "a dial that hangs does", func(t *testing.T) {
		base := &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) {
			<-t.Context().Done()
			return nil, net.ErrClosed
		}}
		fetch(t.Context(), impatient(base), thingsURL).wantError(t, context.DeadlineExceeded).wantTook(t, 3*time.Second, 3*time.Second)
	})
}
