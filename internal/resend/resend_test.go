package resend

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"strings"
	"syscall"
	"testing"
)

func request(query, form string, lines ...string) *http.Request {
	req := &http.Request{Method: http.MethodPost, URL: &url.URL{RawQuery: query}, Header: make(http.Header)}
	if form != "" {
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded; charset=utf-8")
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(form)), nil }
	}
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		req.Header.Add(name, value)
	}
	return req
}

func TestSignatureOf(t *testing.T) {
	for name, c := range map[string]struct {
		req  *http.Request
		want Signature
	}{
		"a bearer token":       {request("design=1", "", "Authorization: Bearer nonce"), Unsigned},
		"a form's nonce":       {request("_wpnonce=1", "", "X-WP-Nonce: 1"), Unsigned},
		"OAuth 1 in a header":  {request("", "", `Authorization: OAuth oauth_nonce="1",oauth_signature="2"`), OneUse},
		"OAuth 1 in the query": {request("oauth_nonce=1&oauth_signature=2", ""), OneUse},
		"OAuth 1 in a form":    {request("", "a=b&oauth_nonce=1&oauth_signature=2"), OneUse},
		"Hawk":                 {request("", "", `Authorization: Hawk id="a", ts="1", nonce="j4h3g2", mac="6R4r"`), OneUse},
		"Digest":               {request("", "", `Authorization: Digest username="a", nonce="dcd9", nc=00000001`), OneUse},
		"WSSE":                 {request("", "", `X-WSSE: UsernameToken Username="a", Nonce="d36e"`), OneUse},
		"DPoP":                 {request("", "", "DPoP: eyJ0"), OneUse},
		"an HTTP signature":    {request("", "", `Signature-Input: sig1=("@path");nonce="b3k2"`, "Signature: sig1=:wqc:"), OneUse},
		"headers of its own":   {request("", "", "X-Auth-Nonce: 1", "X-Auth-Signature: 2"), OneUse},
		"a header and a form":  {request("", "nonce=1", "API-Sign: 2"), OneUse},
		"AWS":                  {request("", "", "Authorization: AWS4-HMAC-SHA256 Credential=a/b, Signature=5d67"), Signed},
		"a signed URL":         {request("X-Amz-Signature=5d67", ""), Signed},
	} {
		if got := SignatureOf(c.req); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestErrors(t *testing.T) {
	dial := &net.OpError{Op: "dial", Err: syscall.ECONNREFUSED}
	for _, c := range []struct {
		err               error
		transient, unsent bool
		proxy             int
	}{
		{err: io.EOF, transient: true},
		{err: context.DeadlineExceeded, transient: true},
		{err: errors.New("")},
		{err: errors.New(`oauth2: "invalid_grant" "Token has been expired or revoked."`)},
		{err: &fs.PathError{Op: "read", Path: "upload", Err: syscall.EIO}},
		{err: &net.OpError{Op: "remote error", Err: errors.New("tls: certificate required")}},
		{err: &net.OpError{Op: "remote error", Err: errors.New("tls: internal error")}, transient: true},
		{err: &net.DNSError{Err: "server misbehaving"}, transient: true},
		{err: syscall.ECONNRESET, transient: true},
		{err: errors.New("refresh: dial tcp 127.0.0.1:1: connect: connection refused"), transient: true},
		{err: errors.New("http: server closed idle connection"), transient: true},
		{err: errors.New("http2: client connection lost"), transient: true},
		{err: errors.New("stream error: stream ID 3; INTERNAL_ERROR; received from peer"), transient: true},
		{err: errors.New("Gateway Time-out"), transient: true},
		{err: &net.OpError{Op: "read", Err: syscall.ECONNRESET}, transient: true},
		{err: fmt.Errorf("traced: %w", dial), transient: true, unsent: true},
		{err: &net.OpError{Op: "proxyconnect", Err: dial}, transient: true, unsent: true},
		{err: &net.OpError{Op: "dial", Err: &net.AddrError{Err: "invalid port"}}, unsent: true},
		{err: tls.RecordHeaderError{}},
		{err: fmt.Errorf("traced: %w", &tls.CertificateVerificationError{Err: io.EOF})},
		{err: errors.New(`net/http: invalid method "a b"`)},
		{err: errors.New(`unsupported protocol scheme "ftp"`)},
		{err: fmt.Errorf("traced: %w", errors.New("Proxy Authentication Required")), proxy: 407},
		{err: errors.New("Proxy Authorization Required")},
		{err: errors.New("authenticationrequired")},
		{err: errors.New("too many requests"), proxy: 429},
		{err: errors.New("Bad Gateway"), transient: true, proxy: 502},
	} {
		if transient, unsent, proxy := TransientError(c.err), Unsent(c.err), ProxyStatus(c.err); transient != c.transient || unsent != c.unsent || proxy != c.proxy {
			t.Errorf("%v: got transient %t, unsent %t and status %d, want %t, %t and %d", c.err, transient, unsent, proxy, c.transient, c.unsent, c.proxy)
		}
	}
}

func FuzzSignatureOf(f *testing.F) {
	f.Add("oauth_nonce=1&oauth_signature=2", "a=%zz", `Hawk nonce="1"`)
	f.Fuzz(func(t *testing.T, query, form, authorization string) {
		plain := SignatureOf(request(query, form, "Authorization: "+authorization))
		if signed := SignatureOf(request(query, form, "Authorization: "+authorization, "X-Signature: 1")); signed < max(plain, Signed) {
			t.Errorf("one more signature turns %d into %d", plain, signed)
		}
	})
}
