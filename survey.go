package politely

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/peek"
)

const (
	// surveyFresh is how long a limits endpoint's figures, or its failure, stand.
	surveyFresh = 5 * time.Minute
	// surveyRetry is when to try again after a call that was never answered.
	surveyRetry = 30 * time.Second
	// surveyTimeout limits the call, and surveyPatience the wait for another request's.
	surveyTimeout  = 3 * time.Second
	surveyPatience = time.Second
)

// survey calls the profile's limits endpoint if that is due. Whatever comes of it, the request
// goes on: its response's headers can do the job.
func (c *call) survey() {
	if c.controls.survey || c.waiter.Request.Key == 0 || c.req.URL.Path == c.policy.LimitsPath {
		return
	}
	finish, pending := c.pacer.Survey(c.waiter.Request.Key)
	if finish == nil && pending == nil {
		return
	}
	start := time.Now()
	if finish == nil {
		ctx, cancel := context.WithTimeout(c.ctx, min(surveyPatience, c.room()/2))
		defer cancel()
		select {
		case <-pending:
		case <-ctx.Done():
		}
		c.waited += time.Since(start)
		return
	}

	fresh := surveyRetry
	defer func() { finish(fresh) }()
	timeout := surveyTimeout
	if deadline, ok := c.ctx.Deadline(); ok {
		timeout = min(timeout, deadline.Sub(start)/2)
	}
	ctx, cancel := context.WithTimeout(c.ctx, timeout)
	defer cancel()
	ctx = context.WithValue(ctx, controlsKey{}, &controls{
		survey: true, once: true, priority: PriorityHigh, maxWait: c.room() / 2, hasMaxWait: true,
	})
	if _, _, err := c.fetchLimits(c.surveyRequest(ctx)); !errors.Is(err, ErrRateLimited) && c.ctx.Err() == nil {
		fresh = surveyFresh
	}
}

// surveyRequest returns a request for the limits endpoint at the origin of c's request. It has
// all of that one's headers but those that concern its own content, since any may be the key.
func (c *call) surveyRequest(ctx context.Context) *http.Request {
	u, header := c.req.URL, c.req.Header.Clone()
	for name := range header {
		for _, prefix := range [...]string{"accept", "connection", "content-", "expect", "idempotency-", "if-", "range", "upgrade", "x-idempotency-"} {
			if strings.HasPrefix(strings.ToLower(name), prefix) {
				delete(header, name)
			}
		}
	}
	if header == nil {
		header = make(http.Header)
	}
	header.Set("Accept", "application/json")
	endpoint := &url.URL{Scheme: u.Scheme, User: u.User, Host: u.Host, Path: c.policy.LimitsPath}
	return (&http.Request{Method: http.MethodGet, URL: endpoint, Host: c.req.Host, Header: header}).WithContext(ctx)
}

// fetchLimits reads a limits endpoint and seeds the mirror. It also returns the server's time.
func (t *Transport) fetchLimits(req *http.Request) (limits dialect.Limits, date time.Time, err error) {
	req = req.WithContext(withControls(req.Context(), func(c *controls) { c.survey = true }))
	resp, err := t.RoundTrip(req) //nolint:bodyclose // Discard closes it.
	if err != nil {
		return limits, date, err
	}
	defer peek.Discard(resp)
	if resp.StatusCode != http.StatusOK {
		return limits, date, fmt.Errorf("politely: the limits endpoint answered with status %d", resp.StatusCode)
	}
	if limits, err = dialect.ReadLimits(resp.Header, peek.Body(resp)); err != nil {
		return limits, date, fmt.Errorf("politely: read the limits endpoint: %w", err)
	}
	reading := dialect.Read(resp.Header, nil)
	if date = reading.Date; date.IsZero() {
		date = time.Now()
	}
	if !t.unpaced && reading.Age == 0 {
		t.seed(req, limits, date)
	}
	return limits, date, nil
}

func (t *Transport) seed(req *http.Request, limits dialect.Limits, date time.Time) {
	c := &call{Transport: t, req: req, controls: &noControls}
	p := c.throttle()
	defer p.Done()
	r := &c.waiter.Request
	if finish, _ := p.Survey(r.Key); finish != nil {
		finish(surveyFresh) // The user's call spares us ours.
	}
	p.Update(req.Context(), func(s *mirror.State, now mirror.Time) {
		for _, b := range limits.Buckets {
			if plans, named := c.policy.plans[b.Name]; named && plans[0].Lead != nil {
				s.Seed(r, plans[0].Lead, b, date, now)
			}
		}
		for i := range r.Rules {
			if rule := &r.Rules[i]; limits.Team != nil && rule.Assumed && rule.Scope == mirror.PerGroup {
				s.Seed(r, rule, *limits.Team, date, now)
				break
			}
		}
	})
}
