package mirror

import (
	"math"
	"time"

	"github.com/politely-go/politely/internal/dialect"
)

// A budget mirrors one limit that the server reports.
//
// Its safety comes from a ledger. A response with r remaining, to a request that left
// when d units had been answered, proves that the server admits r more than those d
// and itself, whatever its algorithm and in whatever order responses come. Edge is
// the highest such total, and requests go freely while Sent is below it.
//
// Past the edge, one request at a time goes as a probe, when [budget.due] says that
// there must be room again. Its response moves the edge.
type budget struct {
	ID       ID            `json:"id"`
	Name     string        `json:"name,omitempty"`
	Named    bool          `json:"named,omitempty"` // Name is the server's own
	Unit     string        `json:"unit"`
	Limit    int64         `json:"limit"` // as stated, or the most that was seen to remain
	Window   time.Duration `json:"window,omitempty"`
	Interval time.Duration `json:"interval,omitempty"`

	// Beyond is by how much the stated limit exceeds Limit, for a bucket that holds less.
	Beyond int64 `json:"beyond,omitempty"`

	Sent int64 `json:"sent"`
	Done int64 `json:"done"`
	Edge int64 `json:"edge"`
	// Moved is Sent as it was when Edge last moved, and Cut as when it last fell.
	Moved int64 `json:"moved"`
	Cut   int64 `json:"cut,omitempty"`
	// Ceiling is the most that the true edge can have been at the latest answer.
	Ceiling int64 `json:"ceiling"`
	// Low is the least that remained in any answer since nothing was last in flight,
	// or unheard. Once all are in, it is certain to remain.
	Low int64 `json:"low"`
	// Murky is a time until which requests that we did not charge here may still land.
	Murky Time `json:"murky,omitempty"`
	// Unseen is how much those requests may take.
	Unseen int64 `json:"unseen,omitempty"`
	// Rival counts down the answers for which another spender is still feared.
	Rival int64 `json:"rival,omitempty"`
	// Dodge is how long after a reset to start, so as not to meet that spender.
	Dodge time.Duration `json:"dodge,omitempty"`

	LastSent Time          `json:"last_sent"`
	Asked    Time          `json:"asked"` // when the latest answer's request left
	Heard    Time          `json:"heard"` // when that answer came
	Trip     time.Duration `json:"trip"`  // a recent slow round trip
	Served   int64         `json:"served"`
	Log      history       `json:"log,omitzero"`
	Even     tokens        `json:"even,omitempty"`

	Reset reset `json:"reset,omitzero"`
	Pause pause `json:"pause,omitzero"`
	// Strikes counts the refusals since the last success.
	Strikes int64 `json:"strikes,omitempty"`

	Shape     shape     `json:"shape,omitzero"`
	Blind     blind     `json:"blind,omitzero"`
	Inference inference `json:"inference,omitzero"`
	Price     price     `json:"price,omitzero"`
	Sharing   sharing   `json:"sharing,omitzero"`
}

const (
	unheard = math.MaxInt64
	// maxUnits caps a reported figure, so that the ledger's sums cannot overflow.
	maxUnits = 1 << 50
)

// A charge is what a request took from a budget, and the ledger as it stood then.
type charge struct {
	Budget ID    `json:"budget"`
	N      int64 `json:"n"`
	Number int64 `json:"number"` // Sent, with this request
	Done   int64 `json:"done"`
	Edge   int64 `json:"edge"`
	// Probe is set when the request had to wait for room, and Prompt when it then went
	// soon enough for its answer to show how the budget refills.
	Probe  bool `json:"probe,omitempty"`
	Prompt bool `json:"prompt,omitempty"`
	// Covered is set for a probe that spent a credit held back for the purpose.
	Covered bool `json:"covered,omitempty"`
	// Answers is how many requests had been answered.
	Answers int64 `json:"answers,omitempty"`
}

// A pause follows a refusal. The zero value is none.
type pause struct {
	Stated Time `json:"stated"`
	Until  Time `json:"until"` // with jitter
}

func (p *pause) extend(wait, jitter time.Duration, now Time) {
	stated := now.Add(min(wait, longest))
	p.Stated, p.Until = max(p.Stated, stated), max(p.Until, stated.Add(jitter))
}

func (p *pause) hold(now Time) hold {
	h := until(Paused, p.Until, now)
	if h.cause != 0 {
		h.stated = p.Stated
	}
	return h
}

func (b *budget) flying() int64 { return b.Sent - b.Done }

// credit returns how much the server is known to admit.
func (b *budget) credit(now Time) int64 {
	if b.flying() == 0 && b.Low != unheard && now >= b.Murky {
		return max(b.Edge-b.Sent, b.Low)
	}
	return b.Edge - b.Sent
}

// patience is how long an answer may take before we stop waiting for it.
func (b *budget) patience() time.Duration { return max(time.Second, 4*b.Trip) }

// probePatience is the same for a probe, since a second one would likely be refused.
const probePatience = 5 * time.Second

// A demand is what a request asks of a budget.
type demand struct {
	cost    int64 // what it is charged
	need    int64 // the credit that it must find, with what it has to leave
	spare   int64 // credit on top of that, which only a probe may spend
	guessed bool  // the cost is an estimate
}

func (b *budget) demand(r *Request, weight int64) demand {
	cost, known := r.cost(b.Unit)
	need := cost
	if !known {
		cost, need = b.Price.estimate()
	}
	d := demand{cost: cost * weight, guessed: !known}
	// What can never fit waits for a full budget, and then the server decides.
	d.need = min(need*weight+r.reserved(b.Limit), b.Limit)
	d.spare = min(b.spare(b.Limit/max(need, 1))*need, b.Limit-d.need)
	return d
}

