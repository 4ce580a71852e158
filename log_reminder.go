package politely

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/human"
	"github.com/politely-go/politely/internal/pacer"
)

const (
	// remindEvery is how often a log says that requests still wait.
	remindEvery = 30 * time.Second
	// maxReminders is how many lines that takes at most, since a crawler can wait for thousands of hosts.
	maxReminders = 5
)

// remindLater arranges for a reminder, unless one is due.
func (l *eventLog) remindLater() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.reminding {
		l.reminding = true
		time.AfterFunc(remindEvery, l.remind)
	}
}

// remind says who waits, and arranges for the next reminder if anyone does.
func (l *eventLog) remind() {
	l.mu.Lock()
	l.reminding = false
	l.mu.Unlock()
	defer func() { _ = recover() }() // There is no caller for a handler to panic to.

	ctx := context.Background()
	if !l.logger.Enabled(ctx, slog.LevelInfo) {
		return
	}
	backlogs, others := l.loop.Pacers.Backlogs(maxReminders)
	if others > 0 {
		defer l.remindLater()
	}
	for _, b := range backlogs {
		// With no cause and no time left, their turn has just come.
		if others -= b.Count; b.Cause != 0 || b.Until > 0 {
			l.logger.LogAttrs(ctx, slog.LevelInfo, "politely: still held", attrsOfBacklog(b)...)
		}
	}
	if others > 0 {
		l.logger.LogAttrs(ctx, slog.LevelInfo, "politely: still held elsewhere", slog.Int("requests", others))
	}
}

func attrsOfBacklog(b pacer.Backlog) []slog.Attr {
	budget := budgetIn(b.Forecast, b.Origin)
	var attrs attrList
	attrs.add(true, slog.String("origin", b.Origin))
	attrs.add(true, slog.Int("requests", b.Count))
	attrs.add(true, slog.String("by", cmp.Or(string(reasons[b.Cause]), "a backoff")))
	attrs.add(budget.Name != "", slog.String("budget", budget.Name))
	attrs.add(budget.Covers != "", slog.String("covers", budget.Covers))
	attrs.add(budget.Limit > 0, slog.String("allows", inWords(budget.Bucket)))
	if known := b.Cause != gate.Crowded && !b.Cause.First() && b.Until > 0; known {
		attrs = append(attrs, slog.String("left", human.Duration(b.Until)), slog.Time("until", time.Now().Add(b.Until).Round(time.Second)))
	}
	return attrs
}

// inWords returns a limit as a person would say it, such as "100 requests a minute".
func inWords(b Bucket) string {
	if b.Unit == dialect.Concurrent {
		return human.Count(b.Limit) + " in flight"
	}
	// A window that is no whole number of seconds is a measured pace, which nobody would state so.
	for _, period := range [...]time.Duration{time.Second, time.Minute, time.Hour} {
		if n := float64(b.Limit) * float64(period) / float64(b.Window); b.Window%time.Second != 0 && n >= 10 {
			b.Limit, b.Window = int64(math.Round(n)), period
		}
	}
	return human.Rate(b.Limit, cmp.Or(b.Unit, dialect.Requests), b.Window)
}
