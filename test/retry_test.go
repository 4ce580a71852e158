package test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/sim"
)

// failFor returns a stub that gives a reply until d has passed, and then serves.
func failFor(t *testing.T, d time.Duration, r reply) *stub {
	t.Helper()
	start := time.Now()
	return serveFunc(t, func(int, *http.Request) reply {
		if time.Since(start) <= d {
			return r
		}
		return reply{}
	})
}

func postOrder(ctx context.Context, c *http.Client) outcome {
	return do(c, newRequest(ctx, http.MethodPost, thingsURL, strings.NewReader("order")))
}

func wantWords(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Errorf("got error %v, want one with %q", err, word)
		}
	}
}

var (
	bare429   = reply{status: http.StatusTooManyRequests}
	secondary = reply{status: http.StatusForbidden, body: `{"message":"You have exceeded a secondary rate limit."}`}
	dailyCap  = reply{status: http.StatusForbidden, body: `{"error":{"errors":[{"domain":"usageLimits","reason":"dailyLimitExceeded"}],"message":"Daily Limit Exceeded"}}`}
)

func TestRetriesOutlastAWindow(t *testing.T) {
	for name, c := range map[string]struct {
		reply  reply
		window time.Duration
	}{
		"a bare 429":                    {bare429, time.Minute},
		"a wait of 1 s throughout":      {refuse("1"), time.Minute},
		"a wait of 15 s throughout":     {refuse("15"), time.Minute},
		"a secondary limit":             {secondary, 5 * time.Minute},
		"an hour that the body names":   {reply{status: 429, body: "Hourly limit exceeded"}, time.Hour},
		"a window in a policy":          {reply{status: 429, header: headers(`RateLimit-Policy: "p";q=100;w=900`)}, 15 * time.Minute},
		"a short wait and a late reset": {reply{status: 429, header: quota("9", "0", "600", "Retry-After: 1")}, 10 * time.Minute},
	} {
		for variant, opt := range map[string]politely.Option{"by default": nil, "without pacing": politely.WithoutPacing()} {
			bubble(t, name+" "+variant, func(t *testing.T) {
				s := failFor(t, c.window, c.reply)
				postOrder(t.Context(), s.client(opt)).want(t, http.StatusOK).wantTook(t, c.window, 2*c.window)
				wantBetween(t, "attempts", len(s.seen()), 2, 4)
			})
		}
	}

	bubble(t, "a block that each refusal renews", func(t *testing.T) {
		last := time.Now()
		s := serveFunc(t, func(int, *http.Request) reply {
			if time.Since(last) > time.Minute {
				return reply{}
			}
			last = time.Now()
			return refuse("1")
		})
		fetch(t.Context(), s.client(), thingsURL).want(t, http.StatusOK)
	})

	bubble(t, "as far as the deadline lets them", func(t *testing.T) {
		fetch(within(t, 45*time.Second), failFor(t, 30*time.Second, bare429).client(politely.WithoutPacing()), thingsURL).want(t, http.StatusOK)
	})

	bubble(t, "but a stray refusal costs a second", func(t *testing.T) {
		fetch(t.Context(), serve(t, bare429, reply{}).client(), thingsURL).want(t, http.StatusOK).wantTook(t, time.Second, 1100*time.Millisecond)
	})

	bubble(t, "unless the user wants fewer", func(t *testing.T) {
		fetch(t.Context(), serve(t, bare429).client(politely.WithMaxRetries(2), politely.WithoutPacing()), thingsURL).wantTook(t, 3*time.Second, 5*time.Second).wantLimited(t, 429)
	})
}

func TestSecondaryLimitRestsEveryoneForAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := serve(t, secondary, reply{})
		wantAllOK(t, launchMany(t.Context(), s.client(), 3)())
		wantBetween(t, "the second departure", s.seen()[1].at, time.Minute, 66*time.Second)
	})
}

func TestRetryAfterWinsOverAFarReset(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := serveFunc(t, func(n int, _ *http.Request) reply {
			if n == 5 {
				return reply{after: 50 * time.Millisecond, status: http.StatusForbidden, header: quota("5000", "0", "3600", "Retry-After: 60")}
			}
			return reply{after: 50 * time.Millisecond, header: quota("5000", fmt.Sprint(4000-n), "3600")}
		})
		res := sim.Job{Requests: 50, Workers: 2, Request: sim.Get(thingsURL)}.Run(s.client())
		wantEqual(t, "lost", res.Lost, 0)
		wantBetween(t, "the job's time", res.Elapsed, time.Minute, 80*time.Second)
	})
}

