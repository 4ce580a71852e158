package mock

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"
)

const streamType = "text/event-stream"

// An event is a part of a body, which is due some time after the headers.
type event struct {
	due  time.Duration
	text string
}

// data formats a server-sent event that has no name.
func data(format string, args ...any) string { return "data: " + fmt.Sprintf(format, args...) + "\n\n" }

// named formats a server-sent event whose data is a JSON object with its name as the type, and
// then fields, which begin with a comma.
func named(name, fields string, args ...any) string {
	return "event: " + name + "\n" + data(`{"type":"`+name+`"`+fields+`}`, args...)
}

// A stream is a body whose events come at their times.
type stream struct {
	ctx    context.Context //nolint:containedctx // Read has no other way to the request's
	cancel context.CancelFunc
	start  time.Time
	events []event
	done   func()
}

// newStream returns a body that calls done once: when the last event is due, whether or not it is
// read, or as soon as ctx ends or the body is closed.
func newStream(ctx context.Context, events []event, done func()) *stream {
	s := &stream{start: time.Now(), events: events, done: sync.OnceFunc(done)}
	s.ctx, s.cancel = context.WithCancel(ctx)
	timer := time.AfterFunc(events[len(events)-1].due, s.done)
	context.AfterFunc(s.ctx, func() {
		timer.Stop()
		s.done()
	})
	return s
}

func (s *stream) Read(p []byte) (int, error) {
	if len(s.events) == 0 {
		return 0, io.EOF
	}
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	next := &s.events[0]
	if err := sleep(s.ctx, next.due-time.Since(s.start)); err != nil {
		return 0, err
	}
	if len(s.events) == 1 {
		s.done() // whoever has read the end must find the call paid for
	}
	n := copy(p, next.text)
	if next.text = next.text[n:]; next.text == "" {
		s.events = s.events[1:]
	}
	return n, nil
}

func (s *stream) Close() error {
	s.cancel()
	s.done()
	return nil
}

// flushing sends each write at once.
type flushing struct{ http.ResponseWriter }

func (w flushing) Write(p []byte) (int, error) {
	n, err := w.ResponseWriter.Write(p)
	_ = http.NewResponseController(w.ResponseWriter).Flush() // a writer that cannot still gets every byte
	return n, err
}
