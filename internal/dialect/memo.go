package dialect

import (
	"hash/maphash"
	"strings"
	"sync/atomic"
)

const (
	memoSize   = 2048
	memoProbes = 8
)

// The memo remembers classify's answers, which cost far more than the rest of
// Read and are asked for the same few names on every response. It has a fixed
// size and no lock; a lost or evicted entry only costs classifying again.
var (
	memo     [memoSize]atomic.Pointer[field]
	memoSeed = maphash.MakeSeed()
)

var (
	unrelated      = new(field)
	dateField      = classify("Date")
	limitField     = classify("X-Ratelimit-Limit")
	remainingField = classify("X-Ratelimit-Remaining")
	resetField     = classify("X-Ratelimit-Reset")
)

// fieldOf returns classify(header), which the caller must not change.
func fieldOf(header string) *field {
	switch header { // What nearly every response has is not worth hashing.
	case "Date":
		return dateField
	case "Content-Type", "Content-Length", "Content-Encoding", "Cache-Control", "Connection",
		"Server", "Vary", "Etag", "Last-Modified", "Set-Cookie", "X-Request-Id":
		return unrelated
	case "X-Ratelimit-Limit":
		return limitField
	case "X-Ratelimit-Remaining":
		return remainingField
	case "X-Ratelimit-Reset":
		return resetField
	}
	if len(header) > maxHeaderName {
		return unrelated
	}
	hash := maphash.String(memoSeed, header)
	// When every probed slot is taken, the hash's unused bits pick the victim.
	slot := &memo[(hash+(hash>>32)%memoProbes)%memoSize]
	for i := range uint64(memoProbes) {
		probe := &memo[(hash+i)%memoSize]
		f := probe.Load()
		if f == nil {
			slot = probe
			break
		}
		if f.header == header {
			return f
		}
	}
	f := classify(strings.Clone(header))
	slot.Store(f)
	return f
}
