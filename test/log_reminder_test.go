package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/politely-go/politely"
)

// wantReminders fails the test unless so many reminders in the log contain a text.
func (j *journal) wantReminders(t *testing.T, text string, want int) {
	t.Helper()
	if got := strings.Count(j.log(), text) - strings.Count(j.news(), text); got != want {
		t.Errorf("got %d reminders with %q, want %d:\n%s", got, text, want, j.log())
	}
}

func TestLogRemindsOfAHeldJob(t *testing.T) {
	bubble(t, "every half minute, until it is over", func(t *testing.T) {
		var j journal
		wantAllOK(t, launchMany(t.Context(), serve(t, reply{}).client(j.logger(), politely.WithLimits(politely.FixedWindow(2, 100*time.Second).Named("search"))), 6)())
		time.Sleep(time.Hour)
		j.wantReminders(t, "still held", 6)
		j.wantReminders(t, `origin=http://api.test requests=4 by="budget spent" budget=search covers="anonymous requests" allows="2 requests in 1 min 40 s" left="2 min 50 s" until=00:03:20`, 1)
		j.wantReminders(t, "requests=2 ", 3)
	})

	for want, limit := range map[string]politely.Limit{
		`allows="100 requests a minute"`:  politely.TokenBucket(100, time.Minute, 20),
		`allows="100 requests a day"`:     politely.FixedWindow(100, 24*time.Hour),
		`allows="100 requests in 15 min"`: politely.FixedWindow(100, 15*time.Minute),
		`allows="100 requests a minute" `: politely.FixedWindow(1, 600*time.Millisecond),
		`allows="2 in flight"` + "\n":     politely.Concurrent(2),
	} {
		bubble(t, "with "+want, func(t *testing.T) {
			var j journal
			client := serve(t, reply{}, reply{after: time.Second}).client(j.logger(), politely.WithLimits(limit), politely.WithMaxWait(48*time.Hour))
			fetchInTurn(t, client, 1)
			done := launchMany(t.Context(), client, 150)
			time.Sleep(45 * time.Second)
			j.wantReminders(t, want, 1)
			wantAllOK(t, done())
		})
	}

	bubble(t, "also for a retry's backoff", func(t *testing.T) {
		var j journal
		fetch(t.Context(), serve(t, refuse("50"), reply{}).client(j.logger(), politely.WithoutPacing()), thingsURL).want(t, http.StatusOK)
		j.wantReminders(t, `requests=1 by="a backoff" left="2`, 1)
	})

	bubble(t, "in a few lines, however many hosts hold it", func(t *testing.T) {
		var j journal
		client := serve(t, reply{}).client(j.logger(), politely.WithLimits(politely.FixedWindow(1, 40*time.Second)))
		for i := range 40 {
			defer launch(t.Context(), client, fmt.Sprintf("http://site%d.test/", i/2))()
		}
		time.Sleep(time.Minute)
		j.wantReminders(t, "still held", 6)
		j.wantReminders(t, `elsewhere" requests=15`, 1)
	})
}
