package politely

import (
	"net/http"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/attempt"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/response"
)

// A Report is what one response says about rate limits.
type Report struct {
	// Buckets are the budgets that it reports.
	Buckets []Bucket
	// Refusal is nil unless the response is a rate-limit refusal.
	Refusal *RateLimitError
}

// A Bucket is the state of one budget.
type Bucket struct {
	// Name sets it apart from the server's other budgets, and may be empty. Unit is
	// "requests" unless the response names another, and "concurrent-requests" for a cap
	// on requests in flight.
	Name, Unit string
	// Limit and Remaining are -1 when not stated. A rate of 0.02 a second is a Limit of 1 in
	// a Window of 50 s.
	Limit, Remaining int64
	// Reset is on the caller's clock, corrected by the Date header. It is zero when not stated.
	Reset time.Time
	// Window is the time that Limit applies to, and Interval the gap that the server suggests
	// between requests. Each is 0 when not stated.
	Window, Interval time.Duration
}

// Parse reads what a response, received at now, says about rate limits. It knows the common
// families of headers and bodies, whatever the vendor.
//
// It looks at the body only for a status that can be a refusal, or if resp.Request is a GraphQL
// request: at 64 KiB and for two seconds at most. It then replaces resp.Body with one that still
// yields every byte.
func Parse(resp *http.Response, now time.Time) Report {
	if resp == nil {
		return Report{}
	}
	read := response.Parse(resp, now)
	report := Report{Buckets: exportBuckets(read.Reading, now)}
	if read.Refusal != nil {
		report.Refusal = exportLimitError(attempt.RefusedError(read.Refusal))
	}
	return report
}

func exportBuckets(r dialect.Reading, now time.Time) []Bucket {
	var buckets []Bucket
	for _, b := range r.Buckets {
		buckets = append(buckets, exportBucket(b, r.Date, now))
	}
	return buckets
}

func exportBucket(b dialect.Bucket, date, now time.Time) Bucket {
	bucket := Bucket{Name: b.Name, Unit: b.Unit, Limit: b.Limit, Remaining: b.Remaining, Window: b.Window, Interval: b.Interval}
	if date.IsZero() {
		date = now
	}
	if b.Reset.Stated() {
		bucket.Reset = now.Add(b.Reset.Until(date))
	}
	return bucket
}

// A parser is the user's stand-in for [Parse].
type parser func(*http.Response, time.Time) Report

// read is a [response.Parser].
func (p parser) read(resp *http.Response, reading dialect.Reading, now time.Time) ([]dialect.Bucket, *dialect.Refusal) {
	report := p(resp, now)
	ours, unclaimed := exportBuckets(reading, now), reading.Buckets
	buckets := make([]dialect.Bucket, len(report.Buckets))
	for i, b := range report.Buckets {
		// One that the parser left as it was keeps what a Bucket cannot say, such as rounding.
		if j := slices.Index(ours, b); j >= 0 {
			buckets[i] = unclaimed[j]
			// Another that looks the same is of another partition.
			ours, unclaimed = slices.Delete(ours, j, j+1), slices.Delete(unclaimed, j, j+1)
		} else {
			buckets[i] = importBucket(b, now)
		}
	}
	if report.Refusal == nil {
		return buckets, nil
	}
	return buckets, &importError(report.Refusal, now).Refusal.Refusal
}

func importBucket(b Bucket, now time.Time) dialect.Bucket {
	bucket := dialect.Bucket{
		Name: b.Name, Named: b.Name != "", Unit: b.Unit, Limit: b.Limit, Remaining: b.Remaining,
		Window: max(b.Window, 0), Interval: max(b.Interval, 0),
	}
	if bucket.Unit == "" {
		bucket.Unit = dialect.Requests
	}
	if bucket.Limit <= 0 {
		bucket.Limit = -1
	}
	if !b.Reset.IsZero() {
		bucket.Reset = dialect.Moment{After: max(b.Reset.Sub(now), 0), Grain: time.Second}
	}
	return bucket
}
