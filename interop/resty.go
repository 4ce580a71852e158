package interop

import (
	"github.com/go-resty/resty/v2"

	"github.com/politely-go/politely"
)

// PaceResty makes c pace and retry its requests. Call it after setting TLS and proxy options,
// which resty can only apply to an *http.Transport.
func PaceResty(c *resty.Client, opts ...politely.Option) *resty.Client {
	return c.SetTransport(politely.NewTransport(c.GetClient().Transport, opts...))
}
