package test

import (
	"context"
	"log"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
)

// news returns the log without its reminders of who still waits.
func (j *journal) news() string {
	lines := slices.Collect(strings.Lines(j.log()))
	return strings.Join(slices.DeleteFunc(lines, func(line string) bool { return strings.Contains(line, "still held") }), "")
}

// wantLines fails the test unless so many lines of the news contain a text.
func (j *journal) wantLines(t *testing.T, text string, want int) {
	t.Helper()
	if got := strings.Count(j.news(), text); got != want {
		t.Errorf("got %d lines with %q, want %d:\n%s", got, text, want, j.log())
	}
}

// fetchAtOnce makes n requests from as many goroutines, in no order.
func fetchAtOnce(ctx context.Context, c *http.Client, url string, n int) []outcome {
	outcomes := make([]outcome, n)
	var callers sync.WaitGroup
	for i := range outcomes {
		callers.Go(func() { outcomes[i] = fetch(ctx, c, url) })
	}
	callers.Wait()
	return outcomes
}

func TestOneWaitIsOneLine(t *testing.T) {
	const info = "level=INFO"

	bubble(t, "for a spent budget, while hooks hear of each request", func(t *testing.T) {
		var j journal
		wantAllOK(t, fetchAtOnce(t.Context(), serve(t, reply{}).client(j.logger(), j.hook(), perMinute(4)), thingsURL, 32))
		j.wantLines(t, info, 1)
		wantBetween(t, "events", len(j.of(politely.EventWaiting)), 28, 64)
	})

	bubble(t, "for a slot", func(t *testing.T) {
		var j journal
		wantAllOK(t, launchMany(t.Context(), serve(t, reply{}, reply{after: time.Minute}, reply{}).client(j.logger(), oneAtATime()), 16)())
		j.wantLines(t, info, 1)
	})

	bubble(t, "for a queue that moves, but slowly", func(t *testing.T) {
		var j journal
		client := serve(t, reply{after: 2 * time.Second}).client(j.logger(), oneAtATime())
		var workers sync.WaitGroup
		for range 8 {
			workers.Go(func() { fetchInTurn(t, client, 5) })
		}
		workers.Wait()
		j.wantLines(t, info, 1)
	})

	bubble(t, "for the pace that a silent server is tried at", func(t *testing.T) {
		var j journal
		api, err := mock.New(mock.Generic(mock.Dialect{Headers: mock.RetryAfterOnly}, mock.Rule{Name: "all", N: 20, Per: time.Minute}),
			mock.WithLatency(20*time.Millisecond, 60*time.Millisecond))
		if err != nil {
			t.Fatal(err)
		}
		client := politely.Wrap(api.Client(), j.logger())
		var workers sync.WaitGroup
		for range 16 {
			workers.Go(func() { fetchInTurn(t, client, 3) })
		}
		workers.Wait()
		wantBetween(t, "lines", strings.Count(j.news(), string(politely.ReasonSpacing)), 0, 3)
	})

	bubble(t, "for those who are refused together, and those who come later", func(t *testing.T) {
		var j journal
		start := time.Now()
		client := serveFunc(t, func(n int, _ *http.Request) reply {
			if n == 0 || time.Since(start) > time.Minute {
				return reply{}
			}
			refusal := refuse("60")
			refusal.after = time.Duration(n) * time.Millisecond
			return refusal
		}).client(j.logger())
		fetchInTurn(t, client, 1)
		refused := launchMany(t.Context(), client, 8)
		time.Sleep(time.Second)
		wantAllOK(t, append(launchMany(t.Context(), client, 8)(), refused()...))
		j.wantLines(t, "time=00:00:00 "+info+` msg="politely: retrying"`, 1)
		j.wantLines(t, `reason="paused after a refusal"`, 0)
	})

	bubble(t, "for hosts that count as one", func(t *testing.T) {
		var j journal
		start := time.Now()
		client := serveFunc(t, func(n int, _ *http.Request) reply {
			if n == 0 || time.Since(start) >= time.Minute {
				return reply{}
			}
			refusal := refuse("60")
			refusal.after = time.Millisecond
			return refusal
		}).client(j.logger(), politely.WithSharedHosts("*.test"))
		fetchInTurn(t, client, 1)
		here := launchMany(t.Context(), client, 2)
		wantAllOK(t, append(fetchAtOnce(t.Context(), client, "http://other.test/", 2), here()...))
		j.wantLines(t, "politely: retrying", 1)
	})

	bubble(t, "and the next wait is another", func(t *testing.T) {
		var j journal
		fetchInTurn(t, serve(t, reply{}).client(j.logger(), perMinute(1)), 4)
		j.wantLines(t, info, 3)
	})

	bubble(t, "and so is each retry of a request", func(t *testing.T) {
		var j journal
		fetchInTurn(t, serve(t, refuse("1"), refuse("1"), reply{}).client(j.logger()), 1)
		j.wantLines(t, "politely: retrying", 2)
	})

	bubble(t, "and a pause that grows", func(t *testing.T) {
		var j journal
		short, long := refuse("10"), refuse("600")
		short.after, long.after = time.Second, 2*time.Second
		wantAllOK(t, launchMany(t.Context(), serve(t, reply{}, short, long, reply{}).client(j.logger()), 3)())
		j.wantLines(t, "politely: retrying", 2)
	})

	bubble(t, "and the wait for another host", func(t *testing.T) {
		var j journal
		client := serve(t, reply{}).client(j.logger(), perMinute(1))
		here := launchMany(t.Context(), client, 4)
		wantAllOK(t, append(fetchAtOnce(t.Context(), client, "http://other.test/", 4), here()...))
		j.wantLines(t, info, 2)
	})
}

