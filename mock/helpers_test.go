package mock_test

import (
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/politely-go/politely/mock"
)

const (
	baseURL = "https://api.example.test"
	// midnight is when a synctest bubble starts, in seconds since 1970.
	midnight = 946684800
)

func newMock(tb testing.TB, api mock.API, opts ...mock.Option) *mock.Mock {
	tb.Helper()
	m, err := mock.New(api, opts...)
	if err != nil {
		tb.Fatal(err)
	}
	return m
}

// generic returns an API in the default dialect.
func generic(rules ...mock.Rule) mock.API { return mock.Generic(mock.Dialect{}, rules...) }

func perMinute(n int) mock.Rule { return mock.Rule{N: n, Per: time.Minute} }

func setLimit(t *testing.T, m *mock.Mock, l mock.Limit) {
	t.Helper()
	if err := m.SetLimit(l); err != nil {
		t.Fatal(err)
	}
}

// A call describes a request. The zero value is an anonymous GET.
type call struct {
	method, path, key, class, ip string
	cost                         int // for a rule whose Cost is byLength
}

func byLength(r *http.Request) int { return len(r.URL.RawQuery) }

func (c call) request(t *testing.T) *http.Request {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), c.method, baseURL+c.path, nil)
	if err != nil {
		t.Fatal(err)
	}
	for range c.cost {
		req.URL.RawQuery += "x"
	}
	if c.key != "" {
		req.Header.Set("Authorization", "Bearer "+c.key)
	}
	req.Header.Set(mock.ClassHeader, c.class)
	req.Header.Set(mock.IPHeader, c.ip)
	return req
}

// An answer is a response that has been read and closed.
type answer struct {
	status int
	header http.Header
	body   string
}

func do(t *testing.T, client *http.Client, req *http.Request) answer {
	t.Helper()
	resp, err := client.Do(req)
	if err != nil {
		t.Errorf("request failed: %v", err)
		return answer{}
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Errorf("reading the body: %v", err)
	}
	return answer{status: resp.StatusCode, header: resp.Header, body: string(body)}
}

func (c call) send(t *testing.T, m *mock.Mock) answer {
	t.Helper()
	return do(t, m.Client(), c.request(t))
}

// spend sends n requests, all of which must be accepted, and returns the last answer.
func (c call) spend(t *testing.T, m *mock.Mock, n int) answer {
	t.Helper()
	var a answer
	client, req := m.Client(), c.request(t)
	for i := range n {
		if a = do(t, client, req); a.status != http.StatusOK {
			t.Fatalf("%+v: request %d of %d got status %d: %s", c, i+1, n, a.status, a.body)
		}
	}
	return a
}

// exhaust checks that exactly n requests are accepted, and returns the refusal.
func (c call) exhaust(t *testing.T, m *mock.Mock, n int) answer {
	t.Helper()
	c.spend(t, m, n)
	a := c.send(t, m)
	if a.status != http.StatusTooManyRequests {
		t.Fatalf("%+v: request %d got status %d, want 429", c, n+1, a.status)
	}
	return a
}

// headers maps names to values; "" stands for a header that is absent.
type headers map[string]string

func (a answer) wantHeaders(t *testing.T, want headers) {
	t.Helper()
	for name, value := range want {
		if got := a.header.Get(name); got != value {
			t.Errorf("%s = %q, want %q", name, got, value)
		}
	}
}

func (a answer) wantWait(t *testing.T, seconds string) {
	t.Helper()
	a.wantHeaders(t, headers{"Retry-After": seconds})
}

func (a answer) wantBody(t *testing.T, want string) {
	t.Helper()
	if a.body != want {
		t.Errorf("body:\n got %s\nwant %s", a.body, want)
	}
}

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %+v, want %+v", what, got, want)
	}
}
