package test

import (
	"context"
	"io"
	"log"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
)

// A journal keeps the events of a hook and the lines of a logger.
type journal struct {
	mu     sync.Mutex
	events []politely.Event
	text   strings.Builder
}

func (j *journal) hook() politely.Option {
	return politely.WithHook(func(_ context.Context, e politely.Event) {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.events = append(j.events, e)
	})
}

// logger logs at slog's default level, with times of day.
func (j *journal) logger() politely.Option {
	return politely.WithLogger(slog.New(slog.NewTextHandler(j, &slog.HandlerOptions{
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Value.Kind() == slog.KindTime {
				a.Value = slog.StringValue(a.Value.Time().UTC().Format(time.TimeOnly))
			}
			return a
		},
	})))
}

// Write takes a line of the log. Reminders come from a timer, also while a test reads.
func (j *journal) Write(line []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(line)
}

func (j *journal) log() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.String()
}

func (j *journal) of(kind politely.EventKind) []politely.Event {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(j.events), func(e politely.Event) bool { return e.Kind != kind })
}

func (j *journal) only(t *testing.T, kind politely.EventKind) politely.Event {
	t.Helper()
	events := j.of(kind)
	if len(events) != 1 {
		t.Fatalf("got %+v, want one event of the kind %q", events, kind)
	}
	return events[0]
}

func TestEvents(t *testing.T) {
	bubble(t, "none for a request that just goes", func(t *testing.T) {
		var j journal
		fetch(t.Context(), serve(t, reply{}).client(j.hook()), thingsURL).wantOK(t, 0)
		wantEqual(t, "events", len(j.events), 0)
	})

	bubble(t, "a wait says why, on what and until when", func(t *testing.T) {
		var j journal
		s := serve(t, reply{})
		client := s.client(j.hook(), politely.WithLimits(politely.FixedWindow(1, time.Minute).Named("mine")))
		wantAllOK(t, launchMany(politely.ContextWithClass(t.Context(), "search"), client, 2)())
		const origin = "http://api.test"
		wantEqual(t, "the event", j.only(t, politely.EventWaiting), politely.Event{
			Kind: politely.EventWaiting, Origin: origin, Method: http.MethodGet, Class: "search",
			Reason: politely.ReasonSpent, Until: s.start.Add(time.Minute),
			Budget: politely.Budget{Origin: origin, Bucket: politely.Bucket{Name: "mine", Unit: "requests", Limit: 1, Remaining: -1}},
		})
	})

	for reason, c := range map[politely.Reason]struct {
		first reply
		opts  []politely.Option
	}{
		politely.ReasonSpent:        {first: reply{header: quota("5", "0", "60")}},
		politely.ReasonPaused:       {refuse("60"), []politely.Option{politely.WithMaxRetries(0)}},
		politely.ReasonFirstContact: {first: reply{after: time.Second / 2}},
		politely.ReasonSpacing:      {opts: []politely.Option{perMinute(6), politely.WithEvenPacing()}},
	} {
		bubble(t, "a wait for the reason: "+string(reason), func(t *testing.T) {
			var j journal
			launchMany(t.Context(), serve(t, c.first, reply{}).client(append(c.opts, j.hook())...), 2)()
			wantEqual(t, "the reason", j.only(t, politely.EventWaiting).Reason, reason)
		})
	}

	bubble(t, "a wait for a slot has no known end", func(t *testing.T) {
		var j journal
		launchMany(t.Context(), serve(t, reply{}, reply{after: time.Second}).client(j.hook(), oneAtATime()), 3)()
		e := j.only(t, politely.EventWaiting)
		wantEqual(t, "the reason", e.Reason, politely.ReasonConcurrency)
		wantEqual(t, "Until", e.Until, time.Time{})
	})

	bubble(t, "a wait that grows is told again", func(t *testing.T) {
		var j journal
		late := refuse("600")
		late.after = time.Second / 2
		s := serve(t, late, reply{})
		launchMany(t.Context(), s.client(j.hook(), politely.WithMaxRetries(0)), 2)()
		waits := j.of(politely.EventWaiting)
		wantEqual(t, "events", len(waits), 2)
		wantEqual(t, "the end that was told last", waits[len(waits)-1].Until.Sub(s.start), s.seen()[1].at)
	})

	bubble(t, "a request that is refused, retried and given up", func(t *testing.T) {
		var j journal
		s := serve(t, reply{err: io.EOF}, refuse("7200"))
		e := fetch(t.Context(), s.client(j.hook()), thingsURL).limited(t, http.StatusTooManyRequests)

		retrying := j.only(t, politely.EventRetrying)
		wantEqual(t, "the retry's time", retrying.Until.Sub(s.start), time.Second)
		outcome{err: retrying.Err}.wantError(t, io.EOF)
		for _, kind := range []politely.EventKind{politely.EventRefused, politely.EventGaveUp} {
			event := j.only(t, kind)
			wantEqual(t, "Err", event.Err, error(e))
			wantEqual(t, "Attempts", event.Attempts, 2)
			wantEqual(t, "StatusCode", event.StatusCode, http.StatusTooManyRequests)
		}
	})

	for variant, opt := range map[string]politely.Option{"by default": nil, "under a cap": oneAtATime()} {
		bubble(t, "a limit is told when it is learned or changes"+" "+variant, func(t *testing.T) {
			var j journal
			client := serve(t, reply{header: quota("50", "49", "60")}, reply{header: quota("50", "48", "60")}, reply{header: quota("90", "87", "60")}).client(j.hook(), opt)
			wantAllOK(t, launchMany(t.Context(), client, 4)())
			var limits []int64
			for _, e := range j.of(politely.EventLimitLearned) {
				limits = append(limits, e.Budget.Limit)
			}
			if !slices.Equal(limits, []int64{50, 90}) {
				t.Errorf("got the limits %v, want 50 and 90", limits)
			}
		})
	}
}

