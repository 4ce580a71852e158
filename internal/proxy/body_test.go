package proxy

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
)

// chunked hides the length of r.
func chunked(r io.Reader) io.Reader { return struct{ io.Reader }{r} }

// refusingOnce returns an upstream that refuses its first request, and the bodies that it gets.
func refusingOnce() (http.RoundTripper, *[]string) {
	var bodies []string
	return handled(func(w http.ResponseWriter, r *http.Request) {
		if bodies = append(bodies, string(must(io.ReadAll(r.Body)))); len(bodies) == 1 {
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusTooManyRequests)
		}
	}), &bodies
}

func TestBodyIsRetriedIfItFitsAndArrivesWholeIfNot(t *testing.T) {
	for size, attempts := range map[int]int{1: 2, maxBody: 2, maxBody + 1: 1, 5 * maxBody: 1} {
		content := strings.Repeat("0123456", size)[:size]
		for _, body := range []io.Reader{strings.NewReader(content), chunked(strings.NewReader(content)), iotest.DataErrReader(strings.NewReader(content))} {
			synctest.Test(t, func(t *testing.T) {
				upstream, bodies := refusingOnce()
				p := New(upstream, configFor("https://api.test"))
				call(p, http.MethodPost, "/", body)
				want(t, "attempts", len(*bodies), attempts)
				for _, got := range *bodies {
					want(t, "the body is whole", got == content, true)
				}
				want(t, "memory still held", p.bodies.used.Load(), 0)
			})
		}
	}
}

func TestBodiesPastTheMemoryAreStillForwarded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var arrived int64
		p := New(handled(func(_ http.ResponseWriter, r *http.Request) { arrived += must(io.Copy(io.Discard, r.Body)) }),
			configFor("https://api.test", politely.WithLimits(politely.FixedWindow(1, time.Second))))
		for range 10 {
			go call(p, http.MethodPost, "/", strings.NewReader(strings.Repeat("x", maxBody)))
			synctest.Wait()
		}
		want(t, "memory held", p.bodies.used.Load(), 3*maxBody)
		time.Sleep(time.Minute)
		synctest.Wait()
		want(t, "bytes that arrived", arrived, 10*maxBody)
	})
}

func TestBodyThatBreaksOffIsNotForwarded(t *testing.T) {
	upstream, bodies := refusingOnce()
	w := call(New(upstream, configFor("https://api.test")), http.MethodPost, "/", io.MultiReader(strings.NewReader("half"), iotest.ErrReader(io.ErrUnexpectedEOF)))
	want(t, "status", w.Code, http.StatusBadRequest)
	want(t, "attempts", len(*bodies), 0)
}
