package politely

import (
	"net/url"
	"testing"
	"time"

	"github.com/politely-go/politely/internal/request"
)

// A store finds what was spent by these IDs, which are those of the first release.
func TestStoredIDsDoNotChange(t *testing.T) {
	for name, c := range map[string]struct{ got, want uint64 }{
		"a plain limit":           {uint64(FixedWindow(5, time.Minute).rule(false).ID), 0x38b06d8621de901b},
		"one that is in requests": {uint64(FixedWindow(5, time.Minute).In("requests").rule(false).ID), 0x38b06d8621de901b},
		"a profile's limit": {
			uint64(TokenBucket(6, time.Second, 2).PerGroup().For("a", "b").Named("n").Anonymous().rule(true).ID), 0x596541851d8197e6,
		},
		"an origin in no set": {uint64(request.OriginID(&url.URL{Scheme: "https", Host: "API.test:443"})), 0x445dcbd93b82fa27},
	} {
		if c.got != c.want {
			t.Errorf("%s: got the ID %#x, want %#x", name, c.got, c.want)
		}
	}
}
