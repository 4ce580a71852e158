package ledger

import (
	"cmp"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/fleet/fact"
	"github.com/politely-go/politely/internal/instant"
)

// A meter takes cost if it fits, and says what remains and how long it is to the reset.
type meter func(now instant.Time, cost int64) (served bool, remaining int64, reset time.Duration)

func window(limit int64, per time.Duration) meter {
	var (
		end  instant.Time
		used int64
	)
	return func(now instant.Time, cost int64) (bool, int64, time.Duration) {
		if now >= end {
			end, used = now.Add(per), 0
		}
		if used+cost > limit {
			return false, limit - used, end.Sub(now)
		}
		used += cost
		return true, limit - used, end.Sub(now)
	}
}

func bucket(limit int64, per time.Duration) meter {
	var full instant.Time
	gap := per / time.Duration(limit)
	return func(now instant.Time, cost int64) (bool, int64, time.Duration) {
		full = max(full, now)
		served := full.Sub(now)+gap*time.Duration(cost) <= per
		if served {
			full = full.Add(gap * time.Duration(cost))
		}
		return served, int64((per - full.Sub(now)) / gap), full.Sub(now)
	}
}

// inTurn spreads requests over nodes.
func inTurn(nodes ...meter) meter {
	n := 0
	return func(now instant.Time, cost int64) (bool, int64, time.Duration) {
		n++
		return nodes[n%len(nodes)](now, cost)
	}
}

// restated changes what m says of its reset.
func restated(m meter, say func(time.Duration) time.Duration) meter {
	return func(now instant.Time, cost int64) (bool, int64, time.Duration) {
		served, remaining, reset := m(now, cost)
		return served, remaining, say(reset)
	}
}

// A job is requests against a meter, as discrete events. A reset under 0 is not stated.
type job struct {
	meter             meter
	limit, cost       int64
	requests, workers int
	// stored makes the budget pass through its facts after each answer.
	stored bool
}

type flight struct {
	Receipt
	back      instant.Time
	served    bool
	remaining int64
	reset     time.Duration
}

func (j job) run() (b *Budget, took time.Duration, refused int) {
	r := rand.New(rand.NewPCG(1, 2))
	b = New(&dialect.Bucket{Unit: dialect.Requests, Limit: j.limit})
	var (
		flights []flight
		clock   Clock
	)
	now := dawn
	for served := 0; served < j.requests; {
		wake := instant.Never
		if len(flights) < min(j.workers, j.requests-served) && (b.Served() || len(flights) == 0) {
			h := b.Hold(&one, now)
			if wake = h.Wake; h.Open() {
				f := flight{back: now.Add(time.Duration(20+r.IntN(60)) * time.Millisecond)}
				b.Charge(&f.Receipt, &one, now)
				f.served, f.remaining, f.reset = j.meter(now, cmp.Or(j.cost, 1))
				i, _ := slices.BinarySearchFunc(flights, f, func(a, b flight) int { return cmp.Compare(a.back, b.back) })
				flights = slices.Insert(flights, i, f)
				continue
			}
		}
		if len(flights) == 0 || wake < flights[0].back {
			now = wake
			continue
		}
		f := flights[0]
		flights, now = slices.Delete(flights, 0, 1), f.back
		a := Answer{Bucket: &dialect.Bucket{Limit: j.limit, Remaining: f.remaining}, Clock: &clock, Sent: f.Sent, Heard: now}
		if f.reset >= 0 {
			a.Bucket.Reset = dialect.Moment{After: (f.reset + time.Second - 1).Truncate(time.Second), Grain: time.Second}
		}
		if served++; !f.served {
			served, refused, a.Refusal = served-1, refused+1, new(dialect.Refusal)
		}
		if b.Hear(&f.Receipt, &a); j.stored && len(flights) == 0 {
			b = Load(new(b.Save(now)), &clock)
		}
	}
	return b, now.Sub(dawn), refused
}

func TestJobsKeepPace(t *testing.T) {
	const minute = time.Minute
	absent := func(time.Duration) time.Duration { return -1 }
	r := rand.New(rand.NewPCG(3, 4))
	wobbly := func(d time.Duration) time.Duration { return max(d+time.Duration(r.IntN(5)-2)*time.Second, 0) }
	for name, c := range map[string]struct {
		job
		ideal    time.Duration
		pace     float64
		refusals int
	}{
		"a window":             {job{meter: window(50, minute), limit: 50}, 9 * minute, 0.99, 0},
		"a bucket":             {job{meter: bucket(50, minute), limit: 50}, 9 * minute, 0.99, 0},
		"a stored window":      {job{meter: window(50, minute), limit: 50, stored: true}, 9 * minute, 0.99, 0},
		"a stored bucket":      {job{meter: bucket(50, minute), limit: 50, stored: true}, 9 * minute, 0.99, 0},
		"no reset":             {job{meter: restated(bucket(50, minute), absent), limit: 50}, 9 * minute, 0.97, 1},
		"a reset that wobbles": {job{meter: restated(window(55, minute), wobbly), limit: 55}, 9 * minute, 0.93, 2},
		"a cost of 50":         {job{meter: window(5000, minute), limit: 5000, cost: 50}, 4 * minute, 0.97, 0},
		"a bucket's cost":      {job{meter: bucket(5000, minute), limit: 5000, cost: 50}, 4 * minute, 0.97, 0},
		"two nodes":            {job{meter: inTurn(window(25, minute), window(25, minute)), limit: 25}, 9 * minute, 0.95, 0},
		"a remainder that never falls": {job{limit: 60, meter: func(instant.Time, int64) (bool, int64, time.Duration) {
			return true, 60, minute
		}}, time.Second, 0.9, 0},
	} {
		t.Run(name, func(t *testing.T) {
			c.requests, c.workers = 500, 32
			_, took, refused := c.run()
			if pace := c.ideal.Seconds() / took.Seconds(); pace < c.pace || refused > c.refusals {
				t.Errorf("%d refused at a pace of %.3f, want at most %d at %v", refused, pace, c.refusals, c.pace)
			}
		})
	}
}

