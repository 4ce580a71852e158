package mirror

import (
	"net/http"
	"testing"
	"time"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

const start = instant.Time(1_000_000_000 * time.Second)

func request(rules ...declared.Rule) *Request {
	r := &Request{Plan: &declared.Plan{Rules: rules}}
	if len(rules) > 0 && rules[0].Assumed {
		r.Lead = &r.Rules[0]
	}
	return r
}

func perHour(n int64) declared.Rule {
	return declared.Rule{ID: digest.ID(n), Size: declared.Size{Kind: declared.Window, N: n, Per: time.Hour}}
}

func reading(remaining int64, date instant.Time) dialect.Reading {
	return dialect.Reading{Date: time.Unix(0, int64(date)), Buckets: []dialect.Bucket{
		{Unit: dialect.Requests, Limit: 10, Remaining: remaining, Reset: dialect.Moment{After: time.Hour, Grain: time.Second}},
	}}
}

// exchange sends r if it may go at now, has it answered at once, and reports whether it went.
func exchange(s *State, r *Request, says dialect.Reading, now instant.Time) bool {
	var t Ticket
	if !s.Admit(r, &t, now) {
		return false
	}
	s.Settle(&t, &Outcome{Request: r, Status: http.StatusOK, Reading: says}, now)
	s.Release(&t, now)
	return true
}

func TestRequestIsChargedToAllItsBudgetsOrNone(t *testing.T) {
	var s State
	r := request(perHour(5))
	for exchange(&s, r, reading(0, start), start) {
	}
	if v := s.Check(r, 0, start); v.Cause != gate.Spent || v.Limit != 10 {
		t.Errorf("got %+v, want a wait for the reported budget", v)
	}
	for _, st := range s.Statuses([]*Request{r, r}, start) {
		if st.Waiting != 2 || st.Source == Declared && st.Remaining != 4 {
			t.Errorf("got %+v, want two waiting and one request spent", st)
		}
	}
}

func TestOnlyAnAssumedRuleGivesWay(t *testing.T) {
	for assumed, want := range map[bool]bool{true: true, false: false} {
		rule := perHour(1)
		rule.Assumed = assumed
		var s State
		r := request(rule)
		if exchange(&s, r, reading(9, start), start); exchange(&s, r, reading(8, start), start) != want {
			t.Errorf("assumed %v: the second request went: %v", assumed, !want)
		}
	}
}

func TestOldDateIsNotBelieved(t *testing.T) {
	const s, old = time.Second, -50 * time.Minute
	type answer struct {
		at, date  time.Duration
		remaining int64
	}
	for name, tt := range map[string]struct {
		answers []answer
		held    bool
	}{
		"a live answer":             {[]answer{{0, 0, 0}}, true},
		"a replay at first contact": {[]answer{{0, old, 0}}, false},
		"a replay among live ones":  {[]answer{{0, 0, 9}, {s, old, 0}}, false},
		"the same replay again":     {[]answer{{0, old, 0}, {s, old, 0}}, false},
		"a clock that is behind":    {[]answer{{0, old, 1}, {0, old, 0}}, true},
		"a clock that was set back": {[]answer{{0, 0, 2}, {s, old, 1}, {5 * s, old + 4*s, 0}}, true},
	} {
		var state State
		r, now := request(), start
		for _, a := range tt.answers {
			now = start.Add(a.at)
			exchange(&state, r, reading(a.remaining, start.Add(a.date)), now)
		}
		if held := !state.Check(r, 0, now).Open(); held != tt.held {
			t.Errorf("%s: held is %v", name, held)
		}
	}
}

func TestTablesAreBoundedAndKeepWhatIsInFlight(t *testing.T) {
	var (
		s      State
		flying Ticket
	)
	first := request(perHour(1))
	s.Charge(first, &flying, start)
	for key := range digest.ID(4 * maxMeters) {
		r := request(perHour(1))
		r.Key, r.Hurry = key+1, true
		exchange(&s, r, dialect.Reading{}, start)
	}
	if s.Len() > 2*maxMeters || s.Check(first, 0, start).Open() {
		t.Errorf("%d entries are kept, and the first credential's verdict is %+v", s.Len(), s.Check(first, 0, start))
	}
}