func TestLogger(t *testing.T) {
	bubble(t, "explains a long wait as it starts", func(t *testing.T) {
		var j journal
		client := serve(t, reply{}).client(j.logger(), politely.WithLimits(politely.FixedWindow(1, time.Minute).Named("mine")))
		launchMany(t.Context(), client, 2)()
		wantEqual(t, "the log", j.news(), `time=00:00:00 level=INFO msg="politely: waiting" origin=http://api.test method=GET `+
			`reason="budget spent" budget=mine limit=1 unit=requests wait=1m0s until=00:01:00`+"\n")
	})

	for name, c := range map[string]struct {
		reply reply
		opt   politely.Option
		want  string
	}{
		"a wait of unknown length": {reply{after: time.Minute}, oneAtATime(), `time=00:00:05 level=INFO msg="politely: waiting"`},
		"the wait for a retry":     {refuse("600"), nil, `time=00:00:00 level=INFO msg="politely: retrying"`},
		"giving up":                {refuse("259200"), nil, `time=00:00:00 level=WARN msg="politely: gave up"`},
	} {
		bubble(t, "explains "+name, func(t *testing.T) {
			var j journal
			launchMany(t.Context(), serve(t, c.reply, reply{}).client(j.logger(), c.opt), 2)()
			if !strings.HasPrefix(j.log(), c.want) {
				t.Errorf("the log reads\n%swant it to start with\n%s", j.log(), c.want)
			}
		})
	}

	bubble(t, "keeps short waits to itself", func(t *testing.T) {
		var j journal
		launchMany(t.Context(), serve(t, reply{after: 100 * time.Millisecond}).client(j.logger(), oneAtATime()), 5)()
		wantEqual(t, "the log", j.log(), "")
	})

	bubble(t, "is silent by default", func(t *testing.T) {
		var printed strings.Builder
		defer log.SetOutput(log.Writer())
		log.SetOutput(&printed) // The default slog logger writes here too.
		launchMany(t.Context(), serve(t, reply{err: io.EOF}, refuse("600")).client(perMinute(1)), 3)()
		wantEqual(t, "the log", printed.String(), "")
	})
}

