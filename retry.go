package politely

import (
	"fmt"
	"time"
)

// These are the options that say when an attempt has failed, and what comes of that.

// WithRefusalStatus says that responses with these statuses are refusals too, whatever their
// bodies say. Use it for a gateway that answers with a bare 403 over its limit. A refusal is
// retried for any method, so name no status that can come after the server has acted.
//
// Several calls add up. By default any status but 429 and 420 needs a sign that it is about a limit.
func WithRefusalStatus(codes ...int) Option {
	return func(c *config) {
		for _, code := range codes {
			if code < 200 || code > 999 {
				c.reject("WithRefusalStatus", fmt.Errorf("%d is not a status from 200 to 999", code))
			}
		}
		c.loop.Responses.Refusing = append(c.loop.Responses.Refusing, codes...)
	}
}

// WithMaxRetries sets how often a request is sent again after a refusal or a transient
// failure. 0 leaves retrying to the caller. Three or more together outlast a limit's window: a minute,
// unless the refusal names a longer one.
//
// The default is 3, beside the attempts that an outage or chance explains. Once n is set, all count.
func WithMaxRetries(n int) Option {
	return func(c *config) {
		c.reject("WithMaxRetries", notNegative(n))
		c.loop.MaxRetries, c.loop.FixedRetries = n, true
	}
}

// WithAttemptTimeout limits each attempt, from its sending to the end of its response's
// body. Unlike [http.Client.Timeout], it does not count waiting. An attempt that times out
// before its response is a transient failure. The default is 0, for no limit.
//
// It cuts a long download or stream short. To end only those that stall, use [WithIdleTimeout].
func WithAttemptTimeout(d time.Duration) Option {
	return func(c *config) {
		c.reject("WithAttemptTimeout", notNegative(d))
		c.loop.Timeout = d
	}
}

// WithIdleTimeout ends an attempt once the server has been silent for d, before the response's
// headers or while you read its body. So a stream or an upload may last as long as it keeps moving,
// and a 1xx response is a sign of life. The wait for a turn or for a free connection does not count,
// nor the time that you take between Reads. The default is 0, for no limit.
//
// Before the headers, that is a transient failure. After them, the Read fails. In both cases the
// error matches [context.DeadlineExceeded], and its Timeout method reports true.
//
// An upload moves when the system takes more of it. After its last byte, d must also cover the
// sending of what the system has buffered, which can be a few megabytes.
//
// A download can pass for silent in two cases: if within one HTTP/1 chunk it suddenly falls to under
// 1 KiB in d, or if a base transport that is no [*http.Transport] inflates it, and one block of gzip
// takes d.
func WithIdleTimeout(d time.Duration) Option {
	return func(c *config) {
		c.reject("WithIdleTimeout", notNegative(d))
		c.loop.Idle = d
	}
}

// WithPassthrough returns the last refusal as a response, for SDKs that read refusals
// themselves. A request that was never sent still fails with a [*RateLimitError], as by
// default every refused one does. If a signature expires during the wait, the refusal comes
// back with the first 64 KiB of its body.
func WithPassthrough() Option { return func(c *config) { c.loop.Passthrough = true } }
