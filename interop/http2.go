package interop

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"

	"github.com/politely-go/politely"
)

// NewHTTP2Client returns a client that trusts roots, and has at most streams requests in flight
// to each server.
func NewHTTP2Client(roots *x509.CertPool, streams int) *http.Client {
	base := &http.Transport{
		TLSClientConfig:   &tls.Config{RootCAs: roots},
		ForceAttemptHTTP2: true, // a TLS configuration of one's own turns it off
	}
	// MaxConnsPerHost would not do: one connection carries many requests.
	limit := politely.WithLimits(politely.Concurrent(streams).PerOrigin())
	return &http.Client{Transport: politely.NewTransport(base, limit)}
}
