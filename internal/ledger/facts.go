package ledger

import (
	"time"

	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/refill"
)

// Facts are all that a budget has been told and has done. Totals are in its unit, and leave out
// what is known not to have counted.
type Facts struct {
	Unit string
	// Evidence has the limit, the curves of what was sent and done, and the kept answers.
	refill.Evidence
	// Interval is the gap that the server suggests between requests.
	Interval time.Duration

	// Edge is the total that the server is known to admit.
	Edge int64
	// Begun, Ended and Served count requests: those that left, those that are over, and successes.
	Begun, Ended, Served int64
	// Batch is about the answers since nothing was last in flight.
	Batch Batch
	// Cut is Begun as it was when the edge last fell, and Missed is Ended as it was when credit
	// last went missing. Each is 0 if that never happened.
	Cut, Missed int64
	Falls       Falls
	Tail        Tail

	LastSent instant.Time
	// Alone is when a request left whose answer the next has to wait for, or 0.
	Alone instant.Time
	// Longest is the window as it was known when the fleet fell apart, and otherwise 0.
	Longest time.Duration
	// Trip is the longest recent round trip.
	Trip time.Duration
	// Probes counts the requests that waited for more than the proved credit, and Scouts those that were held
	// back to find out when more comes.
	Probes, Scouts int64
	// Wasted is set once a scout has found the budget full again.
	Wasted bool

	Pause gate.Pause
	// Told is the wait that the pause was asked for, until a request has gone after it.
	Told time.Duration
	// Strikes counts the refusals since the last success, and Races those that met proved credit.
	Strikes, Races int64
}

// A Batch is a run of requests during which some were always in flight.
type Batch struct {
	// Heard is set once one has been answered, and Low is then the least that remained.
	Heard bool
	Low   int64
	// Lost is how many units brought no figures.
	Lost int64
}

func units(n int64) int64 { return min(max(n, 0), gate.MaxUnits) }

func length(d time.Duration) time.Duration { return min(max(d, 0), instant.Longest) }
