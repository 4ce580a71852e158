// Package slow sorts tests into two tiers. "go test ./..." takes about a minute. With the variable
// POLITELY_SLOW set to 1, as it is in CI, it also runs sweeps over many seeds, long simulations and
// other programs.
package slow

import (
	"os"
	"testing"
)

func enabled() bool { return os.Getenv("POLITELY_SLOW") == "1" }

// Only skips the test outside the slow tier.
func Only(tb testing.TB) {
	tb.Helper()
	if !enabled() {
		tb.Skip("slow: set POLITELY_SLOW=1 to run it")
	}
}

// Pick returns full in the slow tier, and otherwise quick.
func Pick[T any](quick, full T) T {
	if enabled() {
		return full
	}
	return quick
}
