package test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptrace"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/memstore"
)

const robotsPath = "/robots.txt"

var (
	crawler    = politely.WithCrawlDelay("MyBot/1.0")
	tenSeconds = reply{body: "User-agent: *\nCrawl-delay: 99\n\nUser-agent: mybot\nDisallow: /\nCrawl-delay: 10\n"}
)

// serveRobots returns a stub that gives the replies in turn for robots.txt, and then the last.
func serveRobots(t *testing.T, replies ...reply) *stub {
	t.Helper()
	var s *stub
	s = serveFunc(t, func(_ int, r *http.Request) reply {
		if r.URL.Path != robotsPath {
			return reply{}
		}
		return replies[min(s.robotsFetches(), len(replies))-1]
	})
	return s
}

func (s *stub) robotsFetches() int { return strings.Count(s.paths(), robotsPath) }

// wantGaps fails the test unless the pages were asked for exactly gap apart.
func (s *stub) wantGaps(t *testing.T, gap time.Duration) {
	t.Helper()
	var last *arrival
	for _, a := range s.seen() {
		if a.URL.Path == robotsPath {
			continue
		}
		if last != nil && a.at-last.at != gap {
			t.Fatalf("pages were asked for at %v and %v, want them %v apart", last.at, a.at, gap)
		}
		last = &a
	}
}

func delayed(r reply, d time.Duration) reply {
	r.after = d
	return r
}

func TestCrawlDelay(t *testing.T) {
	bubble(t, "is not looked for by default, or without pacing", func(t *testing.T) {
		s := serveRobots(t, tenSeconds)
		fetchInTurn(t, s.client(), 1)
		fetchInTurn(t, s.client(crawler, politely.WithoutPacing()), 1)
		wantEqual(t, "fetches", s.robotsFetches(), 0)
	})

	bubble(t, "is fetched once for many workers, and spaces them all", func(t *testing.T) {
		s := serveRobots(t, delayed(tenSeconds, 3*time.Second))
		wantAllOK(t, fetchAtOnce(t.Context(), s.client(crawler), thingsURL, 50))
		wantEqual(t, "fetches", s.robotsFetches(), 1)
		s.wantGaps(t, 10*time.Second)
	})

	bubble(t, "of a microsecond does not spin while a request is in flight", func(t *testing.T) {
		file := reply{body: "User-agent: *\nCrawl-delay: 0.000001\n"}
		client := serveFunc(t, func(_ int, r *http.Request) reply {
			if r.URL.Path == "/robots.txt" {
				return file
			}
			return reply{after: time.Hour} // A wake-up for each microsecond of this would never end.
		}).client(crawler)
		wantAllOK(t, fetchAtOnce(t.Context(), client, thingsURL, 2))
	})

	bubble(t, "spaces all credentials", func(t *testing.T) {
		s := serveRobots(t, tenSeconds)
		client := s.client(crawler, politely.WithKeyFunc(fromHeader("Account")), perMinute(100))
		for _, line := range []string{"Accept: */*", "Authorization: Bearer ann", "Authorization: Bearer bob", "Account: 7", "Account: 8"} {
			fetch(t.Context(), client, thingsURL, line).want(t, http.StatusOK)
		}
		s.wantGaps(t, 10*time.Second)
	})

	bubble(t, "spaces a fleet", func(t *testing.T) {
		s, store := serveRobots(t, tenSeconds), politely.WithStore(new(memstore.Store))
		first, second := launchMany(t.Context(), s.client(crawler, store), 3), launchMany(t.Context(), s.client(crawler, store), 3)
		wantAllOK(t, append(first(), second()...))
		wantBetween(t, "the job's time", time.Since(s.start), 50*time.Second, 52*time.Second)
	})

	bubble(t, "is each origin's own", func(t *testing.T) {
		s := serveRobots(t, tenSeconds, reply{status: http.StatusNotFound}, tenSeconds)
		client := s.client(crawler)
		wantEqual(t, "a delay at the first", shares(t, client, "http://a.test/", "http://A.test:80/"), true)
		wantEqual(t, "a delay at the second", shares(t, client, "https://a.test/", "https://a.test/"), false)
		fetch(t.Context(), client, "http://b.test/").wantOK(t, 0)
		wantEqual(t, "fetches", s.robotsFetches(), 3)
	})

	bubble(t, "is kept for a day", func(t *testing.T) {
		s := serveRobots(t, tenSeconds, reply{})
		client := s.client(crawler)
		fetchInTurn(t, client, 1)
		time.Sleep(24*time.Hour - time.Minute)
		wantEqual(t, "a delay within the day", shares(t, client, thingsURL, thingsURL), true)
		time.Sleep(time.Minute)
		wantEqual(t, "a delay after it", shares(t, client, thingsURL, thingsURL), false)
		wantEqual(t, "fetches", s.robotsFetches(), 2)
	})

	bubble(t, "is tried again soon after a failure", func(t *testing.T) {
		client := serveRobots(t, reply{status: http.StatusServiceUnavailable}, tenSeconds).client(crawler)
		fetchInTurn(t, client, 1)
		time.Sleep(5 * time.Minute)
		wantEqual(t, "a delay", shares(t, client, thingsURL, thingsURL), true)
	})

	bubble(t, "fails a request at once if it is absurd, and says so", func(t *testing.T) {
		client := serveRobots(t, reply{body: "User-agent: *\nCrawl-delay: 99999999999999999999"}).client(crawler)
		fetchInTurn(t, client, 1)
		e := fetch(t.Context(), client, thingsURL).wantTook(t, 0, 0).limited(t, 0)
		if e.RetryAfter != 24*time.Hour || !strings.Contains(e.Error(), "Crawl-delay") {
			t.Errorf("got the error %v", e)
		}
	})
}

