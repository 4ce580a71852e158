// Package errand makes the requests that a transport needs for itself before it can pace the user's:
// for a site's robots.txt, and for an API's limits endpoint.
//
// One request runs the errand while the others that need it wait in the queue. An errand is paced as
// any other request, and its failure fails nobody.
package errand

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/politely-go/politely/internal/attempt"
	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/pacer"
	"github.com/politely-go/politely/internal/peek"
	"github.com/politely-go/politely/internal/policy"
	"github.com/politely-go/politely/internal/request"
	"github.com/politely-go/politely/internal/robots"
)

const (
	// robotsTimeout is how long a site has to deliver its robots.txt, while its pages wait.
	robotsTimeout = 5 * time.Second
	// robotsRedirects is as many as RFC 9309 asks a crawler to follow.
	robotsRedirects = 5
)

// Robots obeys the Crawl-delay of each origin. Once filled in, it is safe for concurrent use.
type Robots struct {
	Loop *attempt.Loop
	// Agent is the crawler's name, or its whole User-Agent.
	Agent string
	// Rule returns a delay as a declared limit. As that, it is shared in a fleet, forecast for the
	// queue and named in errors.
	Rule func(delay time.Duration) declared.Rule

	delays robots.Cache
}

// Prepare adds its origin's delay to a request's limits. If that is not known, it fetches robots.txt
// or waits for the request that does. It fails only if the request's context ends meanwhile.
func (r *Robots) Prepare(c *attempt.Call) error {
	if c.Robots {
		return nil
	}
	site := uint64(request.OriginID(c.HTTP.URL))
	delay, fetch, pending := r.delays.Lookup(site)
	if !fetch && pending == nil {
		r.space(&c.Request, delay)
		return nil
	}

	start, room := time.Now(), c.Room(c.Context())
	patience := pacer.LeavingHalf(c.Context(), max(room, room+robotsTimeout)) // The sum can overflow.
	for pending != nil {
		if err := c.Await(pending, patience-time.Since(start)); err != nil || time.Since(start) >= patience {
			return err
		}
		delay, fetch, pending = r.delays.Lookup(site)
	}
	if fetch {
		ctx, cancel := context.WithDeadline(c.Context(), start.Add(patience))
		defer cancel()
		began := time.Now()
		delay = r.fetch(ctx, c, max(min(room, patience)-began.Sub(start), 0))
		c.Waited += time.Since(began)
	}
	r.space(&c.Request, delay)
	return attempt.Interruption(c.Context())
}

// Recall adds its origin's delay to a request's limits, if that is known.
func (r *Robots) Recall(req *request.Request) {
	r.space(req, r.delays.Known(uint64(request.OriginID(req.HTTP.URL))))
}

func (r *Robots) space(req *request.Request, delay time.Duration) {
	if delay > 0 {
		req.Paced.Plan = policy.PlanOf(append(slices.Clip(req.Paced.Rules), r.Rule(delay)))
	}
}

// asErrand returns ctx with the controls of an errand that may wait for room, and none of the user's.
func asErrand(ctx context.Context, room time.Duration, forRobots bool) context.Context {
	return request.WithControls(ctx, func(c *request.Controls) {
		*c = request.Controls{Errand: true, Robots: forRobots, Once: true, Priority: 1, MaxWait: room, HasMaxWait: true}
	})
}

// fetch fetches the robots.txt for c until ctx ends, waiting room at most for a turn. It enters the
// outcome in the cache, and returns the delay that then holds.
//
// The fetch has a goroutine of its own, so that its events reach the hooks in this one: a hook
// may send a request to the same origin, which then waits for the fetch.
func (r *Robots) fetch(ctx context.Context, c *attempt.Call, room time.Duration) time.Duration {
	// Of ctx only the end is kept. Its values may be a trace, or a credential for the base transport.
	bare, cancel := context.WithCancel(asErrand(context.Background(), room, true))
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()

	events := make(chan attempt.Event, 64)
	watch := attempt.Watch{Timeout: robotsTimeout, Idle: r.Loop.Idle, Observe: func(_ context.Context, e attempt.Event) {
		select {
		case events <- e:
		default: // The hooks are far behind, and may be waiting for this very fetch.
		}
	}}
	var (
		page     = c.HTTP
		delay    time.Duration
		panicked any
		done     = make(chan struct{})
	)
	go func() {
		outcome := robots.Abandoned
		defer func() {
			panicked = recover()
			delay = r.delays.Finish(uint64(request.OriginID(page.URL)), outcome, delay)
			close(done)
		}()
		outcome, delay = r.read(bare, page, watch)
		if outcome == robots.Failed && ctx.Err() != nil {
			outcome = robots.Abandoned
			if page.Context().Err() == nil {
				outcome = robots.Hurried
			}
		}
	}()
	for over := false; !over || len(events) > 0; {
		select {
		case e := <-events:
			c.Emit(e)
		case <-done:
			over = true
		}
	}
	if panicked != nil {
		panic(panicked) // To the caller, as from any other request.
	}
	return delay
}

// A watched is a loop as the transport of a client, which follows redirects.
type watched struct {
	loop  *attempt.Loop
	watch attempt.Watch
}

func (w watched) RoundTrip(req *http.Request) (*http.Response, error) {
	return w.loop.DoWith(req, w.watch)
}

// read requests the robots.txt of page's origin, and returns the delay in it.
func (r *Robots) read(ctx context.Context, page *http.Request, watch attempt.Watch) (robots.Outcome, time.Duration) {
	client := http.Client{Transport: watched{r.Loop, watch}, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if len(via) > robotsRedirects || next.URL.Scheme != "http" && next.URL.Scheme != "https" {
			return http.ErrUseLastResponse
		}
		return nil
	}}
	req := &http.Request{
		Method: http.MethodGet, URL: &url.URL{Scheme: page.URL.Scheme, Host: page.URL.Host, Path: "/robots.txt"},
		Host: page.Host, Header: http.Header{"User-Agent": {r.Agent}},
	}
	resp, err := client.Do(req.WithContext(ctx)) //nolint:bodyclose // hangUp closes it.
	switch held, limited := errors.AsType[*attempt.LimitError](err); {
	case limited && held.Status == 0 && held.Redirected:
		return robots.Hurried, 0
	case limited && held.Status == 0, errors.Is(err, attempt.ErrStoreUnavailable):
		return robots.Abandoned, 0
	case err != nil:
		return robots.Failed, 0
	}
	// Not every base transport ends a stalled body with its context.
	body := resp.Body
	hangUp := sync.OnceFunc(func() { body.Close() })
	defer hangUp()
	defer context.AfterFunc(resp.Request.Context(), hangUp)()

	switch status := resp.StatusCode; {
	case status >= http.StatusInternalServerError || status == http.StatusTooManyRequests:
		return robots.Failed, 0
	case status >= http.StatusMultipleChoices:
		peek.Body(resp) // This frees its connection.
		return robots.Answered, 0
	}
	delay, err := robots.Read(body, r.Agent)
	if err != nil {
		return robots.Failed, 0
	}
	return robots.Answered, delay
}
