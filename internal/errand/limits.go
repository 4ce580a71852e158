package errand

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/attempt"
	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/identity"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/pacer"
	"github.com/politely-go/politely/internal/peek"
	"github.com/politely-go/politely/internal/queue"
	"github.com/politely-go/politely/internal/request"
)

const (
	// limitsFresh is how long a limits endpoint's figures, or its failure, stand.
	limitsFresh = 5 * time.Minute
	// limitsRetry is when to try again after a call that was never answered.
	limitsRetry = 30 * time.Second
	// limitsTimeout limits the call, and limitsPatience the wait for another request's.
	limitsTimeout  = 3 * time.Second
	limitsPatience = time.Second
)

// Limits calls limits endpoints, and seeds budgets with their figures.
type Limits struct{ Loop *attempt.Loop }

// Prepare calls the limits endpoint of a request's profile, if that is due for its credential.
// Whatever comes of it, the request goes on: its response's headers can do the job. It fails only if
// the request's context ends meanwhile.
func (l Limits) Prepare(c *attempt.Call) error {
	ctx, path := c.Context(), c.Policy.LimitsPath
	if path == "" || c.Errand || c.Paced.Key == 0 || c.HTTP.URL.Path == path {
		return nil
	}
	finish, pending := c.Budgets.ClaimLimitsCall(c.Paced.Key)
	switch {
	case pending != nil:
		return c.Await(pending, min(limitsPatience, c.Room(ctx)/2))
	case finish == nil:
		return nil
	}

	fresh := limitsRetry
	defer func() { finish(fresh) }()
	brief, cancel := context.WithTimeout(asErrand(ctx, c.Room(ctx)/2, false), pacer.LeavingHalf(ctx, limitsTimeout))
	defer cancel()
	_, _, err := l.Fetch(limitsRequest(brief, &l.Loop.Requests, c.HTTP, path))
	if !errors.Is(err, attempt.ErrRateLimited) && ctx.Err() == nil {
		fresh = limitsFresh
	}
	return attempt.Interruption(ctx)
}

// Fetch reads a limits endpoint and seeds the mirror. It also returns the server's time.
func (l Limits) Fetch(req *http.Request) (limits dialect.Limits, date time.Time, err error) {
	req = req.WithContext(request.WithControls(req.Context(), func(c *request.Controls) { c.Errand = true }))
	resp, err := l.Loop.Do(req) //nolint:bodyclose // Discard closes it.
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
	if l.Loop.Unpaced || reading.Age > 0 {
		return limits, date, nil
	}
	return limits, date, l.Loop.Locate(req, func(r *request.Request, _ *queue.Waiter, p *pacer.Pacer) { seed(r, p, limits, date) })
}

func seed(r *request.Request, p *pacer.Pacer, limits dialect.Limits, date time.Time) {
	if finish, _ := p.ClaimLimitsCall(r.Paced.Key); finish != nil {
		finish(limitsFresh) // The user's call spares us ours.
	}
	p.Update(r.HTTP.Context(), func(s *mirror.State, now instant.Time) {
		for _, b := range limits.Buckets {
			if lead := r.Policy.Lead(b.Name); lead != nil {
				s.Seed(r.Paced, lead, b, date, now)
			}
		}
		for i := range r.Paced.Rules {
			if rule := &r.Paced.Rules[i]; limits.Team != nil && rule.Assumed && rule.Scope == declared.PerGroup {
				s.Seed(r.Paced, rule, *limits.Team, date, now)
				break
			}
		}
	})
}

// limitsRequest returns a request for the limits endpoint at the origin of req, with nothing of req
// but its credentials.
func limitsRequest(ctx context.Context, rd *request.Reader, req *http.Request, path string) *http.Request {
	header := http.Header{"Accept": {"application/json"}}
	for name, values := range req.Header {
		without := req.Clone(req.Context())
		delete(without.Header, name)
		if isCredentialHeader(name, values) || !rd.SameCaller(req, without) {
			header[name] = slices.Clone(values)
		}
	}
	var query []string
	pairs := strings.Split(req.URL.RawQuery, "&")
	for i, pair := range pairs {
		without := req.Clone(req.Context())
		without.URL.RawQuery = strings.Join(slices.Delete(slices.Clone(pairs), i, i+1), "&")
		if isCredentialParam(pair) || !rd.SameCaller(req, without) {
			query = append(query, pair)
		}
	}
	u := req.URL
	endpoint := &url.URL{Scheme: u.Scheme, User: u.User, Host: u.Host, Path: path, RawQuery: strings.Join(query, "&")}
	return (&http.Request{Method: http.MethodGet, URL: endpoint, Host: req.Host, Header: header}).WithContext(untraced{ctx})
}

// transientSecret matches headers that may be secret, but belong to a session or to one request.
var transientSecret = regexp.MustCompile(`^cookie$|idempotency|signature$|(?:[cx]srf|page|next|continuation|cursor|sync|lock|partition|cache)[-_]?(?:token|key)$`)

func isCredentialHeader(name string, values []string) bool {
	alone := &http.Request{URL: new(url.URL), Header: http.Header{name: values}}
	name = strings.ToLower(name)
	if transientSecret.MatchString(name) && identity.Credential(alone) == "" {
		return false
	}
	return name == "proxy-authorization" || slices.ContainsFunc(identity.Secrets(alone), func(s string) bool { return s != "" })
}

// isCredentialParam is stricter, since a query also has the likes of page_token and sort_key.
func isCredentialParam(pair string) bool {
	name, _, _ := strings.Cut(strings.ToLower(pair), "=")
	return name == "key" || name == "token" || strings.HasSuffix(name, "secret") ||
		identity.Credential(&http.Request{URL: &url.URL{RawQuery: pair}}) != ""
}

// An untraced is a context without its [httptrace.ClientTrace], for a request of our own.
type untraced struct{ context.Context }

// traced has a value under each of the keys that tracing uses, which are not exported.
var traced = httptrace.WithClientTrace(context.Background(), &httptrace.ClientTrace{ConnectStart: func(_, _ string) {}})

func (c untraced) Value(key any) any {
	if traced.Value(key) != nil {
		return nil
	}
	return c.Context.Value(key)
}
