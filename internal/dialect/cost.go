package dialect

import (
	"time"

	"github.com/politely-go/politely/internal/document"
	"github.com/politely-go/politely/internal/figure"
)

// costKeys are the members of a GraphQL answer's "extensions" that hold a budget, squashed.
var costKeys = wordSet("cost querycost complexity ratelimit throttle throttlestatus")

// costBucket reads the values under one of costKeys, and reports whether they say what is available.
// With a restore rate, the Window is the time to fill from empty, and the Reset that until full.
func costBucket(d document.Values) (Bucket, bool) {
	b := Bucket{
		Name: "cost", Unit: "points",
		Limit:     figure.ParseCount(d.First("maximumavailable", "maximum", "limit", "max", "capacity")),
		Remaining: available(d),
		Reset:     figure.ParseMoment(d.First("resetin", "resetafter", "resetat", "reset"), 0),
	}
	if actual := figure.ParseCount(d.First("actualquerycost", "actualcost", "actual")); actual != unstated {
		b.Cost, b.Headroom = actual, max(requested(d)-actual, 0)
	}
	if b.Window = timeToRestore(d, b.Limit); b.Window > 0 {
		b.Reset = Moment{After: timeToRestore(d, b.Limit-b.Remaining), Grain: max(timeToRestore(d, 1), time.Millisecond)}
	}
	return b, b.Remaining != unstated
}

func available(d document.Values) int64 {
	return figure.ParseCount(d.First("currentlyavailable", "available", "remaining"))
}

// requested returns the cost that the server put on the request before it ran, or unstated.
func requested(d document.Values) int64 {
	return figure.ParseCount(d.First("requestedquerycost", "requestedcost", "requestedtokens", "requested"))
}

// timeToRestore returns how long n points take to come back, or 0 when that is not stated.
func timeToRestore(d document.Values, n int64) time.Duration {
	perSecond, _ := figure.ParseDecimal(d.First("restorerate", "refillrate"))
	if perSecond.Float() == 0 || n <= 0 {
		return 0
	}
	return figure.Scale(time.Second, float64(n)/perSecond.Float())
}

// restoreWait returns the time until the budget in the body has room for the request, or 0.
func restoreWait(d document.Values) time.Duration {
	if available(d) == unstated {
		return 0
	}
	return timeToRestore(d, max(requested(d), 1)-available(d))
}
