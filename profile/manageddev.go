package profile

import (
	"time"

	"github.com/politely-go/politely"
)

// The classes of managed.dev's requests. By default a GET, HEAD or OPTIONS is a ManagedDevRead,
// and any other request a ManagedDevWrite. Its page gives no routes for the POSTs that spawn
// jobs: name those with [politely.ContextWithClass] or [politely.WithClassFunc], or else their
// budget is learned route by route.
const (
	ManagedDevRead   = "read"
	ManagedDevWrite  = "write"
	ManagedDevCreate = "create"
)

// ManagedDev returns the limits of managed.dev's API: for each key 1,000 reads, 100 writes and
// 5 creations a minute, and for a team 5,000 requests. Those are the page's examples; the
// figures of your plan are read from GET /v1/rate-limits.
//
// A group stands for a team. To tell teams apart, use [politely.WithGroupFunc].
func ManagedDev() politely.Profile {
	// The page leaves open whether its buckets refill continuously or at once, and a window is
	// safe against both. The responses soon tell which it is.
	minutely := func(n int) politely.Limit { return politely.FixedWindow(n, time.Minute) }
	return politely.Profile{
		Name: "managed.dev",
		Limits: []politely.Limit{
			minutely(1000).For(ManagedDevRead).Named(ManagedDevRead),
			minutely(100).For(ManagedDevWrite).Named(ManagedDevWrite),
			minutely(5).For(ManagedDevCreate).Named(ManagedDevCreate),
			minutely(5000).PerGroup().Named("team"),
		},
		Classify:   byMethod(ManagedDevRead, ManagedDevWrite),
		LimitsPath: "/v1/rate-limits",
	}
}
