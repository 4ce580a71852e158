package ledger

import (
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/refill"
)

const (
	// maxScouts is how many credits are held back at once: enough to cut a doubt to an eighth.
	maxScouts = 3
	// A job that has outlasted its credit is expected to go on for so many requests and windows at least.
	usualJob, leastWindows = 700, 16
	// In windows, a scout costs a little in any case; more for each window of delay, since it may be
	// the job's last request; and most if its credit is the first to be wasted, since a job that
	// would just fit its windows then needs another.
	scoutLoss, delayLoss, wasteLoss = 0.03, 0.05, 0.7
	// With a reset to go by, a scout can only refine it, and that window is as bad as a refusal.
	timedWasteLoss = refill.RefusalLoss
	// Doubt that so many scouts have not cleared may be beyond them, and their price rises steeply.
	usualScouts = 12
	// A scout waits for every answer, and places a refill only to within its own trip. So it does
	// more harm than good where trips exceed this part of a window.
	slowTrip = 4
)

// scout returns when a request that takes the total to k should go in order to learn, or 0.
//
// Spent late, a last credit cannot be refused, and its answer shows whether more has come. That
// pays if the doubt will cost more than the scout. A job that has yet to exceed its credit may
// never do so, and gets all of it at once.
func (b *Budget) scout(c claim, k int64) instant.Time {
	f := &b.facts
	left := max(f.Edge-k, 0) / max(c.units, 1)
	if f.Probes == 0 || left >= maxScouts || maxScouts*(left+1)*c.units > f.Size() {
		return 0
	}
	fc, heard := b.forecast(max(f.Edge, k)+1, 0), f.Latest().Heard
	request := float64(c.units) / float64(f.Size()) // in windows

	at, waste := fc.Telling, fc.Waste
	worth := fc.Saves * max(float64(max(f.Begun, usualJob))*request, leastWindows)
	if spared := fc.Risk * refill.RefusalLoss; left == 0 && spared > worth {
		at, waste, worth = fc.Due, fc.WasteIfDue, spared // It goes in place of a probe.
	}

	switch {
	case f.Wasted:
		waste *= request
	case b.lineup.Shape().Timed:
		waste *= request + timedWasteLoss
	default:
		waste *= request + wasteLoss
	}
	delay := min(float64(at.Sub(heard))/float64(max(b.lineup.Shape().Period, 1)), 1)
	tried := float64(f.Scouts) / usualScouts
	price := (scoutLoss + delay*delayLoss + waste) * float64(1+left) * (1 + tried*tried*tried)
	if worth < price || f.Trip > b.lineup.Shape().Period/slowTrip || at <= heard || fc.Due == instant.Never {
		return 0
	}
	return at
}
