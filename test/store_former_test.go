package test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/memstore"
)

// A formerRig is a store that the released code has left, and a server that adds nothing to it.
type formerRig struct {
	*testing.T
	store  *memstore.Store
	sample map[string][]byte
	opts   []politely.Option
	// answer, if not nil, changes the server's response.
	answer func(*http.Request, *http.Response)
	sent   atomic.Int64
}

// formerTest runs a test from the moment at which a sample was taken.
func formerTest(t *testing.T, name, layout string, test func(*formerRig)) {
	t.Helper()
	sampleTest(t, "format1/"+layout, name, layout, test)
}

// sampleTest is formerTest for any sample in testdata.
func sampleTest(t *testing.T, sample, name, layout string, test func(*formerRig)) {
	t.Helper()
	text, err := os.ReadFile("testdata/" + sample + ".golden")
	if err != nil {
		t.Fatal(err)
	}
	bubble(t, layout+" "+name, func(t *testing.T) {
		r := &formerRig{T: t, store: &memstore.Store{Latency: time.Millisecond}, sample: make(map[string][]byte), opts: formerLayouts[layout]}
		if layout == "profile" {
			r.opts = formerProfile
		}
		// Our clock is far from the store's.
		time.Sleep(100 * time.Hour)
		r.store.SetSkew(time.Second - 100*time.Hour)
		for lines := range slices.Chunk(bytes.Split(bytes.TrimSpace(text), []byte("\n")), 3) {
			r.sample[string(lines[0])] = bytes.Join(lines[1:], []byte("\n"))
			r.store.Set(string(lines[0]), r.sample[string(lines[0])])
		}
		test(r)
		time.Sleep(2 * time.Second) // An update that is under way may take its timeout to end.
	})
}

func (r *formerRig) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.URL.Path != "/limits" {
		r.sent.Add(1)
	}
	time.Sleep(10 * time.Millisecond)
	resp := &http.Response{StatusCode: http.StatusNotFound, Header: make(http.Header), Body: io.NopCloser(strings.NewReader("none"))}
	if r.answer != nil {
		r.answer(req, resp)
	}
	return resp, nil
}

func (r *formerRig) start(opts ...politely.Option) *http.Client {
	return politely.Wrap(&http.Client{Transport: r}, slices.Concat(r.opts, opts, []politely.Option{politely.WithStore(r.store), politely.WithMaxWait(time.Minute)})...)
}

func (c formerCall) send(client *http.Client) error {
	resp, err := client.Do(c.request())
	if err != nil {
		return err
	}
	return resp.Body.Close()
}

// expectLeft checks how many requests go, and that the next then fails unsent and at once.
func (r *formerRig) expectLeft(c *http.Client, call formerCall, want int) {
	r.Helper()
	before, start := r.sent.Load(), time.Now()
	var err error
	for i := 0; i < plenty && err == nil; i++ {
		err = call.send(c)
	}
	held, _ := errors.AsType[*politely.RateLimitError](err)
	if sent := int(r.sent.Load() - before); sent != want || want < plenty && (held == nil || held.RetryAfter < time.Hour) {
		r.Errorf("%s: %d went, and then: %v; want %d", call, sent, err, want)
	}
	if took := time.Since(start); took > time.Second {
		r.Errorf("%s: that took %v", call, took)
	}
}

func TestFleetMigratesFormat1(t *testing.T) {
	for layout := range formerLayouts {
		for _, caller := range formerCallers {
			for call, left := range caller.left {
				formerTest(t, string(call), layout, func(r *formerRig) {
					time.Sleep(time.Minute)
					r.Log(caller.history)
					r.expectLeft(r.start(), call, left)
					if left < plenty {
						r.expectLeft(r.start(), call, 0) // The next process does not start again from the old value.
					}
				})
			}
		}
	}
	for call, left := range map[formerCall]int{"two GET /a read": 5, "three GET /new read": 5, "one GET /a search": 2} {
		formerTest(t, string(call), "profile", func(r *formerRig) { r.expectLeft(r.start(), call, left) })
	}
}

