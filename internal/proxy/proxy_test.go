package proxy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
)

const (
	self      = "http://127.0.0.1:8080"
	maxBody   = 100 << 10
	ourDenial = "politely; error=http_request_denied"
)

type roundTripFunc func(*http.Request) (*http.Response, error)

func (f roundTripFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// handled returns a base transport that calls h in place of a network.
func handled(h http.HandlerFunc) http.RoundTripper {
	return roundTripFunc(func(r *http.Request) (*http.Response, error) {
		w := httptest.NewRecorder()
		h(w, r)
		// For a body of unknown length ReverseProxy sets a timer that is already due, and two of those at
		// once in a bubble crash Go 1.26's race detector.
		resp := w.Result()
		resp.ContentLength = int64(w.Body.Len())
		return resp, nil
	})
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func configFor(upstream string, options ...politely.Option) Config {
	return Config{
		Upstream: must(url.Parse(upstream)), MaxBody: maxBody, MaxBuffered: 3 * maxBody, Logger: slog.New(slog.DiscardHandler),
		Options: append([]politely.Option{politely.WithMaxWait(25 * time.Second)}, options...),
	}
}

// call has p answer a request with headers written as "Name: value".
func call(p *Proxy, method, target string, body io.Reader, headers ...string) *httptest.ResponseRecorder {
	r := httptest.NewRequest(method, target, body)
	if !r.URL.IsAbs() {
		r.Host = "127.0.0.1:8080"
	}
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			r.Host = value
		} else {
			r.Header.Add(name, value)
		}
	}
	w := httptest.NewRecorder()
	p.ServeHTTP(w, r)
	return w
}

func want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestForwardsRequestsAsTheyCame(t *testing.T) {
	p := New(handled(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.Method, " ", r.URL, " ", r.Host, r.Header, string(must(io.ReadAll(r.Body))))
	}), configFor("https://api.test/v1/"))
	w := call(p, http.MethodPut, "/a%2Fb//c?z=1;y=%zz&a", strings.NewReader("content"), "Authorization: Bearer key", "Expect: 100-continue", "User-Agent: job")
	want(t, "the request", w.Body.String(), "PUT https://api.test/v1/a%2Fb//c?z=1;y=%zz&a map[Authorization:[Bearer key] User-Agent:[job]]content")
}

func TestPostsOutlastALimitThatIsNotAnnounced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		api := must(mock.New(mock.Generic(mock.Dialect{Headers: mock.RetryAfterOnly}, mock.Rule{N: 20, Per: 2 * time.Second})))
		p := New(api, configFor("https://api.test"))
		var callers sync.WaitGroup
		for range 100 {
			callers.Go(func() { want(t, "status", call(p, http.MethodPost, "/", strings.NewReader("{}")).Code, http.StatusOK) })
		}
		callers.Wait()
		want(t, "accepted", api.Counts().Accepted, 100)
	})
}

func TestWaitThatCannotFitIsRefusedAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		api := must(mock.New(mock.Generic(mock.Dialect{}, mock.Rule{N: 1, Per: 5 * time.Minute})))
		p := New(api, configFor("https://api.test"))
		call(p, http.MethodGet, "/", nil)
		start := time.Now()
		w := call(p, http.MethodGet, "/", nil)
		want(t, "status", w.Code, http.StatusTooManyRequests)
		want(t, "the mark", w.Header().Get("Proxy-Status"), ourDenial)
		want(t, "time taken", time.Since(start), 0)

		wait := time.Duration(must(strconv.Atoi(w.Header().Get("Retry-After")))) * time.Second
		want(t, "Retry-After", wait.Round(10*time.Second), 5*time.Minute)
		time.Sleep(wait)
		want(t, "status after that", call(p, http.MethodGet, "/", nil).Code, http.StatusOK)
		want(t, "refused", api.Counts().Refused, 0)
	})
}

func TestCrowdIsToldAtOnceWhoWillNotFit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := New(handled(func(http.ResponseWriter, *http.Request) {}), configFor("https://api.test", politely.WithLimits(politely.FixedWindow(5, 10*time.Second))))
		start := time.Now()
		var callers sync.WaitGroup
		for i := range 40 {
			callers.Go(func() {
				w := call(p, http.MethodGet, "/", nil)
				if i < 15 {
					want(t, "status", w.Code, http.StatusOK)
				} else if seconds, _ := strconv.Atoi(w.Header().Get("Retry-After")); seconds < 30 || seconds > 32 || time.Since(start) > 0 {
					t.Errorf("request %d got %d after %v, with Retry-After %d", i, w.Code, time.Since(start), seconds)
				}
			})
			synctest.Wait()
		}
		callers.Wait()
	})
}

func TestCallersTimeoutSetsItsWait(t *testing.T) {
	for header, status := range map[string]int{
		"X-Stainless-Timeout: 600":            http.StatusOK,
		"X-Stainless-Timeout: 1e300":          http.StatusOK,
		"X-Stainless-Read-Timeout: 600.0":     http.StatusOK,
		"X-Stainless-Timeout: 60":             http.StatusTooManyRequests,
		"X-Stainless-Timeout: NaN":            http.StatusTooManyRequests,
		"X-Stainless-Timeout: -1":             http.StatusTooManyRequests,
		"X-Stainless-Read-Timeout: NOT_GIVEN": http.StatusTooManyRequests,
	} {
		synctest.Test(t, func(t *testing.T) {
			p := New(handled(func(http.ResponseWriter, *http.Request) {}), configFor("https://api.test", politely.WithLimits(politely.FixedWindow(1, time.Minute))))
			call(p, http.MethodGet, "/", nil)
			want(t, header, call(p, http.MethodGet, "/", nil, header).Code, status)
		})
	}
}

