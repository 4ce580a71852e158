package profile

import (
	"time"

	"github.com/politely-go/politely"
)

// Hivelocity returns the limits of Hivelocity's API: 200 anonymous and 3,600 authenticated
// requests an hour from one IP address, whatever the credential. A partner's higher limit is
// taken from the first response.
func Hivelocity() politely.Profile {
	return politely.Profile{Name: "Hivelocity", Limits: []politely.Limit{
		politely.FixedWindow(200, time.Hour).PerOrigin().Anonymous().Named("anonymous"),
		politely.FixedWindow(3600, time.Hour).PerOrigin().Authenticated().Named("authenticated"),
	}}
}