func TestFleetMigratesFormat2(t *testing.T) {
	for layout := range formerLayouts {
		for call, left := range format2Left(layout) {
			sampleTest(t, "format2/"+layout, string(call), layout, func(r *formerRig) {
				time.Sleep(time.Minute)
				r.expectLeft(r.start(), call, left)
				if left < plenty {
					r.expectLeft(r.start(), call, 0)
				}
				for key := range r.store.Values() {
					if r.sample[key] == nil && left < plenty {
						r.Errorf("the key %s is new", key)
					}
				}
			})
		}
		sampleTest(t, "format2/"+layout, "in one process", layout, func(r *formerRig) {
			time.Sleep(time.Minute)
			c, left := r.start(), format2Left(layout)
			for _, call := range slices.Sorted(maps.Keys(left)) {
				r.expectLeft(c, call, left[call])
			}
		})
	}
}

// Format 2 kept what format 1 had learned until a request claimed it, so a value can hold both.
func TestFleetMigratesFormat1ThroughFormat2(t *testing.T) {
	for _, caller := range formerCallers {
		for call, left := range caller.left {
			sampleTest(t, "format2/carried", string(call), "origin", func(r *formerRig) {
				time.Sleep(time.Minute)
				r.expectLeft(r.start(), call, left)
			})
		}
	}
}

func TestFleetKeepsMigratedCallersApart(t *testing.T) {
	for layout := range formerLayouts {
		formerTest(t, "in one process", layout, func(r *formerRig) {
			c := r.start()
			r.expectLeft(c, "paused GET /a", 0)
			r.expectLeft(c, "- GET /a", 1)
			r.expectLeft(c, "spent GET /a", 0)
			if err := formerCall("reported GET /b/7").send(c); err != nil {
				r.Error(err)
			}
			r.expectLeft(c, "reported GET /a", 2)
			r.expectLeft(c, "reported GET /free", plenty)
			r.expectLeft(c, "flying GET /a", 4)
			r.expectLeft(c, "stated GET /a", 2)
			r.expectLeft(c, "stranger GET /a", plenty)
			r.expectLeft(c, "- GET /a", 0)
		})
	}
}

func TestFleetLeavesOtherKeysOfFormat1Alone(t *testing.T) {
	formerTest(t, "", "credential", func(r *formerRig) {
		for range 5 { // Each process merges the flight too, and it must count once.
			if err := formerCall("declared GET /a").send(r.start()); err != nil {
				r.Error(err)
			}
			time.Sleep(2 * time.Second)
		}
		r.expectLeft(r.start(), "declared GET /a export", 2)
		values := r.store.Values()
		if maps.DeleteFunc(values, func(key string, value []byte) bool { return bytes.Equal(value, r.sample[key]) }); len(values) != 1 {
			r.Errorf("these keys were written: %v, want only the origin's", slices.Collect(maps.Keys(values)))
		}
	})
}

func TestFleetMigratesUnderNewOptions(t *testing.T) {
	for name, option := range map[string]politely.Option{
		"WithSharedHosts": politely.WithSharedHosts("*.example.com"),
		"Limit.On":        politely.WithLimits(politely.FixedWindow(1000, time.Second).PerOrigin().On("api.example.com")),
	} {
		for layout := range formerLayouts {
			formerTest(t, name, layout, func(r *formerRig) {
				c := r.start(option)
				r.expectLeft(c, "reported GET /a", 3)
				r.expectLeft(c, "paused GET /a", 0)
				time.Sleep(10 * time.Second)
				r.expectLeft(c, "declared GET /a export", 2)
			})
		}
	}
}

func TestFleetMigratesSlotsAndCaps(t *testing.T) {
	for layout := range formerLayouts {
		formerTest(t, "a slot lasts for its lease", layout, func(r *formerRig) {
			start := time.Now()
			if err := formerCall("streamer GET /a stream").send(r.start()); err != nil || time.Since(start).Round(2*time.Second) != 6*time.Second {
				r.Errorf("after %v: %v; want it to go after 6s", time.Since(start), err)
			}
		})
		formerTest(t, "a reported cap holds", layout, func(r *formerRig) {
			c := r.start()
			var wg sync.WaitGroup
			for range 5 {
				wg.Go(func() {
					if resp, err := c.Do(formerCall("capped GET /a").request()); err == nil {
						time.Sleep(20 * time.Second)
						resp.Body.Close()
					}
				})
			}
			time.Sleep(10 * time.Second)
			if sent := r.sent.Load(); sent != 2 {
				r.Errorf("%d are in flight, want 2", sent)
			}
			wg.Wait()
		})
	}
}

