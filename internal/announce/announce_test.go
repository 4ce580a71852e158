package announce

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

func get(t *testing.T) *http.Request {
	t.Helper()
	return httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://api.test/", nil)
}

func TestAnAttemptArrivesAsOftenAsItWasAnnounced(t *testing.T) {
	var b Board
	req := get(t)
	b.Expect(req)
	b.Expect(req)
	copied := req.WithContext(t.Context())
	if got := [...]bool{b.Arrive(get(t)), b.Arrive(copied), b.Arrive(req), b.Arrive(req)}; got != [...]bool{false, true, true, false} {
		t.Errorf("another request, a copy, and itself twice: got %v", got)
	}
}

func TestOnlyAnAnnouncedHopArrives(t *testing.T) {
	var b Board
	hop := get(t)
	hop.Response = &http.Response{StatusCode: http.StatusFound, Request: get(t)}
	before := b.Arrive(hop)
	if b.ExpectHop(hop.Response); before || !b.Arrive(hop) {
		t.Errorf("it arrived before: %t, and after: %t", before, b.Arrive(hop))
	}
}
