package dialect

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/politely-go/politely/internal/document"
	"github.com/politely-go/politely/internal/figure"
)

// Limits is the answer of an endpoint that lists the caller's budgets.
type Limits struct {
	// Buckets has one budget for each class of requests, named after it.
	Buckets []Bucket
	// Team is the ceiling on all of a team's keys together; nil when not stated.
	Team *Bucket
	// RequestID is the server's name for the request; empty when not stated.
	RequestID string
}

var errNoLimits = errors.New("the response lists no rate limits")

// ReadLimits reads a body that lists budgets, and perhaps a team's ceiling. Each is an object that is
// named by a member, or else by its own key:
//
//	{"data": {
//		"buckets": [{"class": "read", "limit": 1000, "remaining": 994, "reset": 1782192000}],
//		"team_ceiling": {"limit": 5000, "remaining": 4980, "reset": 1782192000}}}
//	{"resources": {"core": {"limit": 5000, "remaining": 4999, "reset": 1782192000}}}
//
// It is as tolerant of encodings as ReadRefusal, and fails when it finds no budget.
func ReadLimits(h http.Header, body []byte) (Limits, error) {
	hdrs := newHeaders(h)
	doc := document.Parse(hdrs.decode(body))
	limits := Limits{RequestID: document.Clean(cmp.Or(doc.First("requestid"), hdrs.requestID()), maxLabel)}

	seen := make(map[int]bool)
	depths := make(map[string]int) // of the budgets, by name
	for _, l := range doc {
		if seen[l.Object] {
			continue
		}
		seen[l.Object] = true
		b := objectBucket(doc.Members(l.Object))
		// Where nothing says that an object is a budget, a limit could be on a page's length.
		listed := l.Parent == "buckets" && b.Named
		whole := b.Limit != unstated && b.Remaining != unstated && (b.Reset.Stated() || b.Window > 0)
		if !b.Named {
			b.setName(strings.ToLower(l.Label))
		}
		switch {
		case b.Limit == unstated && b.Remaining == unstated:
		case l.Parent == "teamceiling":
			b.setName("team")
			limits.Team = &b
		case (listed || whole) && !hasNamesake(limits.Buckets, &b):
			// An object further out with the same figures only repeats this one.
			limits.Buckets = append(slices.DeleteFunc(limits.Buckets, func(o Bucket) bool {
				return depths[o.Name] < l.Depth && o.Limit == b.Limit && o.Remaining == b.Remaining && o.Reset == b.Reset
			}), b)
			depths[b.Name] = l.Depth
		}
	}
	if len(limits.Buckets) == 0 && limits.Team == nil {
		return Limits{}, errNoLimits
	}
	return limits, nil
}

func objectBucket(object document.Values) Bucket {
	b := Bucket{
		Unit:      Requests,
		Limit:     figure.ParseCount(object.First("limit")),
		Remaining: figure.ParseCount(object.First("remaining")),
		Reset:     resetIn(object),
		Window:    windowIn(object),
	}
	b.setUsed(figure.ParseCount(object.First("used")))
	b.setName(strings.ToLower(object.First("class", "name")))
	return b
}
