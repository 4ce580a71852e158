package politely

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/politely-go/politely/internal/attempt"
)

const (
	// longWait is the shortest wait that a person would wonder about.
	longWait = time.Second
	// lull is how long a crawling queue must go unreported to count as over. It is twice the time
	// after which a request that was told of no long wait is reported again.
	lull = 10 * time.Second
	// maxJitter is the most by which the waits of those who were refused together differ.
	maxJitter = time.Second
	// maxToldWaits bounds what a log remembers. Forgetting costs only another line.
	maxToldWaits = 4096
)

// An eventLog writes events to a logger, with one line for a wait however many requests share it.
type eventLog struct {
	logger *slog.Logger
	loop   *attempt.Loop

	mu   sync.Mutex
	told map[waitKey]time.Time // when each wait that has a line ends
	// reminding is set while a reminder is due.
	reminding bool
}

// A waitKey is what the events of one wait have in common.
type waitKey struct {
	level          slog.Level
	origin, budget string
	reason         Reason
	limit          int64
	crawling       bool
}

func (l *eventLog) hook(ctx context.Context, e Event) {
	now := time.Now()
	wait := e.Until.Sub(now)
	level := levelOf(e, wait)
	if e.Kind == EventWaiting || e.Kind == EventRetrying {
		l.remindLater()
	}
	if l.logger.Enabled(ctx, level) && !l.repeats(e, level, now) {
		l.logger.LogAttrs(ctx, level, "politely: "+strings.ReplaceAll(string(e.Kind), "_", " "), attrsOf(e, wait)...)
	}
}

func levelOf(e Event, wait time.Duration) slog.Level {
	switch e.Kind {
	case EventGaveUp, EventWarning, EventStoreFailed, EventStoreRebuilt:
		return slog.LevelWarn
	case EventRetrying, EventLimitLearned, EventStoreRecovered:
		return slog.LevelInfo
	case EventWaiting:
		if max(wait, e.Waited) >= longWait {
			return slog.LevelInfo
		}
	}
	return slog.LevelDebug
}

// repeats reports whether e is about a wait that already has its line. If not, it now has.
func (l *eventLog) repeats(e Event, level slog.Level, now time.Time) bool {
	key := waitKey{level: level, origin: e.Budget.Origin, budget: e.Budget.Name, reason: e.Reason, limit: e.Budget.Limit}
	switch {
	case e.Kind == EventRetrying || e.Reason == ReasonPaused:
		// Those who were refused, and those whom that holds up, wait for the same thing.
		_, site := l.loop.Requests.Sets.Named(e.Origin)
		key = waitKey{level: level, origin: site, reason: ReasonPaused}
	case e.Kind != EventWaiting:
		return false
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if told := l.told[key]; sameWait(e, key, told, now) {
		if key.reason != ReasonPaused && e.Until.After(told) {
			l.told[key] = e.Until // The wait lasts until the last of its queue has gone.
		}
		return true
	}
	if l.told == nil || len(l.told) >= maxToldWaits {
		l.told = make(map[waitKey]time.Time)
	}
	if !crawls(e, now) {
		l.told[key] = e.Until
		return false
	}
	// It is one wait for as long as requests keep reporting it.
	key.crawling = true
	ongoing := now.Before(l.told[key])
	l.told[key] = now.Add(lull)
	return ongoing
}

// sameWait reports whether e belongs to the wait with its key that was told to end at told.
func sameWait(e Event, key waitKey, told, now time.Time) bool {
	if key.reason != ReasonPaused || e.Until.IsZero() {
		return now.Before(told) // A later end is only a place further back in the queue.
	}
	// A pause has no places, so one that has doubled is news. Its jitter is not, nor is the little by
	// which those who were refused together lengthen it.
	longer := e.Until.Sub(told)
	return now.Before(told) && longer <= max(told.Sub(now), maxJitter) || e.Kind == EventWaiting && longer < maxJitter+longWait
}

// crawls reports whether e is from a queue that is slow although no long wait can be foreseen in it.
func crawls(e Event, now time.Time) bool {
	return e.Kind == EventWaiting && (e.Until.IsZero() || e.Until.Sub(now) < lull && e.Waited >= longWait)
}

// An attrList is the attributes of a line.
type attrList []slog.Attr

func (l *attrList) add(present bool, attr slog.Attr) {
	if present {
		*l = append(*l, attr)
	}
}

func attrsOf(e Event, wait time.Duration) []slog.Attr {
	var attrs attrList
	attrs.add(e.Origin != "", slog.String("origin", e.Origin))
	attrs.add(e.Method != "", slog.String("method", e.Method))
	attrs.add(e.Class != "", slog.String("class", e.Class))
	attrs.add(e.Reason != "", slog.String("reason", string(e.Reason)))
	attrs.add(e.Budget.Name != "", slog.String("budget", e.Budget.Name))
	attrs.add(e.Budget.Limit > 0, slog.Int64("limit", e.Budget.Limit))
	attrs.add(e.Budget.Limit > 0, slog.String("unit", e.Budget.Unit))
	attrs.add(e.Budget.Window > 0, slog.Duration("window", e.Budget.Window))
	attrs.add(e.Budget.Window > 0 && e.Budget.Limit > 0, slog.String("allows", inWords(e.Budget.Bucket)))
	attrs.add(e.Budget.DividedBy != "", slog.String("divided_by", e.Budget.DividedBy))
	attrs.add(wait > 0, slog.Duration("wait", wait.Round(time.Millisecond)))
	attrs.add(wait > 0, slog.Time("until", e.Until))
	attrs.add(e.Waited >= time.Millisecond, slog.Duration("waited", e.Waited.Round(time.Millisecond)))
	attrs.add(e.Attempts > 0, slog.Int("attempts", e.Attempts))
	attrs.add(e.StatusCode != 0, slog.Int("status", e.StatusCode))
	if e.Err != nil {
		// As text, so that no handler can print the fields of an error.
		attrs = append(attrs, slog.String("error", e.Err.Error()))
	}
	return attrs
}