func TestRobotsFileThatMeansNoDelay(t *testing.T) {
	for name, c := range map[string]struct {
		reply reply
		took  time.Duration
	}{
		"absent":             {reply: reply{status: http.StatusNotFound, body: tenSeconds.body}},
		"forbidden":          {reply: reply{status: http.StatusForbidden}},
		"failing":            {reply: reply{status: http.StatusInternalServerError, body: tenSeconds.body}},
		"unreachable":        {reply: reply{err: io.EOF}},
		"HTML":               {reply: reply{body: "<html>\n" + tenSeconds.body}},
		"beyond 500 KiB":     {reply: reply{body: strings.Repeat("#", 500<<10) + "\n" + tenSeconds.body}},
		"endless":            {reply: reply{stream: endless{}}},
		"slow":               {delayed(tenSeconds, time.Hour), 5 * time.Second},
		"stalled midway":     {reply{body: tenSeconds.body, stalls: true}, 5 * time.Second},
		"redirected to disk": {reply: reply{status: http.StatusFound, header: headers("Location: file:///robots.txt")}},
	} {
		bubble(t, name, func(t *testing.T) {
			var j journal
			s := serveRobots(t, c.reply)
			client := s.client(crawler, j.hook())
			for _, o := range fetchAtOnce(t.Context(), client, thingsURL, 5) {
				o.wantOK(t, c.took)
			}
			fetch(t.Context(), client, thingsURL).wantOK(t, 0)
			wantEqual(t, "fetches", s.robotsFetches(), 1)
			wantEqual(t, "requests given up", len(j.of(politely.EventGaveUp)), 0)
		})
	}
}

