package mock

import (
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"
)

// Client returns a plain client whose requests go to m in memory.
func (m *Mock) Client() *http.Client { return &http.Client{Transport: m} }

// RoundTrip answers req in memory, whatever its host. It opens no socket and
// leaves no goroutine, so it works inside testing/synctest. It fails only when the
// request's context ends, its body cannot be read, or it meets a [Drop].
func (m *Mock) RoundTrip(req *http.Request) (*http.Response, error) {
	return limited{mock: m}.RoundTrip(req)
}

// Wrap returns a transport that puts m's limits in front of next. Accepted
// requests go to next, and its responses gain m's headers. A request is in flight
// until next returns. If next is nil, m answers by itself.
func (m *Mock) Wrap(next http.RoundTripper) http.RoundTripper {
	return limited{mock: m, next: next}
}

type limited struct {
	mock *Mock
	next http.RoundTripper
}

func (l limited) RoundTrip(req *http.Request) (*http.Response, error) {
	sent := req
	if req.Body != nil {
		req = new(*req) // whoever reads the body replaces it, and a transport must not change its caller's request
	}
	v, reply, err := l.mock.arrive(req)
	defer func() { l.mock.leave(v) }()
	if err == nil && l.next != nil && !reply.final {
		return l.forward(req, reply.header)
	}

	if req.Body != nil {
		defer req.Body.Close()
		if err == nil {
			// A real transport uses the body up, so a retry that forgets to
			// rewind it must fail here too.
			_, err = io.Copy(io.Discard, req.Body)
		}
	}
	if err != nil {
		return nil, err
	}
	if reply.status == Drop {
		return nil, io.EOF
	}
	resp := reply.response(sent)
	if reply.events != nil {
		streaming := v
		v = nil // it is in flight until its stream ends
		resp.Body, resp.ContentLength = newStream(req.Context(), reply.events, func() { l.mock.leave(streaming) }), -1
	}
	return resp, nil
}

func (l limited) forward(req *http.Request, header http.Header) (*http.Response, error) {
	resp, err := l.next.RoundTrip(req)
	if err != nil || resp == nil {
		return resp, err
	}
	// Stubs often hand out one response many times, so theirs is not changed.
	answer := *resp
	answer.Header = make(http.Header, len(resp.Header)+len(header))
	maps.Copy(answer.Header, resp.Header)
	maps.Copy(answer.Header, header)
	return &answer, nil
}

func (r *reply) response(req *http.Request) *http.Response {
	if r.contentType != "" {
		r.set("Content-Type", r.contentType)
	}
	resp := &http.Response{
		Status:        strconv.Itoa(r.status) + " " + http.StatusText(r.status),
		StatusCode:    r.status,
		Proto:         "HTTP/1.1",
		ProtoMajor:    1,
		ProtoMinor:    1,
		Header:        r.header,
		Body:          http.NoBody,
		ContentLength: int64(len(r.body)),
		Request:       req,
	}
	if r.body != "" && req.Method != http.MethodHead {
		resp.Body = io.NopCloser(strings.NewReader(r.body))
	}
	return resp
}