// hold judges a request.
func (b *budget) hold(q *query, c *clock) hold {
	d, credit := b.demand(q.Request, q.weight), b.credit(q.now)
	h := b.Pause.hold(q.now)
	switch {
	case q.ahead > 0:
		if at := b.estimate(d, q.ahead, credit); at > max(h.sure, q.now) {
			h = until(Spent, at, q.now)
		}
	case h.cause != 0:
	case credit < d.need+d.spare:
		h = b.holdProbe(d, credit, c, q.now)
	case b.flying() > 0 && (b.Rival > 0 || d.guessed):
		h = b.holdUnsure(d, credit, q.now)
	}
	if q.Even {
		h = h.or(awaiting(Spaced, b.Even.when(b.spacing(d, credit, q.now), 1, q.now), q.now))
	}
	return h
}

// holdUnsure slows down towards the end of a budget whose ledger may be too kind: it
// keeps no more in flight than would then remain, and checks an old figure first.
func (b *budget) holdUnsure(d demand, credit int64, now Time) hold {
	stale := b.LastSent.Sub(b.Heard) > b.patience()
	if stale || credit-d.need < b.flying() || d.guessed && !b.Price.known() {
		return precaution(Spent, b.LastSent.Add(b.patience()), now)
	}
	return hold{}
}

// holdProbe judges a request that finds too little credit to go freely.
func (b *budget) holdProbe(d demand, credit int64, c *clock, now Time) hold {
	f := b.due(d, credit, c)
	switch {
	case credit >= d.need:
		if b.flying() > 0 {
			f.due = max(f.due, b.LastSent.Add(b.patience()))
		}
		return precaution(Spent, f.due, now)
	case b.flying() > 0:
		// The answers that are still to come may bring credit.
		wait := b.patience()
		if b.flying() >= b.Limit {
			wait = max(wait, b.Shape.Longest)
		} else if credit < 0 && b.Asked < b.LastSent {
			// A probe is out, and may have taken all that came.
			wait = max(wait, min(b.period(), probePatience))
		}
		if answered := b.LastSent.Add(wait); now < answered {
			return awaiting(Spent, answered, now)
		}
	case b.Low != unheard && b.Low >= d.need && now < b.Murky:
		return awaiting(Spent, b.Murky, now)
	}
	if f.due <= now {
		return hold{}
	}
	// A guess is no reason to fail a request: one that is out of time tries its luck.
	return hold{cause: Spent, wake: f.due, sure: f.sure, stated: min(f.due, f.stated), soft: f.sure < f.due}
}

// spacing spreads what remains over the time to the reset.
func (b *budget) spacing(d demand, credit int64, now Time) refill {
	gap := scale(max(b.Window, b.Blind.Enough), ratio(d.cost, b.Limit))
	switch {
	case b.Shape.fills():
		gap = scale(1, b.Shape.MinGap*float64(d.cost))
	case b.usable() && credit > 0:
		gap = scale(b.Reset.Stated.Sub(max(b.LastSent, b.Asked)), ratio(d.cost, credit+d.cost))
	}
	if now < b.Reset.Late || !b.Reset.known() {
		gap = max(gap, b.Interval)
	}
	return spacing(gap)
}

// charge takes r from the budget, and fills in ch.
func (b *budget) charge(ch *charge, r *Request, weight int64, c *clock, now Time) {
	d, credit := b.demand(r, weight), b.credit(now)
	if credit < d.need+d.spare {
		f := b.due(d, credit, c)
		due := f.due
		if r.Hurry && b.Blind.Gap > 0 && !b.usable() && now >= f.sure {
			due = min(due, now) // An early probe measures a bucket's pace as well as any.
		}
		ch.Probe, ch.Covered = true, credit >= d.need
		ch.Prompt = now >= due && now.Sub(due) <= max(b.Shape.Longest, b.Blind.Enough, 4*b.Blind.Gap, time.Second)/4
	}
	b.take(ch, d.cost, credit, now)
	if r.Even {
		b.Even = tokens(now)
	}
	if d.cost > b.Limit && weight > 1 {
		// This process's share is less than one request a window.
		b.Pause.extend(scale(b.period(), ratio(d.cost, b.Limit)), 0, now)
	}
}

// take enters cost in the ledger, which has credit.
func (b *budget) take(ch *charge, cost, credit int64, now Time) {
	if b.Edge < b.Sent+credit {
		b.Edge, b.Moved = b.Sent+credit, b.Sent
	}
	if b.flying() == 0 {
		b.Low = unheard
	}
	b.Sent += cost
	b.LastSent = now
	b.Price.Begun++
	ch.Budget, ch.N, ch.Number, ch.Done, ch.Edge, ch.Answers = b.ID, cost, b.Sent, b.Done, b.Edge, b.Price.Answered
}

// period returns the best known length of the window, or 0.
func (b *budget) period() time.Duration {
	if b.Window > 0 {
		return b.Window
	}
	return max(b.Shape.Longest, b.Blind.Enough)
}

// describes reports whether a bucket is one that a ledger can be kept for. A limit of
// 0 marks a refusal for some other reason.
func describes(bucket *dialect.Bucket) bool {
	return bucket.Remaining >= 0 && bucket.Limit != 0 && bucket.Unit != dialect.Concurrent
}
