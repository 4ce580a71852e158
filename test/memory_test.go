package test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/politely-go/politely"
)

const mebibyte, million = 1 << 20, 1_000_000

// liveHeap returns the bytes that are reachable.
func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // What a sync.Pool holds outlives one.
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// word returns a path segment that is different for each i, and does not look like an ID.
func word(i int) string {
	letters := []byte(strconv.Itoa(i))
	for j := range letters {
		letters[j] += 'a' - '0'
	}
	return string(letters)
}

// visit sends a request with host, credential and path of the given numbers.
func visit(tb testing.TB, rt http.RoundTripper, host, key, path int) {
	tb.Helper()
	url := "https://" + word(host) + ".test/" + word(path)
	roundTrip(tb, rt, newRequest(context.Background(), http.MethodGet, url, nil, "Authorization: Bearer "+word(key)))
}

// BenchmarkMillion reports the heap that a transport keeps after a million distinct requests.
func BenchmarkMillion(b *testing.B) {
	const n = million
	limits := []politely.Limit{politely.FixedWindow(1e7, time.Hour).PerOrigin()}
	perOrigin := politely.WithProfile(politely.Profile{Limits: limits})
	surveyed := politely.Profile{Limits: limits, LimitsPath: limitsPath}
	for _, c := range []struct {
		name               string
		hosts, keys, paths int
		opt                politely.Option
	}{
		{"credentials and paths", 1, n, n, nil},
		{"paths", 1, 1, n, nil},
		{"hosts", n, 1, 1, nil},
		{"4001 credentials by 251 paths", 1, 4001, 251, nil},
		{"credentials and paths per origin", 1, n, n, perOrigin},
		{"credentials at 997 origins", 997, n, n, perOrigin},
		{"credentials with a limits endpoint", 97, n, n, politely.WithProfile(surveyed)},
	} {
		b.Run(c.name, func(b *testing.B) {
			weigh(b, roomyServer, c.opt, func(rt http.RoundTripper, i int) { visit(b, rt, i%c.hosts, i%c.keys, i%c.paths) })
		})
	}

	b.Run("one-use tokens under a declared limit", func(b *testing.B) {
		declared := politely.WithLimits(politely.FixedWindow(1e7, time.Hour))
		weigh(b, exchange{}.server, declared, func(rt http.RoundTripper, i int) { visit(b, rt, 0, i, 0) })
	})
	for _, part := range parts {
		for _, server := range partServers {
			b.Run(part.name+" "+server.name, func(b *testing.B) {
				weigh(b, server.make, politely.WithMaxWait(0), func(rt http.RoundTripper, i int) {
					for range server.requests {
						if resp, err := rt.RoundTrip(part.request(strconv.Itoa(1000 + i))); err == nil {
							resp.Body.Close()
						} else if !errors.Is(err, politely.ErrRateLimited) {
							b.Fatal(err)
						}
					}
				})
			})
		}
	}
}

// weigh has a new transport used a million times, and reports the heap that it then keeps.
func weigh(b *testing.B, server func() http.RoundTripper, opt politely.Option, use func(rt http.RoundTripper, i int)) {
	b.Helper()
	const target = 64
	var heap float64
	for b.Loop() {
		before := liveHeap()
		transport := politely.NewTransport(server(), opt)
		for i := range million {
			use(transport, i)
		}
		heap = max(heap, float64(liveHeap()-before)/mebibyte)
		runtime.KeepAlive(transport)
	}
	if b.ReportMetric(heap, "MiB"); heap >= target {
		b.Errorf("%.1f MiB are left, want under %d", heap, target)
	}
}

// parts are the things that a server may have a budget for each of, and how a request names one.
var parts = []struct {
	name    string
	request func(id string) *http.Request
}{
	{"path IDs", func(id string) *http.Request {
		return newRequest(context.Background(), http.MethodGet, thingsURL+"/"+id, nil)
	}},
	{"models", func(id string) *http.Request {
		body := strings.NewReader(`{"input":"Hello","model":"m` + id + `"}`)
		return newRequest(context.Background(), http.MethodPost, thingsURL, body, "Content-Type: application/json")
	}},
	{"chats", func(id string) *http.Request {
		body := strings.NewReader("text=Hello&chat_id=" + id)
		return newRequest(context.Background(), http.MethodPost, thingsURL, body, "Content-Type: application/x-www-form-urlencoded")
	}},
}

// partServers have a budget for each part, which is sent so many requests in a row.
var partServers = []struct {
	name     string
	requests int
	make     func() http.RoundTripper
}{
	{"with fresh budgets", 1, exchange{response: quota("5", "4", "3600")}.server},
	{"with spent budgets", 1, exchange{response: quota("1", "0", "3600")}.server},
	{"all refused", 1, func() http.RoundTripper {
		return roundTripFunc(func(*http.Request) (*http.Response, error) { return refuse("3600").response(), nil })
	}},
	{"refused for an hour after a success", 2, refusingEveryOther("3600")},
	{"refused for a minute after a success", 2, refusingEveryOther("60")},
}

func refusingEveryOther(seconds string) func() http.RoundTripper {
	return func() http.RoundTripper {
		n := 0
		return roundTripFunc(func(*http.Request) (*http.Response, error) {
			if n++; n%2 == 1 {
				return reply{}.response(), nil
			}
			return refuse(seconds).response(), nil
		})
	}
}

