package gate

import (
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/instant"
)

// Guess returns h for a request that is only thought to face its gate: it waits as long, but
// cannot fail by it.
func (h Hold) Guess() Hold {
	h.Sure, h.Presumed, h.Soft = 0, max(h.Sure, h.Presumed), !h.Open()
	return h
}

// Slots judges a request against a cap of n requests in flight, of which taken are.
func Slots(n, taken int64, d *Demand, now instant.Time) Hold {
	if room := n - d.Reserved(n); taken+min(d.Weight, room) > room {
		return Awaiting(Crowded, instant.Never, now)
	}
	return Hold{}
}

// A Label describes a budget to the user.
type Label struct {
	Name, Unit string
	Limit      int64 // -1 when unknown
}

// A Verdict is the holds of all of a request's gates in one. It is Soft when a hurry would let
// the request go at Sure.
type Verdict struct {
	Hold
	// Label describes the budget that holds it longest.
	Label
	// Lane is the same for requests that face the same gates.
	Lane digest.ID
	// Gate stands for those that set Wake and Sure, if they are ceilings which credentials share.
	// Otherwise it is 0.
	Gate digest.ID
}

// A Panel gathers holds into a verdict.
type Panel struct {
	Verdict
	// Now is the time of the judgement. Hurried skips soft holds.
	Now     instant.Time
	Hurried bool
	// Seen, if not nil, is told of each gate that is faced.
	Seen func(digest.ID)

	// firm is Wake as it would be in a hurry.
	firm instant.Time
	// longest and surest are the ceilings of the holds that set Wake and Sure.
	longest, surest digest.ID
}

// Face notes that the request has to pass a gate.
func (p *Panel) Face(gate digest.ID) {
	p.Lane = p.Lane.With(gate)
	if p.Seen != nil {
		p.Seen(gate)
	}
}

// Add folds in a hold.
func (p *Panel) Add(h Hold, label Label) { p.AddCeiling(h, label, 0) }

// AddCeiling is as Add, for the hold of a ceiling that credentials share; see [Verdict.Gate].
func (p *Panel) AddCeiling(h Hold, label Label, ceiling digest.ID) {
	if h.Soft && p.Hurried {
		h.Wake, h.Presumed, h.Soft = h.Sure, 0, false
		if h.Sure <= p.Now {
			return
		}
	}
	if h.Open() {
		return
	}
	if h.Sure > p.Sure || h.Sure == p.Sure && ceiling != 0 {
		p.surest = ceiling
	}
	if p.Open() || h.Sure > p.Sure {
		p.Cause, p.Sure, p.Stated, p.Label = h.Cause, h.Sure, h.Stated, label
	}
	if h.Wake > p.Wake || h.Wake == p.Wake && ceiling != 0 {
		p.Wake, p.longest = h.Wake, ceiling
	}
	if p.Gate = 0; p.longest != 0 && p.surest != 0 {
		p.Gate = p.longest.With(p.surest)
	}
	if h.Soft {
		h.Wake = h.Sure
	}
	p.firm, p.Presumed = max(p.firm, h.Wake), max(p.Presumed, h.Presumed)
	p.Soft = p.firm < p.Wake && p.firm <= p.Sure
}
