package interop

import (
	"github.com/hashicorp/go-retryablehttp"

	"github.com/politely-go/politely"
)

// NewRetryable returns a go-retryablehttp client that also paces itself.
func NewRetryable(retries int) *retryablehttp.Client {
	c := retryablehttp.NewClient()
	c.RetryMax = retries
	politely.Adopt(c) // last, since it wraps c.HTTPClient and c.CheckRetry
	return c
}
