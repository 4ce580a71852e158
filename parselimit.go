package politely

import (
	"fmt"

	"github.com/politely-go/politely/internal/limittext"
)

// ParseLimit reads a limit from a flag or a file of settings:
//
//	100/min           FixedWindow(100, time.Minute)
//	5/s burst 20      TokenBucket(5, time.Second, 20)
//	8 in flight       Concurrent(8)
//	90000 tokens/min  FixedWindow(90000, time.Minute).In("tokens")
//
// It also takes what manuals write, in any letter case: "5,000 requests per hour", "300 calls every
// 15 minutes", "90k TPM", "0.5/s". A month has 31 days. Any word before the period that does not
// mean requests is a unit for [Limit.In]. A number that could mean two things, such as 1.500, is an
// error.
func ParseLimit(text string) (Limit, error) {
	size, err := limittext.Parse(text)
	if err != nil {
		return Limit{}, fmt.Errorf("politely: %w", err)
	}
	return Limit{size: size}, nil
}
