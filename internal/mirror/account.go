package mirror

import (
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
)

// An account holds what a server has taught us about one credential, or about the
// wider scope that a profile says its headers describe.
type account struct {
	Scope   Scope     `json:"scope,omitempty"`
	Budgets []*budget `json:"budgets,omitempty"`
	// Routes says which budgets each route draws on. It stays empty for as long as the
	// server has reported none.
	Routes map[ID]*route `json:"routes,omitempty"`
	// Guesses says which budgets a new route probably draws on.
	Guesses []*guess `json:"guesses,omitempty"`
	// Split is set when routes with equal limits turned out not to share them.
	Split bool `json:"split,omitempty"`

	// Contacted is set once the server has answered.
	Contacted bool `json:"contacted,omitempty"`
	// Contacts has the unanswered routes, and the host itself as route 0.
	Contacts map[ID]*contact `json:"contacts,omitempty"`
	// Strays counts the requests in flight that were charged to no budget.
	Strays int64 `json:"strays,omitempty"`

	// Open counts the requests in flight, and Cap is the most that the server allows.
	Open int64 `json:"open,omitempty"`
	Cap  int64 `json:"cap,omitempty"`
	// CapExpires is when to try without a cap that only a refusal told of.
	CapExpires Time `json:"cap_expires,omitempty"`

	Learners []*learner `json:"learners,omitempty"`
	// Streak counts the successes since the credential was last idle.
	Streak int64 `json:"streak,omitempty"`
	Used   Time  `json:"used"`
}

const (
	maxBudgets  = 128
	maxLearners = 32
)

func (a *account) touch(now Time) {
	if now.Sub(a.Used) > forgetAfter {
		a.Streak = 0
	}
	a.Used = now
}

func (a *account) budget(id ID) *budget {
	for _, b := range a.Budgets {
		if b.ID == id {
			return b
		}
	}
	return nil
}

// budgetID identifies a reported budget by its name, if any, and its size.
func (a *account) budgetID(bucket *dialect.Bucket, route ID) ID {
	id := ID(bucket.Limit).With(ID(bucket.Window)).Text(bucket.Name)
	if bucket.Unit != dialect.Requests {
		id = id.Text(bucket.Unit)
	}
	if a.Split && !bucket.Named {
		id = id.With(route)
	}
	return id
}

func (a *account) addBudget(id ID, bucket *dialect.Bucket, lead *Rule) *budget {
	if len(a.Budgets) >= maxBudgets {
		oldest := slices.MinFunc(a.Budgets, func(x, y *budget) int { return int(x.Heard - y.Heard) })
		a.Budgets = slices.DeleteFunc(a.Budgets, func(b *budget) bool { return b == oldest })
	}
	b := &budget{
		ID: id, Name: bucket.Name, Named: bucket.Named, Unit: bucket.Unit, Low: unheard,
		Limit: min(max(bucket.Limit, 1), maxUnits), Window: min(bucket.Window, longest),
	}
	if b.Window == 0 && lead != nil && lead.N == b.Limit && b.Unit == dialect.Requests {
		b.Window = lead.Per
	}
	a.Budgets = append(a.Budgets, b)
	return b
}

// learner returns the learner of a class, if it has not expired.
func (a *account) learner(class ID, now Time) *learner {
	for _, l := range a.Learners {
		if l.Class == class && (l.Flying > 0 || now < l.expires()) {
			return l
		}
	}
	return nil
}

// teach returns the learner of a class, which it starts if need be.
func (a *account) teach(class ID, now Time) *learner {
	if l := a.learner(class, now); l != nil {
		return l
	}
	a.Learners = slices.DeleteFunc(a.Learners, func(l *learner) bool { return l.Class == class })
	if len(a.Learners) >= maxLearners {
		a.Learners = a.Learners[1:]
	}
	l := &learner{Class: class, Burst: a.Streak, Active: now}
	a.Learners = append(a.Learners, l)
	return l
}

func (a *account) capped(now Time) bool {
	return a.Cap > 0 && (a.CapExpires == 0 || now < a.CapExpires)
}

// crowd learns a cap on requests in flight from a refusal that blames them.
func (a *account) crowd(stated int64, sent, now Time) {
	const memory = time.Hour
	switch {
	case stated > 0 && (stated < a.Open || !a.capped(now) || stated > a.Cap):
		a.Cap = stated
	case !a.capped(now):
		a.Cap = max(a.Open/2, 1)
	case sent > a.CapExpires.Add(-memory):
		a.Cap = max(min(a.Cap, a.Open)*3/4, 1) // It was sent within the cap.
	}
	a.CapExpires = now.Add(memory)
}

// restricts returns until when the account holds something that must not be forgotten.
func (a *account) restricts(now Time) Time {
	if a.Open > 0 || a.Strays > 0 {
		return Never
	}
	t := a.Used
	for _, b := range a.Budgets {
		if b.flying() > 0 {
			return Never
		}
		t = max(t, b.Pause.Until)
		if 2*b.credit(now) < b.Limit {
			t = max(t, b.Reset.Late, b.Heard.Add(b.Blind.Enough))
		}
	}
	for _, l := range a.Learners {
		t = max(t, l.expires())
	}
	return t
}