func TestFaultMemory(t *testing.T) {
	bubble(t, "many origins, each shared by many credentials", func(t *testing.T) {
		const crowd = 40_000 // more than the table holds
		client := over(roomyServer(), politely.WithLimits(politely.FixedWindow(1e6, time.Hour).PerOrigin()))
		for i := range crowd {
			visit(t, client.Transport, i%100, i, 0)
		}
		wantBetween(t, "budgets kept", len(budgetsOf(client)), 1000, crowd*3/4)
	})

	bubble(t, "what was worked out goes before what was heard", func(t *testing.T) {
		const crowd = 3000 // more than fit while each is being forecast
		client := over(exchange{response: quota("1", "0", "3600")}.server(), politely.WithMaxWait(0))
		before := liveHeap()
		for i := range crowd {
			fetch(t.Context(), client, thingsURL+"/"+strconv.Itoa(i)).wantOK(t, 0)
		}
		for i := range crowd {
			fetch(t.Context(), client, thingsURL+"/"+strconv.Itoa(i)).wantLimited(t, 0)
		}
		wantBetween(t, "MiB kept", (liveHeap()-before)/mebibyte, 0, 24)
		wantEqual(t, "budgets kept", len(budgetsOf(client)), crowd)
	})

	bubble(t, "idle entries go first", func(t *testing.T) {
		const crowd = 40_000 // more than the table holds
		roomy := roomyServer()
		client := over(roundTripFunc(func(r *http.Request) (*http.Response, error) {
			if r.URL.Host == "api.test" {
				return reply{header: quota("5", "0", "600")}.response(), nil
			}
			return roomy.RoundTrip(r)
		}))
		const spent, queued = "Authorization: Bearer spent", "Authorization: Bearer queued"
		fetch(t.Context(), client, thingsURL, spent).wantOK(t, 0)
		waiters := launchMany(t.Context(), client, 2, queued)

		time.Sleep(time.Second)
		for i := range crowd {
			visit(t, client.Transport, i%100, i, i)
		}
		wantBetween(t, "budgets kept", len(budgetsOf(client)), 1000, crowd*2/3)

		// Though the oldest, neither a spent budget nor one with a waiter was forgotten.
		fetch(within(t, time.Minute), client, thingsURL, spent).wantLimited(t, 0)
		waiters()[1].want(t, http.StatusOK).wantTook(t, 10*time.Minute, 12*time.Minute)
	})
}

// A longBody is a request body of any size that takes no memory: a start, and then filler.
type longBody struct {
	start      string
	read, size int
}

func (b *longBody) Read(p []byte) (int, error) {
	if p = p[:min(len(p), b.size-b.read)]; b.read == b.size {
		return 0, io.EOF
	}
	for i := copy(p, b.start[min(b.read, len(b.start)):]); i < len(p); i++ {
		p[i] = 'x'
	}
	b.read += len(p)
	return len(p), nil
}

func (*longBody) Close() error { return nil }

func TestHugeBodyIsNotBuffered(t *testing.T) {
	const gibibyte = 1 << 30
	for contentType, start := range map[string]string{
		"application/json":                  `{"model":"%s","input":"`,
		"application/x-www-form-urlencoded": "model=%s&input=",
		"multipart/form-data; boundary=b": "--b\r\nContent-Disposition: form-data; name=model\r\n\r\n%s\r\n" +
			"--b\r\nContent-Disposition: form-data; name=input; filename=a\r\n\r\n",
	} {
		bubble(t, contentType, func(t *testing.T) {
			var sent *longBody
			client := over(roundTripFunc(func(r *http.Request) (*http.Response, error) {
				if r.Body != sent || sent.read > 0 {
					t.Errorf("the base transport got a %T, after %d bytes were read; want the caller's body, unread", r.Body, sent.read)
				}
				return reply{header: quota("1", "0", "3600")}.response(), nil
			}))
			post := func(model string) outcome {
				text, copies := fmt.Sprintf(start, model), []*longBody(nil)
				sent = &longBody{start: text, size: gibibyte}
				req := newRequest(within(t, time.Minute), http.MethodPost, thingsURL, sent, "Content-Type: "+contentType)
				req.ContentLength, req.GetBody = gibibyte, func() (io.ReadCloser, error) {
					copies = append(copies, &longBody{start: text, size: gibibyte})
					return copies[len(copies)-1], nil
				}

				var before, after runtime.MemStats
				runtime.ReadMemStats(&before)
				o := do(client, req)
				runtime.ReadMemStats(&after)
				wantBetween(t, "bytes allocated", after.TotalAlloc-before.TotalAlloc, 0, 16*mebibyte)
				for _, c := range copies {
					wantBetween(t, "bytes searched", c.read, 0, mebibyte)
				}
				return o
			}

			// The model was found: one is held by its own spent budget, and another is not.
			post("large").wantOK(t, 0)
			post("large").wantLimited(t, 0)
			post("small").wantOK(t, 0)
		})
	}
}

func TestPathsThatAreUsedOnceKeepLittle(t *testing.T) {
	for name, server := range map[string]http.RoundTripper{
		"a roomy budget": roomyServer(),
		"a budget that is half spent": roundTripFunc(func(*http.Request) (*http.Response, error) {
			return reply{header: quota("1000000", "400000", "600")}.response(), nil
		}),
	} {
		bubble(t, name, func(t *testing.T) {
			transport, before := politely.NewTransport(server), liveHeap()
			for i := range 50_000 {
				visit(t, transport, 0, 0, i)
			}
			wantBetween(t, "bytes kept", liveHeap()-before, -1<<20, 4<<20)
			runtime.KeepAlive(transport)
		})
	}
}
