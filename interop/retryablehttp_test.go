package interop_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/politely-go/politely/interop"
)

func quietRetryable(retries int) *http.Client {
	c := interop.NewRetryable(retries)
	c.Logger, c.RetryWaitMin = nil, time.Millisecond
	return c.StandardClient()
}

func TestRetryableIsNotRefused(t *testing.T) {
	t.Parallel()
	m := newMock(t, brief())
	get(t, quietRetryable(2), serve(t, m), jobSize)
	wantCounts(t, m, jobSize, 0)
}

func TestRetryableRetriesAreNotDoubled(t *testing.T) {
	t.Parallel()
	m := newMock(t, hourly(100))
	url := serve(t, m.Middleware(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusBadGateway)
	})))

	if status, _, err := try(quietRetryable(2), url); err == nil {
		t.Errorf("got status %d, want go-retryablehttp to give up", status)
	}
	wantCounts(t, m, 3, 0)
}

func TestRetryableNowRetriesA403Refusal(t *testing.T) {
	t.Parallel()
	m := newMock(t, hourly(100))
	get(t, quietRetryable(2), serve(t, refuseFirst(http.StatusForbidden, m)), 1)
	wantCounts(t, m, 1, 0)
}
