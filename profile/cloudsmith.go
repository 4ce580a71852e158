package profile

import (
	"fmt"
	"time"

	"github.com/politely-go/politely"
)

// A CloudsmithPlan is the plan of a Cloudsmith user's org. The zero value is CloudsmithStandard.
type CloudsmithPlan int

// Cloudsmith's plans.
const (
	CloudsmithStandard CloudsmithPlan = iota // 5,400 requests an hour
	CloudsmithPremium                        // 10,800 requests an hour
)

var cloudsmithHourly = map[CloudsmithPlan]int{CloudsmithStandard: 5400, CloudsmithPremium: 10800}

// Cloudsmith returns the limits of Cloudsmith's API on a plan, with 1,800 anonymous requests an
// hour from one IP address. Custom limits, and those of single endpoints, are taken from the
// responses. With an unknown plan, every request fails with an error that says so.
func Cloudsmith(plan CloudsmithPlan) politely.Profile {
	hourly, ok := cloudsmithHourly[plan]
	if !ok {
		return unknown(fmt.Sprintf("Cloudsmith has no plan %d", plan))
	}
	return politely.Profile{Name: "Cloudsmith", Limits: []politely.Limit{
		politely.FixedWindow(1800, time.Hour).PerOrigin().Anonymous().Named("anonymous"),
		politely.FixedWindow(hourly, time.Hour).Authenticated().Named("authenticated"),
	}}
}

// CloudsmithDownloads returns the limit of Cloudsmith's default download domain: 10,000 requests
// in 600 seconds, which is the stricter of the two periods that its page gives. Pass the domain
// to [politely.WithProfile], so that it also applies when a redirect leads there.
func CloudsmithDownloads() politely.Profile {
	return politely.Profile{Name: "Cloudsmith downloads", Limits: []politely.Limit{
		politely.FixedWindow(10000, 600*time.Second).PerOrigin().Named("downloads"),
	}}
}
