package llm

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
)

const (
	maxFrame      = 64 << 10  // of a binary stream; a longer one has content, and is skipped
	maxCompressed = 256 << 10 // a longer gzip body has no known usage
	maxInflated   = 8 << 20
)

// Watch returns a body that reads as body does, and finds the usage in it on the way. The body may
// be JSON, server-sent events or an AWS event stream, as the response's header says.
//
// It calls done once, from Read or Close: as soon as the answer's last value or an error event has
// been read, or else when the body ends, fails or is closed. A body that is still gzipped is looked
// into only then.
func Watch(body io.ReadCloser, header http.Header, done func(Usage)) io.ReadCloser {
	w := &watcher{body: body, done: done, gzipped: strings.EqualFold(header.Get("Content-Encoding"), "gzip")}
	w.json.visit = w.tally.visit
	w.tally.readHeader(header)
	w.stated = w.tally.counted()
	w.framed = strings.Contains(header.Get("Content-Type"), "vnd.amazon.eventstream")
	return w
}

type watcher struct {
	body io.ReadCloser

	mu   sync.Mutex  // Close may be called during a Read.
	done func(Usage) // nil once called
	answer
	stated     bool // the header has the final counts
	gzipped    bool
	compressed []byte
}

func (w *watcher) Read(p []byte) (int, error) {
	n, err := w.body.Read(p)
	w.pass(p[:n], err)
	return n, err
}

func (w *watcher) Close() error {
	err := w.body.Close()
	w.pass(nil, io.ErrClosedPipe)
	return err
}

// pass takes the outcome of a read, and calls done if that was the end.
func (w *watcher) pass(p []byte, err error) {
	w.mu.Lock()
	done := w.done
	if done != nil && w.gzipped {
		err = w.inflate(p, err)
	} else if done != nil {
		w.take(p)
	}
	if done == nil || !w.ended && err == nil {
		w.mu.Unlock()
		return
	}
	usage := w.tally.usage(w.ended || w.stated || errors.Is(err, io.EOF) && w.mayEnd())
	w.done, w.compressed = nil, nil
	w.mu.Unlock()
	done(usage)
}

// inflate keeps p until err ends the body. It then reads what it has kept, and returns what ends that.
func (w *watcher) inflate(p []byte, err error) error {
	w.compressed = append(w.compressed, p[:min(len(p), maxCompressed-len(w.compressed))]...)
	if err == nil {
		return nil
	}
	r, err := gzip.NewReader(bytes.NewReader(w.compressed))
	buf := make([]byte, 4<<10)
	for size := 0; err == nil && !w.ended; size += len(buf) {
		if size > maxInflated {
			return io.ErrShortBuffer
		}
		var n int
		n, err = r.Read(buf)
		w.take(buf[:n])
	}
	return err
}

// An answer finds the JSON in a body, whatever its framing, and tallies it.
type answer struct {
	json  scanner
	tally tally
	ended bool

	first  byte // of the body, after any white space
	framed bool
	buf    []byte // the start of the current line, or the current frame
	skip   int64  // bytes to come of a frame that is too long
	afterR bool   // the last byte was a carriage return
}

// mayEnd reports whether the answer is whole if the body ends here.
func (a *answer) mayEnd() bool {
	return a.json.depth == 0 && !a.tally.awaitsStop && (!a.framed || len(a.buf) == 0 && a.skip == 0)
}

func (a *answer) take(p []byte) {
	if a.first == 0 && !a.framed {
		if p = trimPadding(p); len(p) > 0 {
			a.first = p[0]
		}
	}
	for len(p) > 0 && !a.ended {
		switch {
		case a.framed:
			p = a.takeFrame(p)
		case a.first == '{' || a.first == '[':
			var whole bool
			p, whole = a.json.scan(p)
			a.ended = whole && (a.tally.counted() || a.tally.failed) // Else it may be one line of many.
		default:
			p = a.takeLine(p)
		}
	}
}

// takeEvent takes a piece of an event's data.
func (a *answer) takeEvent(p []byte) {
	for len(p) > 0 && !a.ended {
		var whole bool
		p, whole = a.json.scan(p)
		a.ended = whole && (a.tally.stopped || a.tally.failed)
	}
}

// takeLine takes p up to the end of a line of server-sent events.
func (a *answer) takeLine(p []byte) (rest []byte) {
	const field, last = "data:", "data: [DONE]"
	n := bytes.IndexAny(p, "\r\n")
	if n < 0 {
		n = len(p)
	}
	line, before := p[:n], len(a.buf)
	a.buf = append(a.buf, line[:min(n, len(last)-before)]...)
	if data, ok := bytes.CutPrefix(a.buf, []byte(field)); ok {
		a.takeEvent(line[max(len(field)-before, 0):])
		a.ended = a.ended || bytes.HasPrefix(bytes.TrimSpace(data), []byte("[DONE]"))
	}
	joined := a.afterR && n == 0 && p[0] == '\n'
	if a.afterR = n < len(p) && p[n] == '\r'; n == len(p) {
		return nil
	}
	if len(a.buf) == 0 && !joined {
		a.json.reset() // An empty line ends the event, whatever its data was.
	}
	a.buf = a.buf[:0]
	return p[n+1:]
}

// takeFrame takes p up to the end of a part of an AWS event stream. A frame there has its own length,
// that of its headers and a checksum, then the headers, the payload and another checksum.
func (a *answer) takeFrame(p []byte) (rest []byte) {
	const prelude, checksum = 12, 4
	if a.skip > 0 {
		n := min(a.skip, int64(len(p)))
		a.skip -= n
		return p[n:]
	}
	size := int64(prelude)
	if len(a.buf) >= prelude {
		size = int64(binary.BigEndian.Uint32(a.buf))
	}
	n := min(int64(len(p)), size-int64(len(a.buf)))
	if a.buf = append(a.buf, p[:n]...); len(a.buf) < prelude {
		return nil
	}
	size, payload := int64(binary.BigEndian.Uint32(a.buf)), prelude+int64(binary.BigEndian.Uint32(a.buf[4:]))
	switch {
	case payload+checksum > size:
		a.tally.failed, a.ended = true, true
	case size > maxFrame:
		a.skip, a.buf = size-prelude, a.buf[:0]
	case size == int64(len(a.buf)):
		a.takeMessage(a.buf[prelude:payload], a.buf[payload:size-checksum])
		a.buf = a.buf[:0]
	}
	return p[n:]
}

func (a *answer) takeMessage(headers, payload []byte) {
	if bytes.Contains(headers, []byte(":exception-type")) {
		a.tally.failed, a.tally.overloaded, a.ended = true, overloadCode.Match(headers), true
		return
	}
	// InvokeModel wraps each of the model's own events in base64.
	var chunk struct{ Bytes []byte }
	if json.Unmarshal(payload, &chunk) == nil && chunk.Bytes != nil {
		payload = chunk.Bytes
	}
	a.json.reset()
	a.takeEvent(payload)
}
