package peek

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
)

// A source is a body that counts what is done to it.
type source struct {
	io.Reader
	read, closes int
}

func (s *source) Read(p []byte) (int, error) {
	n, err := s.Reader.Read(p)
	s.read += n
	return n, err
}

func (s *source) Close() error {
	s.closes++
	return nil
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

var endless = readerFunc(func(p []byte) (int, error) { return len(p), nil })

// trickle returns a response whose body yields one byte of text every gap.
func trickle(text string, gap time.Duration) *http.Response {
	r, w := io.Pipe()
	go func() {
		for i := range len(text) {
			time.Sleep(gap)
			if _, err := io.WriteString(w, text[i:i+1]); err != nil {
				return
			}
		}
		_ = w.Close() // always nil
	}()
	return &http.Response{Body: r}
}

func TestBodyLeavesEveryByte(t *testing.T) {
	for _, size := range []int{0, 10, maxBytes, maxBytes + 1} {
		want := bytes.Repeat([]byte("0123456789"), size)[:size]
		src := &source{Reader: bytes.NewReader(want)}
		resp := &http.Response{Body: src}

		if got := Body(resp); !bytes.Equal(got, want[:min(size, maxBytes)]) {
			t.Errorf("size %d: saw %d bytes", size, len(got))
		}
		if err := iotest.TestReader(resp.Body, want); err != nil {
			t.Errorf("size %d: %v", size, err)
		}
		resp.Body.Close()
		if _, err := resp.Body.Read(make([]byte, 1)); src.closes != 1 || !errors.Is(err, http.ErrBodyReadAfterClose) {
			t.Errorf("size %d: closed %d times, and then Read gives %v", size, src.closes, err)
		}
	}
}

func TestBodyLeavesTheError(t *testing.T) {
	// A TimeoutReader fails once only, so the error cannot be had by reading again.
	resp := &http.Response{Body: &source{Reader: iotest.TimeoutReader(strings.NewReader("abc"))}}
	seen := Body(resp)
	got, err := io.ReadAll(resp.Body)
	if string(seen) != "abc" || string(got) != "abc" || !errors.Is(err, iotest.ErrTimeout) {
		t.Errorf("saw %q, then read %q, %v", seen, got, err)
	}
}

func TestMissingBodiesStayAsTheyAre(t *testing.T) {
	for _, body := range []io.ReadCloser{nil, http.NoBody} {
		resp := &http.Response{Body: body}
		got := Body(resp)
		Discard(resp)
		if got != nil || resp.Body != body {
			t.Errorf("saw %q and left %T in place of %T", got, resp.Body, body)
		}
	}
}

func TestBodyGivesUpOnEmptyReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		resp := &http.Response{Body: &source{Reader: readerFunc(func([]byte) (int, error) { return 0, nil })}}
		if got := Body(resp); len(got) != 0 {
			t.Errorf("saw %q", got)
		}
	})
}

func TestATricklingBodyIsCutOffAndStillWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, resp := time.Now(), trickle("abcdefgh", 600*time.Millisecond)
		defer resp.Body.Close()
		for range 2 {
			if got := Body(resp); string(got) != "abc" || time.Since(start) != maxWait {
				t.Errorf("saw %q after %v", got, time.Since(start))
			}
		}
		if got, err := io.ReadAll(resp.Body); string(got) != "abcdefgh" || err != nil {
			t.Errorf("read %q, %v", got, err)
		}
	})
}

// In these tests, synctest fails if a goroutine outlives the body.
func TestAStalledBodyCostsOneWait(t *testing.T) {
	for name, use := range map[string]func(*http.Response){
		"Body, Close":   func(resp *http.Response) { Body(resp); resp.Body.Close() },
		"Body, Discard": func(resp *http.Response) { Body(resp); Discard(resp) },
		"Discard":       Discard,
	} {
		synctest.Test(t, func(t *testing.T) {
			r, w := io.Pipe()
			start := time.Now()
			use(&http.Response{Body: r})
			if _, err := w.Write(nil); time.Since(start) != maxWait || !errors.Is(err, io.ErrClosedPipe) {
				t.Errorf("%s: took %v, and the server then got %v", name, time.Since(start), err)
			}
		})
	}
}

func TestCloseInterruptsAStalledRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := io.Pipe()
		resp := &http.Response{Body: r}
		Body(resp)
		time.AfterFunc(time.Minute, func() { resp.Body.Close() })
		if _, err := io.ReadAll(resp.Body); !errors.Is(err, http.ErrBodyReadAfterClose) {
			t.Errorf("ReadAll: %v", err)
		}
	})
}

func TestDiscardDrainsUpToTheCap(t *testing.T) {
	for want, r := range map[int]io.Reader{5: strings.NewReader("short"), maxBytes: endless} {
		src := &source{Reader: r}
		Discard(&http.Response{Body: src})
		if src.read != want || src.closes != 1 {
			t.Errorf("read %d bytes and closed %d times, want %d and 1", src.read, src.closes, want)
		}
	}
}
