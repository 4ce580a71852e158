package ledger

import (
	"testing"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

// dawn is when the tests begin, at no round time.
const dawn = instant.Time(1_700_000_017_123 * time.Millisecond)

var one = gate.Demand{Cost: 1, Weight: 1}

// A script plays timed steps against a budget.
type script struct {
	*testing.T
	*Budget
	limit int64
	now   instant.Time
}

// begin returns a budget whose first answer has come.
func begin(t *testing.T, limit, remaining int64, reset time.Duration) *script {
	t.Helper()
	s := &script{T: t, limit: limit, now: dawn, Budget: New(&dialect.Bucket{Unit: dialect.Requests, Limit: limit})}
	var r Receipt
	s.Adopt(&r, &one, s.now)
	s.answer(&r, remaining, reset, nil)
	return s
}

func (s *script) send() *Receipt {
	r := new(Receipt)
	s.Charge(r, &one, s.now)
	return r
}

// answer lets a response come, 10 ms from now.
func (s *script) answer(r *Receipt, remaining int64, reset time.Duration, refusal *dialect.Refusal) bool {
	s.now = s.now.Add(10 * time.Millisecond)
	bucket := dialect.Bucket{Limit: s.limit, Remaining: remaining, Reset: dialect.Moment{After: reset, Grain: time.Second}}
	return s.Hear(r, &Answer{Bucket: &bucket, Clock: new(Clock), Sent: r.Sent, Heard: s.now, Refusal: refusal})
}

func (s *script) wantRemaining(want int64) {
	s.Helper()
	if got := s.Status(s.now).Remaining; got != want {
		s.Errorf("%d remain, want %d", got, want)
	}
}

func (s *script) wantWait(d gate.Demand, least, most time.Duration) gate.Hold {
	s.Helper()
	h := s.Hold(&d, s.now)
	if got := max(h.Wake, s.now).Sub(s.now); got < least || got > most {
		s.Errorf("the wait is %v, want from %v to %v", got, least, most)
	}
	return h
}

func TestAnswersProveCreditInAnyOrder(t *testing.T) {
	s := begin(t, 10, 9, time.Minute)
	first, second, third := s.send(), s.send(), s.send()
	s.answer(third, 6, time.Minute, nil)
	s.answer(first, 8, time.Minute, nil)
	s.wantRemaining(6)
	s.answer(second, 7, time.Minute, nil)
	s.wantRemaining(6)
}

func TestAdoptedRequestProvesNothingOfThoseThatOvertookIt(t *testing.T) {
	s := &script{T: t, limit: 10, now: dawn.Add(time.Second), Budget: New(&dialect.Bucket{Unit: dialect.Requests, Limit: 10})}
	var lost, slow Receipt
	s.Adopt(&lost, &one, dawn)
	s.Lose(&lost, s.now)
	s.Adopt(&slow, &one, dawn)
	s.answer(&slow, 9, time.Minute, nil)
	s.wantRemaining(8)
}

func TestRequestsInFlightTogetherShowTheirCost(t *testing.T) {
	s := &script{T: t, limit: 100, now: dawn, Budget: New(&dialect.Bucket{Unit: dialect.Requests, Limit: 100})}
	_, second, third := s.send(), s.send(), s.send()
	s.answer(third, 97, time.Minute, nil)
	s.wantWait(one, time.Millisecond, time.Second) // It may have taken all three.
	s.answer(second, 98, time.Minute, nil)
	s.wantWait(one, 0, 0)
}

func TestLostRequestCountsAndRefundedOneDoesNot(t *testing.T) {
	s := begin(t, 10, 9, time.Minute)
	lost, refunded := s.send(), s.send()
	s.Lose(lost, s.now)
	s.Refund(refunded, s.now)
	s.wantRemaining(8)
	if got := s.Restricts(s.now); got > s.now {
		t.Errorf("it restricts for %v, with room and nothing in flight", got.Sub(s.now))
	}
}

func TestSmallJobGetsItsCreditAtOnceAndThenWaitsForTheReset(t *testing.T) {
	s := begin(t, 3, 2, time.Minute)
	for _, remaining := range []int64{1, 0} {
		s.wantWait(one, 0, 0)
		s.answer(s.send(), remaining, time.Minute, nil)
	}
	if h := s.wantWait(one, 59*time.Second, 64*time.Second); h.Sure.Sub(s.now) < 59*time.Second {
		t.Errorf("only %v of the wait are sure", h.Sure.Sub(s.now))
	}
	s.wantWait(gate.Demand{Cost: 1, Weight: 1, Ahead: 6}, 170*time.Second, 190*time.Second)
	if got := s.Restricts(s.now).Sub(s.now); got < 59*time.Second {
		t.Errorf("it restricts for only %v", got)
	}
}

func TestRetryAfterOutranksAFarReset(t *testing.T) {
	s := begin(t, 5000, 2, time.Hour)
	refused, served := s.send(), s.send()
	if !s.answer(refused, 0, time.Hour, &dialect.Refusal{Wait: time.Minute}) {
		t.Fatal("a spent budget does not explain the refusal")
	}
	s.answer(served, 0, time.Hour, nil)
	s.now = s.wantWait(one, 59*time.Second, time.Minute).Wake
	s.wantWait(one, 0, 0)
}

func TestRefusalWithRoomLeftIsNotExplained(t *testing.T) {
	s := begin(t, 100, 99, time.Minute)
	if s.answer(s.send(), 99, time.Minute, &dialect.Refusal{Wait: time.Minute}) {
		t.Error("a budget with room explains a refusal")
	}
	s.wantWait(one, 0, 0)
}

func TestClockNarrowsAndStartsAgain(t *testing.T) {
	const skew = 90*time.Second + 300*time.Millisecond
	var c Clock
	observe := func(at instant.Time, skew time.Duration) {
		c.Observe(time.Unix(0, int64(at.Add(skew))).Truncate(time.Second), at, at.Add(time.Millisecond))
	}
	for i := range 10 {
		observe(dawn.Add(time.Duration(i)*100*time.Millisecond), skew)
	}
	if c.Least > skew || c.Most < skew || c.Most-c.Least > 110*time.Millisecond {
		t.Errorf("got %+v, want close bounds on %v", c, skew)
	}
	if observe(dawn.Add(time.Minute), 0); c.Least > 0 || c.Most < 0 {
		t.Errorf("got %+v after the clock was set right", c)
	}
}

func TestLostRequestsDoNotHoldAProbeBeyondTheReset(t *testing.T) {
	s := begin(t, 60, 3, 7*time.Second)
	lost := make([]Receipt, 4)
	for i := range lost {
		s.Adopt(&lost[i], &one, dawn.Add(-10*time.Second))
	}
	s.now = s.now.Add(6 * time.Second)
	for i := range lost {
		s.Lose(&lost[i], s.now)
	}
	s.wantWait(one, time.Second, 2*time.Second)
}
