package politely

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// Stats are the totals of one origin since the transport was made. They include the requests that
// the transport makes for itself, as for robots.txt.
type Stats struct {
	// Origin is as in a [Budget]. The first 256 origins have a row each, and all later ones share
	// the row "other".
	Origin string
	// Requests counts the calls of RoundTrip, so each hop of a redirect is one, and Attempts how
	// often they were sent. Refused counts the attempts that met a refusal, and Failed those that
	// met a transient failure. GaveUp counts the requests that ended in an [EventGaveUp].
	Requests, Attempts, Refused, Failed, GaveUp int64
	// Waiting is how many requests now wait for their turn or for a retry, and InFlight how many
	// have been sent and await the headers of their response.
	Waiting, InFlight int
	// Waited is the sum of all waits that have ended.
	Waited time.Duration
}

// Stats returns the totals of each origin that has had a request, ordered by origin. They are this
// transport's own, also where it has a store.
func (t *Transport) Stats() []Stats {
	var all []Stats
	for c := range t.loop.Stats.All() {
		// Each count is read before the one that bounds it, since requests go on meanwhile.
		s := Stats{
			Origin: cmp.Or(c.Origin, "other"), Refused: c.Refused.Load(), Failed: c.Failed.Load(), GaveUp: c.GaveUp.Load(),
			Waiting: int(c.Waiting.Load()), Waited: time.Duration(min(c.Waited.Load(), math.MaxInt64/1000)) * time.Microsecond,
		}
		ended := c.Ended.Load()
		s.Attempts, s.Requests = c.Attempts.Load(), c.Requests.Load()
		s.InFlight = int(s.Attempts - ended)
		all = append(all, s)
	}
	slices.SortFunc(all, func(a, b Stats) int { return cmp.Compare(a.Origin, b.Origin) })
	return all
}