func TestRequestLargerThanItsLimitIsPermanent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := serve(t, reply{
			status: 429, header: headers("Retry-After: 51"),
			body: `{"error":{"message":"Rate limit reached on tokens per minute (TPM): Limit 7000, Requested 12903. Please try again in 51s."}}`,
		}, reply{})
		client := s.client()
		wantEqual(t, "Permanent", postOrder(t.Context(), client).wantTook(t, 0, 0).limited(t, 429).Permanent, true)
		postOrder(t.Context(), client).wantOK(t, 0)
	})
}

func TestSpentDailyQuotaFailsAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := failFor(t, time.Hour, dailyCap)
		client := s.client()
		for range 20 {
			e := fetch(t.Context(), client, thingsURL).wantTook(t, 0, 0).limited(t, http.StatusForbidden)
			wantEqual(t, "Permanent", e.Permanent, false)
			wantEqual(t, "RetryAt", time.Until(e.RetryAt), 24*time.Hour)
		}
		s.wantRequests(t, 20)

		time.Sleep(61 * time.Minute)
		fetch(t.Context(), client, thingsURL).wantOK(t, 0)
	})
}

func TestServersWordOnRetryingDecides(t *testing.T) {
	for _, name := range []string{"X-Should-Retry", "Stripe-Should-Retry"} {
		for _, status := range []int{400, 409, 429, 500, 501, 503} {
			bubble(t, fmt.Sprint(name, " true on a ", status), func(t *testing.T) {
				s := serve(t, reply{status: status, header: headers(name + ": true")}, reply{})
				postOrder(t.Context(), s.client()).want(t, http.StatusOK)
				wantEqual(t, "the retry's body", s.seen()[1].content, "order")
			})
			bubble(t, fmt.Sprint(name, " false on a ", status), func(t *testing.T) {
				s := serve(t, reply{status: status, header: headers(name+": false", "Retry-After: 1")}, reply{})
				if o := fetch(t.Context(), s.client(), thingsURL).wantTook(t, 0, 0); status == 429 {
					wantWords(t, o.limited(t, status), "the server says not to retry")
				} else {
					o.want(t, status)
				}
			})
		}
	}

	bubble(t, "but not on a success", func(t *testing.T) {
		s := serve(t, reply{header: headers("X-Should-Retry: true")})
		postOrder(t.Context(), s.client()).wantOK(t, 0)
		s.wantRequests(t, 1)
	})

	bubble(t, "within the retries", func(t *testing.T) {
		s := serve(t, reply{status: http.StatusConflict, header: headers("X-Should-Retry: true")})
		postOrder(t.Context(), s.client()).want(t, http.StatusConflict)
		s.wantRequests(t, 4)
	})
}

func TestSignatureMadeAboveUs(t *testing.T) {
	const oauth1 = `Authorization: OAuth oauth_consumer_key="key", oauth_nonce="kYjzVBB8Y0", oauth_signature="tnnArxj06c"`
	unauthorized := reply{status: http.StatusUnauthorized}

	bubble(t, "with a nonce is not sent again", func(t *testing.T) {
		s := serve(t, refuse("5"), unauthorized)
		e := fetch(t.Context(), s.client(), thingsURL, oauth1).wantTook(t, 0, 0).limited(t, 429)
		wantEqual(t, "RetryAfter", e.RetryAfter, 5*time.Second)
		wantWords(t, e, "sign requests in the base transport")
		fetch(t.Context(), serve(t, reply{status: 502}, unauthorized).client(), thingsURL, oauth1).want(t, 502)
	})

	bubble(t, "that has expired gives the refusal", func(t *testing.T) {
		for _, expired := range []reply{unauthorized, {status: http.StatusForbidden}} {
			s := serve(t, refuse("30"), expired)
			wantEqual(t, "Attempts", fetch(t.Context(), s.client(), thingsURL+"?timestamp=1&signature=c8db5682").limited(t, 429).Attempts, 2)
		}
	})

	bubble(t, "is not blamed for a key that was revoked", func(t *testing.T) {
		fetch(t.Context(), serve(t, refuse("30"), unauthorized).client(), thingsURL, annsKey).want(t, http.StatusUnauthorized)
	})
}

