package resend

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
)

// TransientStatus reports whether a response with the status is a failure that another attempt
// may not meet.
func TransientStatus(status int) bool {
	return status == http.StatusRequestTimeout || status >= http.StatusInternalServerError && status != http.StatusNotImplemented
}

// Many of net/http's errors have no type that can be named, and wrappers flatten the rest to text.
var (
	// broken matches a connection or a stream that failed.
	broken = regexp.MustCompile(`server closed idle connection|transport connection broken|malformed HTTP` +
		`|http2: (?:client conn|server sent GOAWAY|Transport received|Transport: cannot retry|no cached)` +
		`|stream error: stream ID|connection error: [A-Z_]+|tls: (?:internal error|bad record MAC)` +
		`|connection (?:reset|refused|abort)|broken pipe|i/o timeout|(?:^|: |unexpected )EOF$` +
		`|(?i:^(?:service temporarily unavailable|gateway time-out)$)`)
	// lasting matches the failures to connect that a setting causes: a TLS alert, or a proxy's password.
	lasting = regexp.MustCompile(`tls: |x509: |username/password authentication failed|no acceptable authentication methods`)
	// unprocessed matches a stream above the last that a GOAWAY names, whatever its code, and one that
	// was refused or never opened. RFC 9113, section 8.7, lets any of them be sent again.
	unprocessed = regexp.MustCompile(`http2: Transport received (?:GOAWAY from server|Server's graceful shutdown GOAWAY)` +
		`|stream error: stream ID \d+; REFUSED_STREAM|http2: client conn (?:not usable|could not be established)`)
)

// TransientError reports whether the error of a transport is known to be one that another attempt may
// not meet. Those are the network's. Any other may be from a layer that signs or logs in, which a
// retry would only annoy.
func TransientError(err error) bool {
	if status := ProxyStatus(err); status != 0 {
		return TransientStatus(status)
	}
	if timed, ok := errors.AsType[net.Error](err); ok && timed.Timeout() || errors.Is(err, context.DeadlineExceeded) {
		return true
	}
	switch {
	case is[*net.AddrError](err) || is[*tls.CertificateVerificationError](err):
		return false
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.ErrClosedPipe) || errors.Is(err, net.ErrClosed):
		return true
	case broken.MatchString(err.Error()):
		return true
	}
	return (is[*net.OpError](err) || is[*net.DNSError](err)) && !lasting.MatchString(err.Error())
}

// Unprocessed reports whether err shows that an HTTP/2 server has not acted on the request.
func Unprocessed(err error) bool { return unprocessed.MatchString(err.Error()) }

func is[E error](err error) bool { return errors.As(err, new(E)) }

// ProxyStatus returns the status with which a proxy turned down a CONNECT, or 0 if err is
// something else. Of that response, net/http keeps only the reason phrase.
func ProxyStatus(err error) int {
	for inner := err; inner != nil; inner = errors.Unwrap(inner) {
		err = inner
	}
	phrase := err.Error()
	for status := http.StatusBadRequest; status <= http.StatusNetworkAuthenticationRequired; status++ {
		if phrase != "" && strings.EqualFold(phrase, http.StatusText(status)) {
			return status
		}
	}
	return 0
}

// Unsent reports whether err shows that the request never reached the server.
func Unsent(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && (op.Op == "dial" || op.Op == "proxyconnect")
}
