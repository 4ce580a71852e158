// Package inspect says what the client reads from one response, live or saved.
package inspect

import (
	"errors"
	"net/http"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/resend"
	"github.com/politely-go/politely/internal/response"
)

// Findings are what a response says of rate limits. Their JSON leaves out what is not stated.
type Findings struct {
	Status  int      `json:"status"`
	Budgets []Budget `json:"budgets"`
	// Refusal is nil unless the response is one.
	Refusal *Refusal `json:"refusal"`
	// RetryAfter is the wait that a response asks for although it is no refusal, such as a 503.
	RetryAfter seconds `json:"retry_after_seconds,omitempty"`
	// Undated is set if the resets of a saved response had to be counted from now.
	Undated bool `json:"undated,omitempty"`
}

// A Budget is a [politely.Bucket].
type Budget struct {
	Name      string    `json:"name,omitempty"`
	Unit      string    `json:"unit"`
	Limit     *int64    `json:"limit,omitempty"`
	Remaining *int64    `json:"remaining,omitempty"`
	Window    seconds   `json:"window_seconds,omitempty"`
	Interval  seconds   `json:"interval_seconds,omitempty"`
	Reset     time.Time `json:"reset,omitzero"`
	ResetIn   seconds   `json:"reset_seconds,omitempty"`
}

// A Refusal is a [politely.RateLimitError].
type Refusal struct {
	Permanent  bool    `json:"permanent"`
	RetryAfter seconds `json:"retry_after_seconds,omitempty"`
	Limit      int64   `json:"limit,omitempty"`
	Window     seconds `json:"window_seconds,omitempty"`
	Message    string  `json:"message,omitempty"`
	Code       string  `json:"code,omitempty"`
	Type       string  `json:"type,omitempty"`
	Scope      string  `json:"scope,omitempty"`
	Hint       string  `json:"hint,omitempty"`
	RequestID  string  `json:"request_id,omitempty"`
	DocURL     string  `json:"doc_url,omitempty"`
}

type seconds float64

func inSeconds(d time.Duration) seconds { return seconds(max(d, 0).Round(time.Millisecond).Seconds()) }

// Live sends req once through base, and follows no redirect.
func Live(base http.RoundTripper, req *http.Request) (Findings, error) {
	// A transport blanks out the request's keys where a refusal repeats them, which Parse does not.
	resp, err := politely.NewTransport(base, politely.WithoutPacing(), politely.WithMaxRetries(0)).RoundTrip(req)
	now := time.Now()
	if refusal, ok := errors.AsType[*politely.RateLimitError](err); ok {
		return describe(refusal.StatusCode, politely.Report{Buckets: refusal.Buckets, Refusal: refusal}, now), nil
	}
	if err != nil {
		return Findings{}, err
	}
	defer func() { resp.Body.Close() }() // Parse may replace the body.
	return read(resp, now), nil
}

// read returns what resp says, with any wait that a transport would obey.
func read(resp *http.Response, now time.Time) Findings {
	f := describe(resp.StatusCode, politely.Parse(resp, now), now)
	switch {
	case f.Refusal != nil:
	case resend.TransientStatus(resp.StatusCode):
		f.RetryAfter = inSeconds(response.FailureWait(resp))
	case resp.Header.Get("Location") != "" && resp.StatusCode/100 == 3:
		f.RetryAfter = inSeconds(response.RedirectWait(resp))
	}
	return f
}

func describe(status int, report politely.Report, now time.Time) Findings {
	f := Findings{Status: status, Budgets: []Budget{}}
	for _, b := range report.Buckets {
		f.Budgets = append(f.Budgets, Budget{
			Name: b.Name, Unit: b.Unit, Limit: stated(b.Limit), Remaining: stated(b.Remaining), Window: inSeconds(b.Window),
			Interval: inSeconds(b.Interval), Reset: b.Reset.UTC().Round(time.Millisecond), ResetIn: inSeconds(b.Reset.Sub(now)),
		})
	}
	if e := report.Refusal; e != nil {
		f.Refusal = &Refusal{
			Permanent: e.Permanent, RetryAfter: inSeconds(e.RetryAfter), Limit: e.Limit, Window: inSeconds(e.Window),
			Message: e.Message, Code: e.Code, Type: e.Type, Scope: e.Scope, Hint: e.Hint, RequestID: e.RequestID, DocURL: e.DocURL,
		}
	}
	return f
}

func stated(n int64) *int64 {
	if n < 0 {
		return nil
	}
	return &n
}
