package old

import (
	"encoding/json"
	"math"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet/fact"
	"github.com/politely-go/politely/internal/instant"
)

type record1 struct {
	Shift   time.Duration `json:"shift"`
	Updated instant.Time  `json:"updated"`
	Members map[uint64]struct {
		Seen instant.Time `json:"seen"`
	} `json:"members"`
	State struct {
		Clock    fact.Clock             `json:"clock"`
		Accounts map[digest.ID]account1 `json:"accounts"`
		Meters   map[digest.ID]meter1   `json:"meters"`
	} `json:"state"`
}

type meter1 struct {
	meter
	Log log1 `json:"log"`
}

// An account1 is what a server had taught of one credential, or of a profile's wider scope.
type account1 struct {
	Budgets []budget1 `json:"budgets"`
	Routes  map[digest.ID]struct {
		Budgets []digest.ID `json:"budgets"`
	} `json:"routes"`
	Guesses []guess `json:"guesses"`
	// Split is set when routes with equal limits did not share them, so that none was guessed.
	Split      bool         `json:"split"`
	Cap        int64        `json:"cap"`
	CapExpires instant.Time `json:"cap_expires"`
	Learners   []learner1   `json:"learners"`
	Used       instant.Time `json:"used"`
}

type budget1 struct {
	ID   digest.ID `json:"id"`
	Name string    `json:"name"`
	Unit string    `json:"unit"`
	// Limit is the most that it held, and Beyond by how much the stated limit exceeded that.
	Limit    int64         `json:"limit"`
	Beyond   int64         `json:"beyond"`
	Window   time.Duration `json:"window"`
	Interval time.Duration `json:"interval"`
	Sent     int64         `json:"sent"`
	Done     int64         `json:"done"`
	Edge     int64         `json:"edge"`
	// Low is what was certain to remain once nothing was in flight, and Murky had passed.
	Low      int64        `json:"low"`
	Murky    instant.Time `json:"murky"`
	LastSent instant.Time `json:"last_sent"`
	Asked    instant.Time `json:"asked"`
	Heard    instant.Time `json:"heard"`
	Log      log1         `json:"log"`
	Reset    struct {
		Early  instant.Time  `json:"early"`
		Stated instant.Time  `json:"stated"`
		Grain  time.Duration `json:"grain"`
		// Lead is the time to it, which is how it was stated if Stamp is 0.
		Lead  time.Duration `json:"lead"`
		Stamp instant.Time  `json:"stamp"`
	} `json:"reset"`
	Pause fact.Pause `json:"pause"`
	Shape struct {
		// Longest is the longest reset that was stated. One that is Doubted and never Varies is a constant.
		Longest time.Duration `json:"longest"`
		Doubted bool          `json:"doubted"`
		Varies  bool          `json:"varies"`
		// If the reset Grew with use and that was not Refuted, it is when a bucket is full, and Gap is the
		// nanoseconds for each token.
		Grew    bool    `json:"grew"`
		Refuted bool    `json:"refuted"`
		Gap     float64 `json:"gap"`
	} `json:"shape"`
	// Enough is a wait that sufficed where no reset was stated.
	Blind struct {
		Enough time.Duration `json:"enough"`
	} `json:"blind"`
}

// A learner1 is what refusals had taught of one class of a credential's requests.
type learner1 struct {
	Class   digest.ID    `json:"class"`
	Reads   bool         `json:"reads"`
	Pause   fact.Pause   `json:"pause"`
	Active  instant.Time `json:"active"`
	Windows []struct {
		meter1
		Stated int64 `json:"stated"`
	} `json:"windows"`
	Drip struct {
		Gap float64 `json:"gap"`
		// Tokens is when the bucket would have been empty.
		Tokens instant.Time `json:"tokens"`
	} `json:"drip"`
}

func (v *Value) read1(body []byte, source digest.ID) error {
	var r record1
	if err := json.Unmarshal(body, &r); err != nil {
		return err
	}
	v.Shift, v.Updated, v.Facts.Clock = r.Shift, r.Updated, r.State.Clock
	for id, m := range r.Members {
		v.Members[id] = m.Seen
	}
	metered := r.Updated // until when the meters matter
	for id, m := range r.State.Meters {
		converted := m.convert(id, m.Log.Log, r.Updated)
		v.Facts.Meters, metered = append(v.Facts.Meters, converted), max(metered, converted.Until)
	}
	for id, a := range r.State.Accounts {
		if a.Cap > 0 && a.CapExpires == 0 {
			a.CapExpires = a.Used.Add(memory) // One that was reported lasted as long as its account.
		}
		v.Facts.Caps = append(v.Facts.Caps, fact.Cap{Key: id, N: a.Cap, Until: a.CapExpires})
		v.Legacy.put(source.With(id), a.convert(r.Updated, max(metered, a.CapExpires)))
	}
	return nil
}