func TestRobotsFetch(t *testing.T) {
	bubble(t, "has nothing of the caller's", func(t *testing.T) {
		type secret struct{}
		jar, _ := cookiejar.New(nil)
		jar.SetCookies(&url.URL{Scheme: "http", Host: "api.test"}, []*http.Cookie{{Name: "session", Value: "s"}})
		s := serveRobots(t, tenSeconds)
		ctx := httptrace.WithClientTrace(context.WithValue(t.Context(), secret{}, true), new(httptrace.ClientTrace))
		client := politely.Wrap(&http.Client{Transport: s, Jar: jar}, crawler)
		fetch(ctx, client, "http://ann:pass@api.test/page?api_key=k", "X-Api-Key: k", "X-Trace: 1").wantOK(t, 0)

		r := s.seen()[0]
		wantEqual(t, "the request", fmt.Sprint(r.Method, " ", r.URL, " ", r.Header), "GET http://api.test/robots.txt map[User-Agent:[MyBot/1.0]]")
		if r.Context().Value(secret{}) != nil || httptrace.ContextClientTrace(r.Context()) != nil {
			t.Error("it has the caller's context")
		}
	})

	for hops, want := range map[int]bool{5: true, 6: false} {
		bubble(t, fmt.Sprint("meets ", hops, " redirects"), func(t *testing.T) {
			s := serveFunc(t, func(n int, _ *http.Request) reply {
				if n < hops {
					return reply{status: http.StatusMovedPermanently, header: headers(fmt.Sprintf("Location: https://hop%d.test/file", n))}
				}
				return tenSeconds
			})
			wantEqual(t, "a delay", shares(t, s.client(crawler), thingsURL, thingsURL), want)
			s.wantRequests(t, 8)
		})
	}

	bubble(t, "keeps to the limits, and its wait is explained", func(t *testing.T) {
		var j journal
		s := serveRobots(t, tenSeconds)
		client := s.client(crawler, perMinute(2), politely.WithSharedHosts("*.test"), j.hook())
		fetch(t.Context(), client, "http://a.test/").wantOK(t, 0)
		fetch(t.Context(), client, "http://b.test/").wantOK(t, time.Minute)
		wantEqual(t, "the time of the second fetch", s.seen()[2].at, time.Minute)
		wantEqual(t, "who waits", j.only(t, politely.EventWaiting).Origin, "http://b.test")
	})

	bubble(t, "that cannot be sent in time is left to a later request", func(t *testing.T) {
		s := serveRobots(t, reply{}, tenSeconds)
		client := s.client(crawler, perMinute(2), politely.WithSharedHosts("*.test"))
		fetch(t.Context(), client, "http://a.test/").wantOK(t, 0)
		for range 3 {
			fetch(within(t, time.Second), client, thingsURL).wantTook(t, 0, 0).wantLimited(t, 0)
		}
		fetchInTurn(t, client, 1)
		wantEqual(t, "fetches", s.robotsFetches(), 2)
	})

	bubble(t, "passes to another worker if its own is cancelled", func(t *testing.T) {
		s := serveRobots(t, delayed(tenSeconds, 2*time.Second))
		client := s.client(crawler)
		ctx, cancel := context.WithCancel(t.Context())
		first, others := launch(ctx, client, thingsURL), launchMany(t.Context(), client, 3)
		cancel()
		first().wantError(t, context.Canceled).wantTook(t, 0, 0)
		wantAllOK(t, others())
		s.wantGaps(t, 10*time.Second)
	})

	bubble(t, "keeps the cause of a cancellation", func(t *testing.T) {
		ctx, cancel := context.WithCancelCause(t.Context())
		waiting := launchMany(ctx, serveRobots(t, delayed(tenSeconds, time.Hour)).client(crawler), 2)
		cancel(io.ErrClosedPipe)
		for _, o := range waiting() {
			o.wantError(t, io.ErrClosedPipe)
		}
	})

	bubble(t, "leaves a request half of its time, and the others their delay", func(t *testing.T) {
		client := serveRobots(t, delayed(tenSeconds, 2*time.Second)).client(crawler)
		fetch(within(t, time.Second), client, thingsURL).wantOK(t, time.Second/2)
		wantEqual(t, "a delay", shares(t, client, thingsURL, thingsURL), true)
	})

	bubble(t, "does not tax every request that is in a hurry", func(t *testing.T) {
		s := serveRobots(t, delayed(tenSeconds, time.Hour))
		client := politely.Wrap(&http.Client{Transport: s, Timeout: time.Second}, crawler)
		fetchInTurn(t, client, 20)
		wantEqual(t, "the job's time", time.Since(s.start), time.Second)
	})

	bubble(t, "lets a hook use the transport", func(t *testing.T) {
		var client *http.Client
		file := tenSeconds
		file.header = quota("100", "99", "60")
		s := serveRobots(t, file)
		client = s.client(crawler, politely.WithHook(func(_ context.Context, e politely.Event) {
			if e.Kind == politely.EventLimitLearned {
				fetch(t.Context(), client, thingsURL).wantOK(t, 0)
			}
		}))
		fetch(t.Context(), client, thingsURL).wantOK(t, 10*time.Second)
	})

	bubble(t, "panics to its caller, and leaves nobody stuck", func(t *testing.T) {
		client := serveFunc(t, func(n int, _ *http.Request) reply {
			if n == 0 {
				panic("broken base")
			}
			return tenSeconds
		}).client(crawler)
		wantEqual(t, "a panic", panics(func() { fetch(t.Context(), client, thingsURL) }), true)
		synctest.Wait()
		wantEqual(t, "a delay", shares(t, client, thingsURL, thingsURL), true)
	})
}

func TestWaitForRobotsIsInTheQueue(t *testing.T) {
	bubble(t, "where hooks and totals see it", func(t *testing.T) {
		var j journal
		client := serve(t, reply{after: 3 * time.Second}, reply{}).client(politely.WithCrawlDelay("mybot"), j.hook())
		done := launchMany(t.Context(), client, 3)
		wantEqual(t, "Waiting", client.Transport.(*politely.Transport).Stats()[0].Waiting, 2)
		waits := j.of(politely.EventWaiting)
		wantEqual(t, "two wait for first contact", len(waits) == 2 && waits[0].Reason == politely.ReasonFirstContact, true)
		wantAllOK(t, done())
	})
}