func TestMistakesAreNotRetried(t *testing.T) {
	// once wants the first attempt's error, as net/http gives it.
	once := func(t *testing.T, base *http.Transport, url string) error {
		t.Helper()
		defer base.CloseIdleConnections()
		var retries atomic.Int32
		client := over(base, politely.WithHook(func(_ context.Context, e politely.Event) {
			if e.Kind == politely.EventRetrying {
				retries.Add(1)
			}
		}))
		got, want := fetch(t.Context(), client, url).err, fetch(t.Context(), &http.Client{Transport: base}, url).err
		wantEqual(t, "the error", fmt.Sprint(got), want.Error())
		wantEqual(t, "retries", retries.Load(), 0)
		return got
	}

	t.Run("https to an http port", func(t *testing.T) {
		server := httptest.NewServer(http.NotFoundHandler())
		defer server.Close()
		outcome{err: once(t, new(http.Transport), strings.Replace(server.URL, "http", "https", 1))}.wantError(t, http.ErrSchemeMismatch)
	})
	t.Run("no host", func(t *testing.T) { wantWords(t, once(t, new(http.Transport), "http:///things"), "no Host") })
	for _, status := range []int{http.StatusProxyAuthRequired, http.StatusForbidden} {
		t.Run(fmt.Sprint("a proxy's ", status), func(t *testing.T) {
			wantWords(t, once(t, throughProxy(t, status), "https://api.test/"), http.StatusText(status))
		})
	}
}

// throughProxy returns a transport whose proxy, on loopback, answers everything with a status.
func throughProxy(t *testing.T, status int) *http.Transport {
	t.Helper()
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }))
	t.Cleanup(proxy.Close)
	return &http.Transport{Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: proxy.Listener.Addr().String()})}
}

func TestProxysRefusalToConnect(t *testing.T) {
	t.Run("is the typed error", func(t *testing.T) {
		client := over(throughProxy(t, http.StatusTooManyRequests), politely.WithMaxRetries(0), politely.WithPassthrough())
		wantWords(t, fetch(t.Context(), client, "https://api.test/").limited(t, 429), "proxy")
	})
	bubble(t, "is waited out, for any method", func(t *testing.T) {
		s := failFor(t, time.Minute, reply{err: errors.New("Too Many Requests")}) // As net/http has it.
		postOrder(t.Context(), s.client()).want(t, http.StatusOK)
	})
}

func TestErrorSaysWhyWeGaveUp(t *testing.T) {
	const deadline = "deadline or Client.Timeout"
	for name, c := range map[string]struct {
		opt     politely.Option
		ctx     func(*testing.T) context.Context
		setting string
	}{
		"a deadline":          {ctx: func(t *testing.T) context.Context { t.Helper(); return within(t, time.Minute) }, setting: deadline},
		"the maximum wait":    {opt: politely.WithMaxWait(time.Minute), setting: "(WithMaxWait)"},
		"the shorter of both": {politely.WithMaxWait(time.Minute), func(t *testing.T) context.Context { t.Helper(); return within(t, 2*time.Minute) }, "(WithMaxWait)"},
		"its own maximum wait": {
			ctx: func(t *testing.T) context.Context { t.Helper(); return politely.ContextWithMaxWait(t.Context(), 0) }, setting: "(ContextWithMaxWait)",
		},
	} {
		bubble(t, name, func(t *testing.T) {
			ctx := t.Context()
			if c.ctx != nil {
				ctx = c.ctx(t)
			}
			client := serve(t, refuse("600")).client(c.opt)
			wantWords(t, fetch(ctx, client, thingsURL).limited(t, 429), c.setting)
			wantWords(t, fetch(ctx, client, thingsURL).limited(t, 0), c.setting)
		})
	}

	bubble(t, "a retry that the queue holds", func(t *testing.T) {
		client := serve(t, refuse("1")).client(perMinute(1))
		client.Timeout = 30 * time.Second
		wantWords(t, fetch(t.Context(), client, thingsURL).limited(t, 429), deadline)
	})

	bubble(t, "the request itself", func(t *testing.T) {
		client := serve(t, refuse("1")).client()
		wantWords(t, fetch(politely.ContextWithoutRetries(t.Context()), client, thingsURL).err, "ContextWithoutRetries")
		wantWords(t, do(client, newRequest(t.Context(), http.MethodPut, thingsURL, io.MultiReader(strings.NewReader("a")))).err, "GetBody")
	})

	bubble(t, "and when to come back after a bare 429", func(t *testing.T) {
		e := fetch(t.Context(), serve(t, bare429).client(), thingsURL).limited(t, 429)
		wantEqual(t, "RetryAt", time.Until(e.RetryAt), time.Minute)
		wantEqual(t, "RetryAfter, which nobody has stated", e.RetryAfter, 0)
	})
}