func TestFleetMigratedBudgetFollowsItsServer(t *testing.T) {
	formerTest(t, "", "credential", func(r *formerRig) {
		remaining := 3
		r.answer = func(_ *http.Request, resp *http.Response) {
			remaining--
			resp.StatusCode = http.StatusOK
			resp.Header = http.Header{
				"X-Ratelimit-Limit": {"10"}, "X-Ratelimit-Remaining": {fmt.Sprint(remaining)}, "X-Ratelimit-Reset": {"86399"},
			}
		}
		transport := politely.NewTransport(r, append(slices.Clone(r.opts), politely.WithStore(r.store), politely.WithMaxWait(time.Minute))...)
		c := &http.Client{Transport: transport}
		remaining-- // Someone else has spent one.
		if err := formerCall("reported GET /a").send(c); err != nil {
			r.Error(err)
		}
		r.expectLeft(c, "reported GET /b/3", 1)
		budgets := slices.DeleteFunc(transport.Budgets(), func(b politely.Budget) bool { return b.Limit != 10 })
		if len(budgets) != 1 || budgets[0].Remaining != 0 {
			r.Errorf("the budgets of 10 are %+v, want one that is spent", budgets)
		}
		time.Sleep(25 * time.Hour)
		remaining = 10
		r.expectLeft(c, "reported GET /a", 10)
	})
}

// Answers that come within a second all state the same reset, which must not be taken for a constant.
func TestFleetMigratedBudgetIsSpentToItsEnd(t *testing.T) {
	for layout := range formerLayouts {
		formerTest(t, "", layout, func(r *formerRig) {
			r.store.SetSkew(300*time.Millisecond - 100*time.Hour)
			r.answer = func(_ *http.Request, resp *http.Response) {
				resp.StatusCode, resp.Header = http.StatusOK, quota("10", fmt.Sprint(max(3-r.sent.Load(), 0)), "86400")
			}
			r.expectLeft(r.start(), "reported GET /a", 3)
		})
	}
}

func TestFleetMigratedPauseEnds(t *testing.T) {
	formerTest(t, "", "credential", func(r *formerRig) {
		c := r.start()
		r.expectLeft(c, "paused GET /a", 0)
		time.Sleep(2*time.Hour + time.Minute)
		r.expectLeft(c, "paused GET /a", plenty)
	})
}

func TestFleetMigratesThroughAnOutage(t *testing.T) {
	for _, fault := range []memstore.Fault{memstore.Down, memstore.Hung} {
		formerTest(t, string(fault), "credential", func(r *formerRig) {
			r.store.Fail(fault)
			c, start := r.start(), time.Now()
			for _, call := range []formerCall{"paused GET /a", "reported GET /free"} {
				if err := call.send(c); err != nil || time.Since(start) > 1200*time.Millisecond {
					r.Errorf("after %v: %v; want it to go after one timeout at most", time.Since(start), err)
				}
			}
			r.store.Fail(memstore.None)
			time.Sleep(2 * time.Second)
			r.expectLeft(c, "paused GET /a", 0)
			time.Sleep(5 * time.Second) // Until then it leaves a share to the old process.
			r.expectLeft(c, "reported GET /a", 3)
		})
	}
	formerTest(t, "a flush after it", "credential", func(r *formerRig) {
		c := r.start()
		r.expectLeft(c, "paused GET /a", 0)
		r.store.Flush()
		r.expectLeft(r.start(), "stranger GET /a", plenty)
		r.expectLeft(c, "paused GET /other", 0)
	})
}

func TestFleetReadsFormerKeysInOneRoundTrip(t *testing.T) {
	formerTest(t, "", "credential", func(r *formerRig) {
		r.store.Latency = 50 * time.Millisecond
		c := r.start()
		r.expectLeft(c, "paused GET /a", 0)
		ctx, cancel := context.WithTimeout(r.Context(), 3*time.Second)
		defer cancel()
		var wg sync.WaitGroup
		for i := range 100 {
			wg.Go(func() {
				resp, err := c.Do(formerCall(fmt.Sprint("once", i, " GET /a")).request().WithContext(ctx))
				if err != nil {
					r.Error(err)
					return
				}
				resp.Body.Close()
			})
		}
		wg.Wait()
	})
}
