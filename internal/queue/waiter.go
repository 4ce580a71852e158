package queue

import (
	"cmp"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet/old"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
)

// A Stage is how far a waiter has come.
type Stage uint8

// The stages.
const (
	Out      Stage = iota // not in a queue
	Fresh                 // added, and not yet judged
	Queued                // in a lane
	Deciding              // decided in a round that is not yet committed
	Granted               // charged: it must be settled
	Rejected              // it cannot go by its deadline
)

// A Waiter is one request's place in a queue. It holds no reservation, so one that
// leaves costs the others nothing.
type Waiter struct {
	Request mirror.Request
	// Alias is the request as format 1 of the stored value knew it. It is nil without a store.
	Alias *old.Alias
	// Priority is -1, 0 or 1; higher goes first.
	Priority int
	// Deadline is the latest that it may go. From Impatient on, it skips precautions.
	Deadline, Impatient instant.Time
	// NotBefore is when it will claim a turn at the latest, while it is deferred.
	NotBefore instant.Time
	// Grace is until when it may be [Waiter.Restrained] all the same.
	Grace instant.Time
	// Watched asks for News.
	Watched bool
	// Away is set while its owner is busy and could not use a turn. If its turn comes,
	// it is put Out, uncharged.
	Away bool
	// Gone is closed when its owner has lost interest, and has the effect of Away: the turn
	// may come before the owner gets to leave.
	Gone <-chan struct{}
	// Signal, which needs room for one, is sent on when Stage or News has changed.
	Signal chan struct{}
	// Cap, if not nil, limits how many may wait for its Origin. One that is a Retry is let in
	// regardless.
	Cap    *Cap
	Origin digest.ID
	Retry  bool

	Stage Stage
	// Shed is set when it was put Out because its Cap was reached.
	Shed bool
	// Verdict is why it waits, or was rejected.
	Verdict gate.Verdict
	// News is set when it has begun to wait, or must wait much longer than it was told.
	News bool

	// Epoch is that of its budgets when it was charged.
	Epoch uint32
	// Ticket and Grant are for the use of [Budgets.Charge].
	Ticket mirror.Ticket
	Grant  uint64

	// seq is its age. It is kept between attempts, which puts a retry ahead of newer requests.
	seq     uint64
	counted bool // by its Cap
	lane    *lane
	index   int
	outcome Stage        // what it will be when its round is committed
	told    instant.Time // when it was last told that it would go
}

// Reset readies a waiter that has never been added to a queue for another request.
func (w *Waiter) Reset() {
	w.Request, w.seq = mirror.Request{}, 0
	w.Priority, w.Cap, w.Origin = 0, nil, 0
	w.Ticket.Reset()
}

// Soft reports whether a hurry would shorten the wait of w, which must be Queued. Its own Verdict
// may date from when it joined.
func (w *Waiter) Soft() bool { return w.Verdict.Soft || w.lane.held.Soft }

// absent reports whether a turn would be wasted on w.
func (w *Waiter) absent() bool {
	select {
	case <-w.Gone:
		return true
	default:
		return w.Away
	}
}

func (w *Waiter) signal() {
	select {
	case w.Signal <- struct{}{}:
	default:
	}
}

// ByAge orders waiters that have been stamped, the oldest first.
func ByAge(a, b *Waiter) int { return cmp.Compare(a.seq, b.seq) }

func (w *Waiter) before(other *Waiter) bool { return w.seq < other.seq }
func (w *Waiter) setIndex(i int)            { w.index = i }

// doomed reports whether a verdict rules out going by the deadline.
func (w *Waiter) doomed(v *gate.Verdict, now instant.Time) bool {
	return v.Sure > w.Deadline || now >= w.Deadline && !v.Soft
}