// provoke has three callers meet every kind of event, and returns how many of them panicked.
func provoke(ctx context.Context, client *http.Client) int64 {
	var (
		callers  sync.WaitGroup
		panicked atomic.Int64
	)
	for _, url := range []string{thingsURL, thingsURL, "http://api.test/refused"} {
		callers.Go(func() {
			if panics(func() { fetch(ctx, client, url) }) {
				panicked.Add(1)
			}
		})
		synctest.Wait()
	}
	callers.Wait()
	return panicked.Load()
}

func TestHookThatMisbehaves(t *testing.T) {
	answer := func(_ int, r *http.Request) reply {
		if r.URL.Path == "/refused" {
			return refuse("1")
		}
		return reply{after: time.Second, header: quota("1000", "900", "60"), body: "ok"}
	}
	for _, kind := range []politely.EventKind{
		politely.EventWaiting, politely.EventRefused, politely.EventRetrying, politely.EventLimitLearned, politely.EventGaveUp,
		politely.EventServed,
	} {
		// once returns a hook that does something at the first event of the kind.
		once := func(f func()) politely.Option {
			var done atomic.Bool
			return politely.WithHook(func(_ context.Context, e politely.Event) {
				if e.Kind == kind && !done.Swap(true) {
					f()
				}
			})
		}
		for variant, opt := range map[string]politely.Option{"by default": nil, "under a cap of one": oneAtATime()} {
			bubble(t, "calls back at "+string(kind)+" "+variant, func(t *testing.T) {
				var (
					client *http.Client
					nested outcome
				)
				client = serveFunc(t, answer).client(opt, once(func() {
					budgetsOf(client)
					nested = fetch(t.Context(), client, thingsURL)
				}))
				provoke(t.Context(), client)
				nested.want(t, http.StatusOK).wantTook(t, 0, 10*time.Second)
			})

			bubble(t, "panics at "+string(kind)+" "+variant, func(t *testing.T) {
				client := serveFunc(t, answer).client(opt, once(func() { panic("broken hook") }))
				wantEqual(t, "callers that got the panic", provoke(t.Context(), client), 1)
				fetch(within(t, time.Minute), client, thingsURL).want(t, http.StatusOK)
				wantNothingInFlight(t, client)
			})
		}
	}

	bubble(t, "panics only to a caller when a stream's context ends", func(t *testing.T) {
		client := serveFunc(t, answer).client(oneAtATime(), politely.WithHook(func(context.Context, politely.Event) { panic("broken hook") }))
		resp, err := client.Do(newRequest(within(t, time.Minute), http.MethodGet, thingsURL, nil))
		if err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Hour)
		wantNothingInFlight(t, client)
		wantEqual(t, "Close panics", panics(func() { resp.Body.Close() }), true)
	})

	bubble(t, "is slow, and holds up only its own request", func(t *testing.T) {
		type slow struct{}
		client := serve(t, reply{}).client(perMinute(1), politely.WithHook(func(ctx context.Context, e politely.Event) {
			if ctx.Value(slow{}) != nil && e.Kind == politely.EventWaiting {
				time.Sleep(10 * time.Minute)
			}
		}))
		fetch(t.Context(), client, thingsURL).wantOK(t, 0)
		delayed := launch(context.WithValue(t.Context(), slow{}, true), client, thingsURL)
		fetch(t.Context(), client, thingsURL).wantOK(t, time.Minute)
		delayed().wantOK(t, 10*time.Minute)
	})
}

func wantNothingInFlight(t *testing.T, c *http.Client) {
	t.Helper()
	for _, b := range budgetsOf(c) {
		if b.InFlight != 0 {
			t.Errorf("requests are left in flight: %+v", b)
		}
	}
}
