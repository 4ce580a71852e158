package pacer

import (
	"slices"
	"sync/atomic"
)

// A History is what this process has seen of an origin that bears on retries and warnings. It is kept
// with or without pacing, and is never shared. The zero value has seen nothing.
type History struct {
	// debt is the retry budget. It keeps the retries of failures near a tenth of the requests, so that
	// they cannot keep a struggling server down, and counts tenths of a retry.
	debt atomic.Int32
	// down is set from a foreclosure until a request succeeds.
	down atomic.Bool
	// forbidden is 0 until a request succeeds, and then one more than the bare 403s since the last.
	forbidden atomic.Int32
	told      atomic.Bool
	// units are those of the budgets that requests with a cost have met, and mismatched is set once a cost
	// has been in none of them.
	units      atomic.Pointer[[]string]
	mismatched atomic.Bool
}

const (
	retryPrice = 10              // requests that earn one retry
	credit     = 20 * retryPrice // what can be saved up
	// forbiddenRun is more pages in a row than a crawl is likely to lack permission for.
	forbiddenRun = 3
)

// adjust changes the debt, unless that would take it past the credit, and reports whether it did.
func (h *History) adjust(by int32) bool {
	for {
		old := h.debt.Load()
		debt := max(old+by, 0)
		if debt > credit {
			return false
		}
		if debt == old || h.debt.CompareAndSwap(old, debt) {
			return true
		}
	}
}

// Earn enters a request's first attempt.
func (h *History) Earn() { h.adjust(-1) }

// Spend takes one retry from the budget, and reports whether there was one.
func (h *History) Spend() bool { return h.adjust(retryPrice) }

// Refund gives back the price of a retry that was answered, which has kept nobody down.
func (h *History) Refund() { h.adjust(-retryPrice) }

// Foreclose takes away what was saved up, for a host that has turned out to be down.
func (h *History) Foreclose() {
	if !h.down.Swap(true) {
		h.debt.Store(credit)
	}
}

// Down reports whether no request has succeeded since [History.Foreclose].
func (h *History) Down() bool { return h.down.Load() }

// Served reports whether any request has succeeded.
func (h *History) Served() bool { return h.forbidden.Load() > 0 }

// Allowed enters a success.
func (h *History) Allowed() {
	if h.forbidden.Load() != 1 || h.down.Load() { // Storing is dear where many cores read.
		if h.down.Swap(false) {
			h.debt.Store(0) // The host is back.
		}
		h.forbidden.Store(1)
	}
}

// Forbidden enters a 403 that gives no reason. Nothing tells a limit that refuses so from a lack of
// permission, so it reports, once, that it is time to tell the user.
func (h *History) Forbidden() (tell bool) {
	return h.forbidden.Load() > 0 && h.forbidden.Add(1) > forbiddenRun && !h.told.Swap(true)
}

// Units enters the units of some budgets, and returns all that have been entered, in order.
func (h *History) Units(more []string) []string {
	const most = 32
	for {
		known := h.units.Load()
		units := slices.Clone(more)
		if known != nil {
			units = append(units, *known...)
		}
		slices.Sort(units)
		units = slices.DeleteFunc(slices.Compact(units), func(unit string) bool { return unit == "" })
		if len(units) > most || h.units.CompareAndSwap(known, &units) {
			return units
		}
	}
}

// Mismatch enters a cost in a unit that no budget counts, and reports whether it is the first.
func (h *History) Mismatch() (first bool) { return !h.mismatched.Swap(true) }