func TestMemoryIsBounded(t *testing.T) {
	for name, c := range map[string]struct {
		job
		most int
	}{
		"with room to spare":  {job{meter: window(5000, time.Second), limit: 5000, requests: 20_000, workers: 8}, 1024},
		"a limit of millions": {job{meter: bucket(2e6, time.Hour), limit: 2e6, cost: 1000, requests: 6000, workers: 8}, 64 << 10},
	} {
		t.Run(name, func(t *testing.T) {
			b, _, _ := c.run()
			f := b.facts.Compact()
			if b.Footprint() > c.most || f.Footprint() > 4<<10 {
				t.Errorf("it takes %d bytes, and its facts %d", b.Footprint(), f.Footprint())
			}
		})
	}
}

// scramble sets some of the numbers in v to absurd values.
func scramble(r *rand.Rand, v reflect.Value) {
	switch kind := v.Kind(); {
	case kind == reflect.Struct:
		for _, field := range v.Fields() {
			scramble(r, field)
		}
	case kind == reflect.Slice:
		for i := range v.Len() {
			scramble(r, v.Index(i))
		}
	case kind == reflect.Int64 && r.IntN(20) == 0:
		v.SetInt([]int64{0, -1, 1, 1<<63 - 1, -1 << 63, r.Int64(), -v.Int()}[r.IntN(7)])
	}
}

func TestAbsurdFactsStillLetARequestGo(t *testing.T) {
	b, took, _ := job{meter: bucket(20, time.Minute), limit: 20, requests: 60, workers: 4}.run()
	for seed := range uint64(300) {
		f := fact.Set{Budgets: []fact.Budget{b.Save(dawn.Add(took))}}
		f.Budgets[0].Facets = []facet.Values{{}}
		scramble(rand.New(rand.NewPCG(seed, 0)), reflect.ValueOf(&f).Elem())
		if f.Mend(); len(f.Budgets) == 0 {
			continue
		}
		s := script{T: t, Budget: Load(&f.Budgets[0], new(Clock)), limit: 20, now: dawn.Add(took)}
		s.Hold(&one, s.now)
		before := s.flying()
		s.answer(s.send(), 19, 3*time.Second, nil)
		if s.Hold(&one, s.now); s.flying() != before {
			t.Errorf("seed %d: %d in flight, want %d", seed, s.flying(), before)
		}
	}
}

// roomy returns one request's work on a budget with room to spare.
func roomy() func() {
	bucket := dialect.Bucket{Unit: dialect.Requests, Limit: 1e6, Remaining: 999_999, Reset: dialect.Moment{After: time.Hour, Grain: time.Second}}
	b, a := New(&bucket), Answer{Bucket: &bucket, Clock: new(Clock), Heard: dawn}
	var r Receipt
	return func() {
		a.Sent, a.Heard = a.Heard, a.Heard.Add(time.Microsecond)
		b.Hold(&one, a.Sent)
		b.Charge(&r, &one, a.Sent)
		b.Hear(&r, &a)
	}
}

func TestRequestWithRoomAllocatesNothing(t *testing.T) {
	request := roomy()
	job := func() {
		for range 20_000 {
			request()
		}
	}
	// The count is the whole process's, and the runtime allocates now and then.
	if got := min(testing.AllocsPerRun(1, job), testing.AllocsPerRun(1, job)); got != 0 {
		t.Errorf("%v allocations", got)
	}
}

func BenchmarkRequestWithRoom(b *testing.B) {
	for request := roomy(); b.Loop(); {
		request()
	}
}

// BenchmarkThrottledRequest reports the processor time for each request of a job that is held
// throughout, lining up included.
func BenchmarkThrottledRequest(b *testing.B) {
	const requests, target = 1000, 100 * time.Microsecond
	absent := func(time.Duration) time.Duration { return -1 }
	for _, c := range []struct {
		name   string
		meter  func() meter
		stored bool
	}{
		{"window", func() meter { return window(60, time.Minute) }, false},
		{"bucket", func() meter { return bucket(60, time.Minute) }, false},
		{"no reset", func() meter { return restated(window(60, time.Minute), absent) }, false},
		{"nodes", func() meter { return inTurn(bucket(60, time.Minute), bucket(60, time.Minute)) }, false},
		{"stored window", func() meter { return window(60, time.Minute) }, true},
		{"stored bucket", func() meter { return bucket(60, time.Minute) }, true},
	} {
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				job{meter: c.meter(), limit: 60, requests: requests, workers: 8, stored: c.stored}.run()
			}
			each := b.Elapsed() / time.Duration(b.N*requests)
			if b.ReportMetric(float64(each)/1e3, "µs/request"); each > target && !c.stored {
				b.Errorf("%v for each request, want under %v", each, target)
			}
		})
	}
}
