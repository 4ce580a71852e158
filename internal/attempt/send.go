package attempt

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/politely-go/politely/internal/idle"
	"github.com/politely-go/politely/internal/resend"
	"github.com/politely-go/politely/internal/response"
)

// send returns the response to req or else an error, and in both cases the attempt's context.
func (c *Call) send(req *http.Request) (resp *http.Response, ctx context.Context, err error) {
	ctx = req.Context()
	if c.watch.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.watch.Timeout)
		defer func() { afterBody(resp, cancel) }()
		req = req.WithContext(ctx)
	}
	if c.watch.Idle > 0 {
		resp, err = c.roundTripWatched(req)
	} else {
		resp, err = c.roundTrip(req)
	}
	return resp, ctx, err
}

// roundTripWatched is roundTrip under the idle timeout.
func (c *Call) roundTripWatched(req *http.Request) (resp *http.Response, err error) {
	watch, watched := idle.Start(req, c.watch.Idle, standard(c.loop.Base))
	defer func() { afterBody(resp, watch.Stop) }()
	resp, err = c.roundTrip(watched)
	if silence := watch.Answered(); silence != nil {
		if response.HasBody(resp) {
			resp.Body.Close()
		}
		return nil, silence
	}
	if response.HasBody(resp) {
		resp.Body = keepConn(watch.Body(resp), resp.Body)
	}
	return resp, err
}

// standard returns the transport of net/http that rt is, or stands for, or else nil.
func standard(rt http.RoundTripper) *http.Transport {
	if indirect, ok := rt.(Indirect); ok {
		rt = indirect.Target()
	}
	t, _ := rt.(*http.Transport)
	return t
}

// An Indirect is a base transport that only passes requests on to another.
type Indirect interface{ Target() http.RoundTripper }

func (c *Call) roundTrip(req *http.Request) (*http.Response, error) {
	resp, err := c.loop.Base.RoundTrip(req)
	switch {
	case err != nil:
		return nil, err
	case resp == nil:
		return nil, fmt.Errorf("politely: %T returned neither a response nor an error", c.loop.Base)
	case resp.Request == nil:
		resp.Request = req // The next hop of a redirect is traced through it.
	}
	return resp, nil
}

// proxyRefusal returns the refusal of a proxy to open a tunnel, or nil if err is something else.
func proxyRefusal(err error) *response.Refusal {
	if resend.ProxyStatus(err) != http.StatusTooManyRequests || errors.Is(err, ErrRateLimited) {
		return nil
	}
	return &response.Refusal{Status: http.StatusTooManyRequests, Told: "the proxy refused to connect"}
}
