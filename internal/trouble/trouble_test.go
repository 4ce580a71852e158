package trouble

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/instant"
)

const (
	epoch = instant.Time(1e18)
	trip  = 100 * time.Millisecond
)

// A host says how an attempt fails, or 0, given how far into the job it leaves and how many are in flight.
type host func(at time.Duration, flying int) Symptom

// A job keeps some workers busy under a controller.
type job struct {
	Controller
	now            instant.Time
	served, failed int
	flights        []Answer
}

func (j *job) run(h host, workers int, length time.Duration) {
	j.now = max(j.now, epoch)
	for end := j.now.Add(length); j.now < end; {
		r := Request{Target: Target{Page: digest.ID(j.served + j.failed + len(j.flights) + 1)}, Weight: 1}
		wake := instant.Never
		if len(j.flights) < workers {
			hold, _ := j.Hold(&r, j.now)
			if hold.Open() {
				a := j.Send(&r, j.now)
				j.flights = append(j.flights, Answer{Attempt: a, Target: r.Target, Heard: j.now.Add(trip), Symptom: h(j.now.Sub(epoch), a.Flying)})
				j.now++
				continue
			}
			wake = hold.Wake
		}
		if len(j.flights) == 0 || wake < j.flights[0].Heard {
			j.now = wake
			continue
		}
		a := j.flights[0]
		j.now, j.flights = max(j.now, a.Heard), slices.Delete(j.flights, 0, 1)
		if j.Settle(&a); a.Symptom == 0 {
			j.served++
		} else {
			j.failed++
		}
		j.Leave(&a.Attempt)
	}
}

func during(from, until time.Duration, s Symptom) host {
	return func(at time.Duration, _ int) Symptom {
		if at >= from && at < until {
			return s
		}
		return 0
	}
}

// bucket admits so many a second, with as many in a burst.
func bucket(rate float64) host {
	level, last := rate, time.Duration(0)
	return func(at time.Duration, _ int) Symptom {
		if level, last = min(level+rate*(at-last).Seconds(), rate), at; level < 1 {
			return Refused
		}
		level--
		return 0
	}
}

func TestOutageIsSatOutAndLeavesNoMark(t *testing.T) {
	for _, s := range []Symptom{Refused, Unavailable, Dropped} {
		var j job
		j.run(during(5*time.Second, 15*time.Second, s), 8, 40*time.Second)
		if g := j.Guess(j.now); j.failed > 30 || g != (Guess{}) {
			t.Errorf("symptom %d: %d failed, and the guess is %+v", s, j.failed, g)
		}
	}
}

func TestChanceSetsNoLimit(t *testing.T) {
	var j job
	random := rand.New(rand.NewPCG(1, 1))
	j.run(func(time.Duration, int) Symptom {
		if random.IntN(50) == 0 {
			return Unavailable
		}
		return 0
	}, 8, time.Minute)
	if most := 8 * int(time.Minute/trip); j.served < most*9/10 {
		t.Errorf("%d of %d were served", j.served, most)
	}
}

func TestRateIsFoundAndLapses(t *testing.T) {
	var j job
	j.run(bucket(4), 8, 10*time.Minute)
	if g := j.Guess(j.now); g.Rate < 3.6 || g.Rate > 4.4 || j.served < 2250 || j.failed > 36 {
		t.Errorf("the guess is %+v, after %d were served and %d refused", g, j.served, j.failed)
	}
	j.run(during(0, 0, 0), 8, 10*time.Minute)
	if g := j.Guess(j.now); g.Rate != 0 {
		t.Errorf("with the limit gone, the guess is %+v", g)
	}
}

func TestCapIsFound(t *testing.T) {
	var j job
	admitted := func() (n int) {
		for _, a := range j.flights {
			if a.Symptom == 0 {
				n++
			}
		}
		return n
	}
	j.run(func(time.Duration, int) Symptom {
		if admitted() >= 6 {
			return Refused
		}
		return 0
	}, 12, time.Minute)
	if g := j.Guess(j.now); g.Width < 5 || g.Width > 7 || g.Rate != 0 || j.failed > j.served/50 {
		t.Errorf("the guess is %+v, after %d were served and %d refused", g, j.served, j.failed)
	}
}

func TestHostThatStaysDownIsHeldNoLonger(t *testing.T) {
	var j job
	j.run(during(time.Second, time.Hour, Unavailable), 4, patience+10*time.Second)
	if !j.down || !j.Calm(j.now) {
		t.Errorf("down is %v, and the guess is %+v", j.down, j.Guess(j.now))
	}
}

func TestStatedWaitComesFirst(t *testing.T) {
	var c Controller
	r := Request{Weight: 1}
	a := Answer{Attempt: c.Send(&r, epoch), Heard: epoch.Add(trip), Symptom: Refused, Wait: time.Minute}
	c.Settle(&a)
	c.Leave(&a.Attempt)
	if h, _ := c.Hold(&r, a.Heard); h.Wake != a.Heard.Add(a.Wait) || h.Sure != 0 {
		t.Errorf("got %+v, want a guess that ends with the wait", h)
	}
}

func TestClimbRisesToItsEdgeAndThenLapses(t *testing.T) {
	c := climb{safe: 10, edge: 20, length: 100, until: instant.Never}
	steps := 0
	for ; c.holds(epoch); steps++ {
		if level := c.level(); steps == 100 && (level < 19.99 || level > 20.01) {
			t.Errorf("after its length it is at %v", level)
		}
		c.step(epoch)
	}
	if steps < 200 || steps > 300 {
		t.Errorf("it lapsed after %d steps", steps)
	}
}

func TestUndoFailsItsTrialUnlessThroughputRises(t *testing.T) {
	for gap, want := range map[time.Duration]bool{100 * time.Millisecond: false, time.Second: true} {
		var u undo
		u.start(1, epoch)
		for i := range trialLength {
			u.fails(&Answer{Heard: epoch.Add(time.Duration(i+1) * gap), Symptom: Symptom(i % 2)})
		}
		if u.refuted != want {
			t.Errorf("with an answer every %v, refuted is %v", gap, u.refuted)
		}
	}
}
