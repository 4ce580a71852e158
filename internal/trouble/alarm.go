package trouble

import "math"

// An alarm tells trouble from the failures that a host has whatever we do. It is a CUSUM test: each
// answer adds the logarithm of how much likelier it is from a host in trouble than from one in its
// usual state, and the sum never falls below zero.
type alarm struct {
	// usual is the share of requests that fail by chance, as far as verdicts have shown.
	usual float64
	sum   float64
}

const (
	// excess is the further share that fails on a host in trouble.
	excess = 0.3
	// mostUsual is the most that chance is taken to explain.
	mostUsual = 0.55
	// usualMemory is the number of successes over which a usual share fades.
	usualMemory = 2000
	// The alarm rings at odds of about 700 to 1, or of 7 to 1 where a limit is expected.
	surprising, expected = 6.5, 1.9
)

// share returns the usual share of failures, given the least that any host is allowed.
func (a *alarm) share(least float64) float64 { return max(a.usual, least) }

// allow makes a share of failures the usual one.
func (a *alarm) allow(share float64) { a.usual = min(share, mostUsual) }

// pass enters a success.
func (a *alarm) pass(least float64) {
	a.usual -= a.usual / usualMemory
	if a.sum > 0 {
		a.sum = max(a.sum+math.Log(1-excess/(1-a.share(least))), 0)
	}
}

// rings enters a failure, and reports whether the sum has reached a threshold.
func (a *alarm) rings(least, threshold float64) bool {
	if a.sum += math.Log(1 + excess/a.share(least)); a.sum < threshold {
		return false
	}
	a.sum = 0
	return true
}
