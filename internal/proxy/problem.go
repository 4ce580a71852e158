package proxy

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/human"
)

// A problem is an answer of the proxy's own.
type problem struct {
	status int
	// kind is an error type of the header Proxy-Status (RFC 9209), which marks the answer as ours.
	kind       string
	message    string
	retryAfter time.Duration
}

const denied = "http_request_denied"

var (
	notForwarding = problem{http.StatusMethodNotAllowed, denied, "this proxy has one upstream: use it as the base URL, not as HTTP_PROXY", 0}
	foreignHost   = problem{http.StatusForbidden, denied, "the Host header does not name this proxy: use its address, or start it with -host", 0}
	foreignPage   = problem{http.StatusForbidden, denied, "Origin or Sec-Fetch-Site shows a request from another site's page", 0}
	noToken       = problem{http.StatusUnauthorized, denied, "send the proxy's token in the header " + TokenHeader + ", or as the password", 0}
	brokenBody    = problem{http.StatusBadRequest, "http_request_error", "the request's body broke off", 0}
	overloaded    = problem{http.StatusServiceUnavailable, "connection_limit_reached", "the proxy has too many requests open", time.Second}
)

func (p problem) write(w http.ResponseWriter) {
	h := w.Header()
	h.Set("Proxy-Status", "politely; error="+p.kind)
	h.Set("Content-Type", "application/json")
	h.Set("X-Content-Type-Options", "nosniff")
	if p.retryAfter > 0 {
		setRetryAfter(h, p.retryAfter)
	}
	if p.status == http.StatusUnauthorized {
		h.Set("WWW-Authenticate", `Basic realm="politely"`)
	}
	w.WriteHeader(p.status)

	// SDKs show the message of a body in this shape.
	var body struct {
		Error struct {
			Type    string `json:"type"`
			Message string `json:"message"`
		} `json:"error"`
	}
	body.Error.Type, body.Error.Message = "politely_proxy", "politely: "+p.message
	_ = json.NewEncoder(w).Encode(body) // It fails only if the caller has gone.
}

// fail answers a request that has no response to pass on.
func (p *Proxy) fail(w http.ResponseWriter, out *http.Request, err error) {
	if out.Context().Err() != nil {
		panic(http.ErrAbortHandler) // The caller has hung up. One that still reads must not get an empty 200.
	}
	if limited, ok := errors.AsType[*politely.RateLimitError](err); ok {
		at := limited.RetryAt
		if at.IsZero() {
			at = p.transport.When(out).At
		}
		wait := max(time.Until(at), time.Second)
		message := fmt.Sprintf("held back by a rate limit; retry in %s", human.Duration(wait))
		problem{http.StatusTooManyRequests, denied, message, wait}.write(w)
		return
	}
	// An error of a transport, unlike one of a client, does not quote the URL.
	p.logger.Warn("politely: no answer from the upstream", "error", err.Error())
	problem{http.StatusBadGateway, "destination_unavailable", "no answer from the upstream: " + err.Error(), 0}.write(w)
}

// advise adds Retry-After to a refusal of the upstream's that states its wait in some other way,
// since that header is all that most callers read.
func (p *Proxy) advise(resp *http.Response) {
	if resp.StatusCode != http.StatusTooManyRequests || resp.Header.Get("Retry-After") != "" {
		return
	}
	forecast := p.transport.When(resp.Request)
	if wait := time.Until(forecast.At); forecast.Stated && wait > 0 {
		setRetryAfter(resp.Header, wait)
	}
}

func setRetryAfter(h http.Header, wait time.Duration) {
	h.Set("Retry-After", strconv.FormatInt(int64((wait-1)/time.Second+1), 10)) // rounded up
}
