package profile

import (
	"time"

	"github.com/politely-go/politely"
)

// Kataven returns the default limits of Kataven's Hub API: for each tenant 60 authenticated
// requests a minute, 1,000 an hour, 10,000 a day, and 20 in flight. A lower limit is learned from
// its first refusal, and taken for the tenant's. So declare a key's sub-limit with
// [politely.WithLimits], or it slows every key.
//
// A group stands for a tenant. To tell tenants apart, use [politely.WithGroupFunc].
func Kataven() politely.Profile {
	tenant := func(l politely.Limit, name string) politely.Limit { return l.PerGroup().Authenticated().Named(name) }
	return politely.Profile{Name: "Kataven", Limits: []politely.Limit{
		tenant(politely.FixedWindow(60, time.Minute), "per-minute"),
		tenant(politely.FixedWindow(1000, time.Hour), "per-hour"),
		tenant(politely.FixedWindow(10000, 24*time.Hour), "per-day"),
		tenant(politely.Concurrent(20), "concurrent"),
	}}
}