func TestUpstreamsOwnRefusalIsNotMarked(t *testing.T) {
	p := New(handled(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "3600")
		http.Error(w, "slow down", http.StatusTooManyRequests)
	}), configFor("https://api.test"))
	w := call(p, http.MethodGet, "/", nil)
	want(t, "the answer", fmt.Sprint(w.Code, " ", w.Header().Get("Retry-After"), w.Header()["Proxy-Status"], w.Body), "429 3600[] slow down\n")
}

func TestUpstreamsRefusalGainsTheWaitThatItStatesElsewhere(t *testing.T) {
	for body, wait := range map[string]time.Duration{`{"retry_after": 600}`: 10 * time.Minute, "{}": 0} {
		synctest.Test(t, func(t *testing.T) {
			p := New(handled(func(w http.ResponseWriter, _ *http.Request) {
				http.Error(w, body, http.StatusTooManyRequests)
			}), configFor("https://api.test"))
			seconds, _ := strconv.Atoi(call(p, http.MethodGet, "/", nil).Header().Get("Retry-After"))
			want(t, "Retry-After for "+body, (time.Duration(seconds) * time.Second).Truncate(5*time.Second), wait)
		})
	}
}

func TestWaitersAreCapped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := New(handled(func(http.ResponseWriter, *http.Request) {}),
			configFor("https://api.test", politely.WithLimits(politely.FixedWindow(1, 5*time.Second)), politely.WithMaxQueue(2)))
		var callers sync.WaitGroup
		for range 3 {
			callers.Go(func() { want(t, "status", call(p, http.MethodGet, "/", nil).Code, http.StatusOK) })
			synctest.Wait()
		}
		w := call(p, http.MethodGet, "/", nil)
		if seconds, _ := strconv.Atoi(w.Header().Get("Retry-After")); w.Code != http.StatusTooManyRequests || seconds < 15 || seconds > 16 {
			t.Errorf("one more gets %d with Retry-After %d, want 429 and its turn in 15 s", w.Code, seconds)
		}
		callers.Wait()
	})
}

func TestFailureIsABadGatewayWithoutTheRequest(t *testing.T) {
	var log strings.Builder
	c := configFor("https://api.test", politely.WithMaxRetries(0))
	c.Logger = slog.New(slog.NewTextHandler(&log, nil))
	p := New(roundTripFunc(func(*http.Request) (*http.Response, error) { return nil, errors.New("no route") }), c)
	w := call(p, http.MethodGet, "/?key=0123456789abcdef", nil)
	want(t, "status", w.Code, http.StatusBadGateway)
	want(t, "the cause is logged", strings.Contains(log.String(), "no route"), true)
	want(t, "the key shows", strings.Contains(log.String()+w.Body.String(), "0123"), false)
}

func TestOpenRequestsAreCapped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, answer := context.WithCancel(t.Context())
		p := New(handled(func(http.ResponseWriter, *http.Request) { <-ctx.Done() }), configFor("https://api.test", politely.WithoutPacing()))
		for range maxOpen {
			go call(p, http.MethodGet, "/", nil)
		}
		synctest.Wait()
		want(t, "one more", call(p, http.MethodGet, "/", nil).Code, http.StatusServiceUnavailable)
		want(t, "the status page", call(p, http.MethodGet, StatusPath, nil).Code, http.StatusOK)
		answer()
		synctest.Wait()
		want(t, "afterwards", call(p, http.MethodGet, "/", nil).Code, http.StatusOK)
	})
}

func TestLinksLeadBackThroughTheProxy(t *testing.T) {
	for link, wanted := range map[string]string{
		"https://api.test/v1/things?page=2&b=%2f#top": self + "/things?page=2&b=%2f#top",
		"https://API.test:443/v1/a%2Fb":               self + "/a%2Fb",
		"//api.test/v1":                               self + "/",
		"/v1/things":                                  self + "/things",
		"/v1//other.test":                             self + "//other.test",
		"?page=2":                                     self + "/shelf/7?page=2",
		"8":                                           self + "/shelf/8",
		"/v10/things":                                 "https://api.test/v10/things",
		"https://cdn.test/v1/file":                    "https://cdn.test/v1/file",
		"https://api.test.other.test/v1/file":         "https://api.test.other.test/v1/file",
		"%zz":                                         "%zz",
	} {
		const links = `<%s>; rel="next"; title="</v1/not-a-link>", <%[1]s>; rel=last`
		p := New(handled(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", link)
			w.Header().Set("Link", fmt.Sprintf(links, link))
			w.WriteHeader(http.StatusFound)
		}), configFor("https://api.test/v1"))
		h := call(p, http.MethodGet, "/shelf/7", nil).Header()
		want(t, "Location", h.Get("Location"), wanted)
		want(t, "Link", h.Get("Link"), fmt.Sprintf(links, wanted))
	}
}