func TestLearnedLimitIsLoggedAtInfo(t *testing.T) {
	bubble(t, "once", func(t *testing.T) {
		var j journal
		fetchInTurn(t, serve(t, reply{header: quota("50", "49", "60")}, reply{header: quota("50", "48", "60")}).client(j.logger()), 2)
		j.wantLines(t, `level=INFO msg="politely: limit learned"`, 1)
		j.wantLines(t, "limit=50", 1)
	})
}

func TestPeriodWithoutItsUnit(t *testing.T) {
	for name, c := range map[string]struct {
		opt      politely.Option
		warnings int
	}{
		"in a window":   {politely.WithLimits(politely.FixedWindow(5, 60)), 1},
		"in a bucket":   {politely.WithLimits(politely.TokenBucket(5, 60, 5)), 1},
		"in a profile":  {politely.WithProfile(politely.Profile{Limits: []politely.Limit{politely.FixedWindow(5, 60)}}), 1},
		"in two limits": {politely.WithLimits(politely.FixedWindow(5, 60), politely.FixedWindow(9, 999)), 1},
		"or with it":    {politely.WithLimits(politely.FixedWindow(5, time.Microsecond), politely.Concurrent(1)), 0},
	} {
		bubble(t, name, func(t *testing.T) {
			var j journal
			wantAllOK(t, fetchAtOnce(t.Context(), serve(t, reply{}).client(c.opt, j.logger(), j.hook()), thingsURL, 20))
			j.wantLines(t, "level=WARN", c.warnings)
			j.wantLines(t, "60*time.Second", c.warnings)
			wantEqual(t, "events", len(j.of(politely.EventWarning)), c.warnings)
		})
	}

	bubble(t, "prints nothing without a logger", func(t *testing.T) {
		var printed strings.Builder
		defer log.SetOutput(log.Writer())
		log.SetOutput(&printed)
		fetchInTurn(t, serve(t, reply{}).client(politely.WithLimits(politely.FixedWindow(5, 60))), 10)
		wantEqual(t, "the log", printed.String(), "")
	})
}
