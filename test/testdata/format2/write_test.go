// This wrote the samples beside it. Copy it to a folder of its own in a checkout of commit 869ab7c, with
// format1/origin.golden, and run go test -v there. It also prints what that commit makes of its samples.
package write

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/memstore"
)

const day = 24 * time.Hour

func limits(scope func(politely.Limit) politely.Limit) politely.Option {
	return politely.WithLimits(
		scope(politely.FixedWindow(5, day).For("export")),
		scope(politely.TokenBucket(1, day, 3).For("import")),
		scope(politely.Concurrent(1).For("stream")),
	)
}

func perKey(l politely.Limit) politely.Limit { return l }

var layouts = map[string][]politely.Option{
	"credential": {limits(perKey)},
	"key":        {limits(perKey), politely.WithKeyFunc(func(r *http.Request) string { return r.Header.Get("Authorization") })},
	"group":      {limits(politely.Limit.PerGroup), politely.WithGroupFunc(func(*http.Request) string { return "acme" })},
	"origin":     {limits(politely.Limit.PerOrigin)},
}

// A server has a limit of its own for each caller.
type server struct {
	spent        map[string]int
	hangs, blank bool
}

func (s *server) RoundTrip(req *http.Request) (*http.Response, error) {
	if s.hangs {
		<-req.Context().Done()
		return nil, req.Context().Err()
	}
	time.Sleep(10 * time.Millisecond)
	resp := &http.Response{StatusCode: http.StatusOK, Header: make(http.Header), Body: http.NoBody}
	caller := strings.TrimPrefix(req.Header.Get("Authorization"), "Bearer ")
	counter := caller + req.URL.Query().Get("model")
	s.spent[counter]++
	limit := map[string]int{"reported": 10, "flying": 11, "spent": 1, "models": 5}[caller]
	switch {
	case s.blank:
		resp.StatusCode = http.StatusNotFound
	case limit > 0:
		resp.Header = http.Header{
			"X-Ratelimit-Limit": {fmt.Sprint(limit)}, "X-Ratelimit-Remaining": {fmt.Sprint(limit - s.spent[counter])}, "X-Ratelimit-Reset": {"86400"},
		}
	case caller == "paused":
		resp.StatusCode, resp.Header = http.StatusTooManyRequests, http.Header{"Retry-After": {"7200"}}
	case caller == "stated":
		resp.Header.Set("Ratelimit-Policy", "6;w=86400")
	case caller == "capped":
		resp.Header.Set("Ratelimit-Policy", `"cap";q=2;qu="concurrent-requests"`)
	}
	return resp, nil
}

func send(ctx context.Context, c *http.Client, call string) error {
	f := append(strings.Fields(call), "")
	req, _ := http.NewRequestWithContext(politely.ContextWithClass(ctx, f[3]), f[1], "https://api.example.com"+f[2], nil)
	req.Header.Set("Authorization", "Bearer "+f[0])
	resp, err := c.Do(req)
	if err == nil {
		resp.Body.Close()
	}
	return err
}

func client(s *server, store *memstore.Store, layout string) *http.Client {
	return politely.Wrap(&http.Client{Transport: s}, append(slices.Clone(layouts[layout]), politely.WithStore(store), politely.WithMaxWait(time.Minute))...)
}

func save(t *testing.T, name string, store *memstore.Store) map[string][]byte {
	var text []byte
	values := store.Values()
	for _, key := range slices.Sorted(maps.Keys(values)) {
		text = fmt.Appendf(text, "%s\n%s\n", key, values[key])
	}
	if err := os.WriteFile(name+".golden", text, 0o644); err != nil {
		t.Fatal(err)
	}
	return values
}

var history = []struct {
	call  string
	times int
}{
	{"reported GET /a", 4}, {"reported GET /b/7", 3}, {"flying GET /a", 4}, {"spent GET /a", 1},
	{"models GET /chat?model=large", 5}, {"models GET /chat?model=small", 2}, {"stated GET /a", 4},
	{"capped GET /a", 1}, {"declared GET /a export", 2}, {"declared GET /a import", 2}, {"paused GET /a", 1},
}

func TestWrite(t *testing.T) {
	for layout := range layouts {
		var values map[string][]byte
		synctest.Test(t, func(t *testing.T) {
			start, store, s := time.Now(), new(memstore.Store), &server{spent: make(map[string]int)}
			c := client(s, store, layout)
			for _, h := range history {
				for range h.times {
					_ = send(t.Context(), c, h.call) // The last is refused.
				}
			}
			s.hangs = true
			for _, call := range []string{"flying GET /a", "flying GET /a", "declared GET /a export", "streamer GET /a stream"} {
				go send(t.Context(), c, call)
			}
			time.Sleep(time.Second - time.Since(start))
			values = save(t, layout, store)
		})
		for _, h := range history {
			synctest.Test(t, func(t *testing.T) {
				store, s := new(memstore.Store), &server{spent: make(map[string]int), blank: true}
				for key, value := range values {
					store.Set(key, value)
				}
				time.Sleep(time.Minute)
				left := 0
				for c := client(s, store, layout); left < 12 && send(t.Context(), c, h.call) == nil; {
					left++
				}
				t.Logf("%s: %s: %d", layout, h.call, left)
			})
		}
	}
}

// TestCarry has one request turn a value of format 1 into format 2.
func TestCarry(t *testing.T) {
	text, err := os.ReadFile("format1/origin.golden")
	if err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		store := new(memstore.Store)
		key, value, _ := bytes.Cut(bytes.TrimSpace(text), []byte("\n"))
		store.Set(string(key), value)
		time.Sleep(time.Second)
		if err := send(t.Context(), client(&server{spent: make(map[string]int), blank: true}, store, "origin"), "passer GET /a"); err != nil {
			t.Fatal(err)
		}
		save(t, "carried", store)
	})
}
