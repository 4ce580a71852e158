package errand

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"testing"

	"github.com/politely-go/politely/internal/request"
)

func TestLimitsRequestHasOnlyCredentials(t *testing.T) {
	ctx := httptrace.WithClientTrace(t.Context(), new(httptrace.ClientTrace))
	req := httptest.NewRequestWithContext(ctx, http.MethodPost, "https://api.test/pay?page_token=9&api_key=k&sum=5", nil)
	req.Header = http.Header{"Authorization": {"Bearer t"}, "X-Team": {"red"}, "Idempotency-Key": {"once-only"}, "Cookie": {"session=s"}}
	rd := &request.Reader{Group: func(r *http.Request) string { return r.Header.Get("X-Team") }}

	call := limitsRequest(ctx, rd, req, "/limits")
	const want = "GET https://api.test/limits?api_key=k map[Accept:[application/json] Authorization:[Bearer t] X-Team:[red]] <nil>"
	if got := fmt.Sprint(call.Method, " ", call.URL, call.Header, httptrace.ContextClientTrace(call.Context())); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
