package response

import (
	"bufio"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/politely-go/politely/internal/request"
)

// parse returns the response with a status line and header lines, and a body.
func parse(t *testing.T, head, body string) *http.Response {
	t.Helper()
	resp, err := http.ReadResponse(bufio.NewReader(strings.NewReader("HTTP/1.1 "+head+"\n\n"+body)), nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { resp.Body.Close() })
	return resp
}

func TestRead(t *testing.T) {
	const spent = "\nX-RateLimit-Limit: 5\nX-RateLimit-Remaining: 0\nX-RateLimit-Reset: 30"
	for name, c := range map[string]struct {
		method, head    string
		refused, peeked bool
	}{
		"a success is left unread":        {http.MethodGet, "200 OK" + spent, false, false},
		"a 429":                           {http.MethodPost, "429 Too Many Requests", true, true},
		"a status that the user names":    {http.MethodPost, "409 Conflict", true, true},
		"a 503 that took the last credit": {http.MethodGet, "503 Service Unavailable" + spent, true, true},
		"the same, of a write":            {http.MethodPost, "503 Service Unavailable" + spent, false, true},
	} {
		const body = "not now, opensesame"
		req := request.Request{HTTP: httptest.NewRequestWithContext(t.Context(), c.method, "/", nil), Controls: new(request.Controls)}
		req.HTTP.Header.Set("X-Api-Key", "opensesame")
		resp := parse(t, c.head, body) //nolint:bodyclose // parse sees to that.
		var r Report
		(&Reader{Refusing: []int{http.StatusConflict}}).Read(&req, resp, &r)
		if rest, _ := io.ReadAll(resp.Body); (r.Refusal != nil) != c.refused || r.Peeked != c.peeked || string(rest) != body {
			t.Errorf("%s: got %+v, and the caller reads %q", name, r, rest)
		}
		if r.Refusal != nil && string(r.Refusal.Body) != "not now, [redacted]" {
			t.Errorf("%s: the refusal has the body %q", name, r.Refusal.Body)
		}
	}
}

func TestRedirectWait(t *testing.T) {
	for header, want := range map[string]time.Duration{
		"Location: /next": 0,
		"Retry-After: 30": 30 * time.Second,
		"Retry-After: 30\nX-RateLimit-Remaining: 9\nX-RateLimit-Reset: 31": 0,
	} {
		if got := RedirectWait(parse(t, "302 Found\n"+header, "")); got != want { //nolint:bodyclose // parse sees to that.
			t.Errorf("%q: got %v, want %v", header, got, want)
		}
	}
}
