package mock_test

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/mock"
)

func TestOutageSpendsNoBudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMock(t, generic(perMinute(2)), mock.WithFault(mock.Fault{From: time.Second, Until: 3 * time.Second, RetryAfter: 1500 * time.Millisecond}))
		call{}.spend(t, m, 1)
		time.Sleep(time.Second)
		a := call{}.send(t, m)
		wantEqual(t, "status", a.status, http.StatusServiceUnavailable)
		a.wantHeaders(t, headers{"Retry-After": "2", "X-RateLimit-Remaining": ""})
		time.Sleep(2 * time.Second)
		call{}.exhaust(t, m, 1)
		wantEqual(t, "failed", m.Failed(), 1)
		wantEqual(t, "counts", m.Counts(), mock.Counts{Accepted: 2, Refused: 1, PeakInFlight: 1})
	})
}

func TestFaultFailsTheNextThatMatch(t *testing.T) {
	m := newMock(t, generic())
	call{path: "/a"}.spend(t, m, 1)
	if err := m.AddFault(mock.Fault{Count: 2, Status: http.StatusBadGateway, Match: func(r *http.Request) bool { return r.URL.Path == "/a" }}); err != nil {
		t.Fatal(err)
	}
	call{path: "/b"}.spend(t, m, 3)
	for _, want := range []int{502, 502, 200} {
		wantEqual(t, "status", call{path: "/a"}.send(t, m).status, want)
	}
}

func TestSeedFixesRandomFailures(t *testing.T) {
	failed := func(seed uint64) int {
		m := newMock(t, generic(), mock.WithSeed(seed), mock.WithFault(mock.Fault{Share: 0.2}))
		for range 1000 {
			call{}.send(t, m)
		}
		return m.Failed()
	}
	if first, again, other := failed(1), failed(1), failed(2); first != again || first == other || first < 160 || first > 240 {
		t.Errorf("seeds 1, 1 and 2 fail %d, %d and %d of 1000, want about 200", first, again, other)
	}
}

func TestDropGivesNoResponse(t *testing.T) {
	m := newMock(t, generic(), mock.WithFault(mock.Fault{Status: mock.Drop}))
	server := httptest.NewServer(m)
	defer server.Close()
	for name, client := range map[string]*http.Client{"in memory": m.Client(), "on loopback": server.Client()} {
		resp, err := client.Get(server.URL)
		if err == nil {
			resp.Body.Close()
		}
		if !errors.Is(err, io.EOF) {
			t.Errorf("%s: got error %v, want EOF", name, err)
		}
	}
}

func TestMuteRefusalLooksLikeAFailure(t *testing.T) {
	m := newMock(t, mock.Generic(mock.Dialect{Headers: mock.Mute, Status: http.StatusServiceUnavailable}, perMinute(1)))
	call{}.spend(t, m, 1)
	if a := (call{}).send(t, m); a.status != http.StatusServiceUnavailable || a.body != "" || len(a.header) != 1 {
		t.Errorf("got %+v, want a 503 with only Date", a)
	}
}

func TestLimitChangesOnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMock(t, generic(perMinute(2)), mock.WithLimitAt(2*time.Minute, mock.Limit{N: 1}), mock.WithLimitAt(time.Second, mock.Limit{N: 5}))
		call{}.exhaust(t, m, 2)
		time.Sleep(time.Second)
		call{}.exhaust(t, m, 3)
		time.Sleep(2 * time.Minute)
		call{}.exhaust(t, m, 1)
	})
}

func TestRaisedLimitWakesTheHeld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMock(t, generic(perMinute(1)), mock.WithHold(), mock.WithLimitAt(time.Second, mock.Limit{N: 2}))
		start := time.Now()
		call{}.spend(t, m, 2)
		wantEqual(t, "time", time.Since(start), time.Second)
	})
}

func TestBadFaultsAndChangesAreNamed(t *testing.T) {
	for want, option := range map[string]mock.Option{
		"From 2s Until 1s":    mock.WithFault(mock.Fault{From: 2 * time.Second, Until: time.Second}),
		"Share is 1.5":        mock.WithFault(mock.Fault{Share: 1.5}),
		"negative Count":      mock.WithFault(mock.Fault{Count: -1}),
		"negative RetryAfter": mock.WithFault(mock.Fault{RetryAfter: -1}),
		"Status is 200":       mock.WithFault(mock.Fault{Status: http.StatusOK}),
		"negative time":       mock.WithLimitAt(-1, mock.Limit{N: 1}),
		`unknown limit "x"`:   mock.WithLimitAt(1, mock.Limit{Name: "x", N: 1}),
	} {
		if _, err := mock.New(generic(perMinute(1)), option); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want one with %q", err, want)
		}
	}
}