// convert returns the account, which matters until the given time at least.
func (a *account1) convert(written, until instant.Time) *account {
	out := &account{Written: written, Until: until, Routes: make(map[digest.ID][]digest.ID)}
	for i := range a.Budgets {
		out.addBudget(a.Budgets[i].ID, a.Budgets[i].summary(written))
	}
	for id, route := range a.Routes {
		out.Routes[id] = route.Budgets
	}
	if !a.Split {
		out.Guesses = a.Guesses
	}
	for _, l := range a.Learners {
		s := silent{Pause: l.Pause, Active: l.Active, Gap: instant.Scale(1, l.Drip.Gap)}
		if s.Gap > 0 {
			s.Next = l.Drip.Tokens.Add(s.Gap)
		}
		for _, w := range l.Windows {
			s.Windows = append(s.Windows, window{N: w.N, Per: w.Per, Stated: w.Stated > 0, Log: log2(w.Log), Flying: w.Flying})
		}
		out.addLearner(learner{Class: l.Class, Reads: l.Reads, Limit: s.convert(written)})
	}
	return out
}

func (b *budget1) summary(written instant.Time) *summary {
	const unheard = math.MaxInt64
	credit := b.Edge - b.Sent
	if b.Sent == b.Done && b.Low != unheard && written >= b.Murky {
		credit = max(credit, b.Low)
	}
	out := &summary{
		Name: b.Name, Unit: b.Unit, Limit: b.Limit + b.Beyond, Peak: b.Limit, Window: b.Window, Interval: b.Interval,
		Remaining: min(credit, b.Limit), Asked: b.Asked, Heard: b.Heard, LastSent: b.LastSent, Done: log2(b.Log), Pause: b.Pause,
	}
	if out.Flows = b.Shape.Grew && !b.Shape.Refuted; out.Flows && credit <= 0 {
		next := b.Heard.Add(instant.Scale(1, b.Shape.Gap*float64(1-credit))) // its next token
		out.Pause = fact.Pause{Stated: max(b.Pause.Stated, next), Until: max(b.Pause.Until, next)}
	}
	if b.Reset.Grain > 0 && (b.Shape.Varies || !b.Shape.Doubted) {
		out.Early, out.Late, out.Grain = min(b.Reset.Early.Add(b.Reset.Grain), b.Reset.Stated), b.Reset.Stated, b.Reset.Grain
		// The reset may have been kept from an earlier answer, and its lead is then not from this one.
		if out.Relative = b.Reset.Stamp == 0 && b.Asked.Add(b.Reset.Lead) <= out.Late.Add(out.Grain); out.Relative {
			out.Early, out.Late = b.Asked.Add(b.Reset.Lead), b.Heard.Add(b.Reset.Lead)
		}
	}
	// That no limit was stated shows only in the ID, which was a hash of what was.
	for _, window := range [...]time.Duration{0, b.Window} {
		if id := digest.ID(math.MaxUint64).With(digest.ID(window)).Text(b.Name); b.ID == id || b.ID == id.Text(b.Unit) {
			out.Limit = 0
		}
	}
	// A sliding counter feels a window's spending until the end of the next.
	period := min(max(b.Window, b.Shape.Longest, b.Blind.Enough, time.Minute), instant.Longest)
	out.Until = max(out.Late, out.Pause.Until, max(b.Heard, b.LastSent).Add(period)).Add(period)
	return out
}

// A summary is the state of a reported budget of format 1, as format 2 kept it.
type summary struct {
	ID       digest.ID     `json:"id"`
	Name     string        `json:"name"`
	Unit     string        `json:"unit"`
	Limit    int64         `json:"limit"`
	Peak     int64         `json:"peak"`
	Window   time.Duration `json:"window"`
	Interval time.Duration `json:"interval"`
	// Remaining is the credit at Heard, less what was in flight.
	Remaining int64         `json:"remaining"`
	Asked     instant.Time  `json:"asked"`
	Heard     instant.Time  `json:"heard"`
	LastSent  instant.Time  `json:"last_sent"`
	Early     instant.Time  `json:"early"`
	Late      instant.Time  `json:"late"`
	Grain     time.Duration `json:"grain"`
	Relative  bool          `json:"relative"`
	// Flows is set if it is a token bucket, and the reset is when that is full.
	Flows bool         `json:"flows"`
	Done  log2         `json:"done"`
	Pause fact.Pause   `json:"pause"`
	Until instant.Time `json:"until"`
}

// convert returns the budget, with no facets.
func (s *summary) convert() fact.Budget {
	total := s.Done.Total()
	b := fact.Budget{
		Name: s.Name, Unit: s.Unit, Limit: max(s.Limit, 0), Window: s.Window, Interval: s.Interval, Peak: s.Peak,
		Done: fact.Curve(s.Done), Credit: s.Remaining, LastSent: s.LastSent, Pause: s.Pause, Until: s.Until,
		Answers: []fact.Answer{{
			Sent: s.Asked, Heard: s.Heard, Remaining: max(s.Remaining, 0), Done: total, Begun: total, Edge: total + s.Remaining,
			Early: s.Early, Late: s.Late, Grain: s.Grain, Relative: s.Relative,
		}},
	}
	b.Sent.Base = total
	for i := range b.Done.Marks {
		b.Done.Marks[i].At = min(b.Done.Marks[i].At, s.Heard) // They were rounded up.
	}
	if s.Flows {
		b.Served = 1 // With no success to go by, a budget waits for its reset, as format 1's windows did.
	}
	return b
}
