// Package worlds judges a client on servers and jobs that nobody picked by hand.
//
// A world is a server and a job, drawn by a seed from a family of its kind. It runs
// against the mock in virtual time, and is scored against an all-knowing client: a
// plain one, whose requests the same server holds until they fit. In place of a
// job there may be an app, which is scored by the harm done to it beside a plain
// client. Each family has a floor that politely must reach with no options.
package worlds

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/politely-go/politely/mock"
)

// A Family is a kind of world.
type Family struct {
	// Name is one word.
	Name string
	// About says what sets its worlds apart from ordinary ones.
	About string
	// Floor is what politely must reach on 60 worlds or more. It allows no loss.
	Floor Figures

	traits []trait
}

// A trait changes an ordinary world. Those that set its size come first.
type trait func(*World, dice)

// Families returns every family, the plainest first.
func Families() []Family {
	floor := func(refusals, pace, nineInTen float64) Figures {
		return Figures{Refusals: refusals, Pace: pace, NineInTen: nineInTen}
	}
	return []Family{
		{"ordinary", "Budget headers; 10 to 300 in 30 s to 15 minutes", floor(0.02, 99.4, 99), nil},
		{"bursts", "The same, with the job in bursts", floor(0.02, 99.4, 99), []trait{bursts}},
		{"short", "The whole job is 0.9 to 3.5 limits", floor(0.02, 93, 82), []trait{short}},
		{"fast", "Short windows: 5 to 100 in 1 to 10 s", floor(0.02, 96, 90), []trait{fast}},
		{"slow", "Answers take 2 to 12 s, with a long tail", floor(0.1, 95.5, 86), []trait{slow}},
		{"vague", "The reset is absent or constant", floor(0.1, 98, 96), []trait{vague}},
		{"nodes", "Two or three nodes, each with its own counter", floor(0.1, 96, 90), []trait{nodes}},
		{"layered", "A second limit of 10 or 20 a second, often hidden", floor(0.6, 98, 96), []trait{layered}},
		{"changing", "The limit becomes 0.3 to 4 times itself; headers or none", floor(1.2, 92, 80), []trait{silentOrNot, changing}},
		{"silent", "No budget headers; Retry-After may mislead", floor(1.2, 96, 89), []trait{withinMinute, silent}},
		{"silent-fast", "No headers, and short windows", floor(1.2, 92, 78), []trait{fast, silent}},
		{"hidden", "A refusal is a bare 503, or a dropped connection", floor(4.5, 95, 88), []trait{fastOrNot, hidden}},
		{"punishing", "No headers; refusals count, or earn a block", floor(1.6, 75, 35), []trait{fastOrNot, silent, punishing}},
		{"capped", "Only an unreported cap of 2 to 25 in flight", floor(1.2, 88, 72), []trait{capped}},
		{"divided", "Budgets by endpoint, ID or field, or one for many", floor(0.1, 99, 98), []trait{divided}},
		{"divided-silent", "The same, with only Retry-After", floor(1.5, 92, 80), []trait{divided, onlyRetryAfter}},
		{"nested", "Two facets divide at once, or budgets lie inside a wider one", floor(0.5, 97, 96), []trait{nested}},
		{"tokens", "An LLM's 30,000 to 200,000 tokens a minute, under any tariff", floor(1, 95, 90), []trait{tokens}},
		{"flaky", "No limit; 1 to 20% fail at random, as pages or in an outage", floor(0, 86, 62), []trait{unlimited, flaky}},
		{"service", "An app whose calls have deadlines, through brief trouble", Figures{App: true, Harm: 0.3, WorstHarm: 10}, []trait{service}},
	}
}

// Named returns the family of that name.
func Named(name string) (Family, error) {
	var names []string
	for _, f := range Families() {
		if f.Name == name {
			return f, nil
		}
		names = append(names, f.Name)
	}
	return Family{}, fmt.Errorf("unknown family %q: want one of %q", name, names)
}

// Draw returns the family's world for a seed, which is always the same.
func (f Family) Draw(seed uint64) World {
	name := fnv.New64a()
	name.Write([]byte(f.Name))
	d := dice{rand.New(rand.NewPCG(seed, name.Sum64()))}

	w := ordinary(d)
	w.Family, w.Seed = f.Name, seed
	for _, apply := range f.traits {
		apply(&w, d)
	}
	if len(w.Rules) > 0 && !w.isCapped() {
		w.finish(d)
	}
	return w
}

// The least number of requests in a job, and in one that has much to learn.
const (
	shortJob = 1000
	longJob  = 3000
)

var algorithms = []mock.Algorithm{
	mock.FixedWindow, mock.ClockWindow, mock.TokenBucket, mock.TokenBucketNext, mock.SlidingLog, mock.SlidingCounter,
}

func ordinary(d dice) World {
	w := World{
		Rules: []mock.Rule{{
			N:   d.limit(10, 300),
			Per: d.window(30*time.Second, 15*time.Minute),
		}},
		Dialect: mock.Dialect{
			Headers:      pick(d, mock.XRateLimit, mock.XRateLimitEpoch),
			Reset:        pick(d, mock.ResetUp, mock.ResetUp, mock.ResetDown, mock.ResetDown, mock.ResetExact),
			NoRetryAfter: d.oneIn(2),
		},
		Nodes:    1,
		Requests: shortJob,
		Workers:  pick(d, 1, 2, 4, 8, 16, 32, d.between(1, 32)),
		start:    d.duration(0, 24*time.Hour),
		traffic:  oneRoute(d),
	}
	typical := d.duration(30*time.Millisecond, 120*time.Millisecond).Round(2 * time.Millisecond)
	w.LeastTrip, w.MostTrip = typical/2, typical*3/2
	if d.oneIn(5) {
		w.LeastTrip, w.MostTrip = 15*time.Millisecond, 180*time.Millisecond
	}
	if d.oneIn(2) {
		most := pick(d, time.Second, 5*time.Second, 2*time.Minute)
		w.skew = d.duration(-most, most).Round(time.Millisecond)
	}
	if d.oneIn(3) {
		w.spent = d.share(0.1, 0.9)
	}
	return w
}

// finish draws what depends on the size of a limit on the rate.
func (w *World) finish(d dice) {
	rule := &w.Rules[0]
	if i := d.IntN(len(algorithms) + 1); i < len(algorithms) {
		rule.Algorithm = algorithms[i]
	} else {
		refillInLumps(rule, d)
	}
	for _, part := range w.Parts {
		rule.Lump = min(rule.Lump, part.N) // A greater one would stretch that budget's window.
	}
	if w.change.n > 0 {
		rule.Lump = min(rule.Lump, w.change.n)
	}
	if rule.Algorithm == mock.SlidingCounter {
		rule.Rounding = pick(d, mock.RoundNearest, mock.RoundDown, mock.RoundUp)
	}
	for i := range w.Rules {
		w.Rules[i].Algorithm = cmp.Or(w.Rules[i].Algorithm, rule.Algorithm)
	}

	// The server is older than the job, but not so old that what was spent is back.
	w.age = d.duration(0, rule.Per)
	if w.spent > 0 {
		w.age = time.Duration(float64(w.age) * w.spent / 2)
	}

	const windows = 10
	w.Requests = max(w.Requests, windows*w.Nodes*w.perWindow())
	if w.length > 0 {
		w.Requests = int(w.length * float64(rule.N))
	}
	if w.inBatches {
		w.batches = batches(d, w.Requests, *rule)
	}
}

// perWindow returns how many requests one node takes in a window, over all its budgets.
func (w *World) perWindow() int {
	if len(w.Parts) == 0 {
		return w.Rules[0].N
	}
	total := 0
	for _, p := range w.Parts {
		total += p.N
	}
	return total
}

func refillInLumps(rule *mock.Rule, d dice) {
	rule.Algorithm = pick(d, mock.TokenBucketNext, mock.TokenBucketNext, mock.TokenBucket)
	steps := slices.DeleteFunc([]int{2, 3, 4, 5, 6, 10}, func(n int) bool { return rule.N%n != 0 || rule.N == n })
	if len(steps) == 0 {
		steps = []int{2} // the lumps then come at odd times
	}
	rule.Lump = rule.N / pick(d, steps...)
}

func batches(d dice, requests int, rule mock.Rule) []batch {
	var all []batch
	for requests > 0 {
		n := min(int(d.share(0.4, 1.5)*float64(rule.N)), requests)
		all = append(all, batch{requests: n, rest: d.duration(rule.Per/5, 2*rule.Per)})
		requests -= n
	}
	all[len(all)-1].rest = 0
	return all
}

func bursts(w *World, _ dice) { w.inBatches = true }

func fast(w *World, d dice) {
	w.Rules[0].N, w.Rules[0].Per = d.limit(5, 100), d.window(time.Second, 10*time.Second)
}

func withinMinute(w *World, d dice) { w.Rules[0].Per = d.window(30*time.Second, time.Minute) }

func fastOrNot(w *World, d dice) { pick(d, fast, withinMinute)(w, d) }

func slow(w *World, d dice) {
	w.service = d.duration(2*time.Second, 12*time.Second).Round(100 * time.Millisecond)
	w.Workers = pick(d, 4, 8, 16, 32, 64, 128, d.between(1, 128))
}

func vague(w *World, d dice) { w.Dialect.Reset = pick(d, mock.ResetAbsent, mock.ResetConstant) }

func nodes(w *World, d dice) { w.Nodes = pick(d, 2, 3) }

func layered(w *World, d dice) {
	w.Requests = longJob
	w.Rules = append(w.Rules, mock.Rule{
		Name:      "second",
		Algorithm: pick(d, mock.FixedWindow, mock.ClockWindow, mock.TokenBucket, mock.SlidingLog),
		N:         pick(d, 10, 20),
		Per:       time.Second,
		Hidden:    d.oneIn(2),
	})
}

func onlyRetryAfter(w *World, _ dice) {
	w.Requests = longJob
	w.Dialect = mock.Dialect{Headers: mock.RetryAfterOnly, Wait: mock.WaitExact}
}

func silent(w *World, d dice) {
	w.Requests = longJob
	w.Dialect = pick(d,
		mock.Dialect{Headers: mock.RetryAfterOnly, Wait: mock.WaitExact},
		mock.Dialect{Headers: mock.RetryAfterOnly, Wait: mock.WaitWindow},
		mock.Dialect{Headers: mock.RetryAfterOnly, Wait: mock.WaitOne},
		mock.Dialect{Headers: mock.Bare},
	)
}

func punishing(w *World, d dice) {
	rule := &w.Rules[0]
	rule.Block = pick(d, 0, 10*time.Second, time.Minute)
	rule.CountRefused = rule.Block == 0
}

func short(w *World, d dice) { w.length = d.share(0.9, 3.5) }

func silentOrNot(w *World, d dice) {
	withinMinute(w, d) // so that the job has many windows on each side of a change
	if d.oneIn(2) {
		silent(w, d)
	}
}

func changing(w *World, d dice) {
	factor := d.scale(0.3, 4)
	w.change = change{after: d.duration(2*time.Minute, 6*time.Minute).Round(time.Second), n: int(factor * float64(w.Rules[0].N))}
	w.Requests = longJob
}

func hidden(w *World, d dice) {
	w.Requests, w.traffic = longJob, pick(d, reads()...)
	w.Dialect = mock.Dialect{Headers: mock.Mute, Status: pick(d, http.StatusServiceUnavailable, mock.Drop)}
}

func capped(w *World, d dice) {
	n := d.figure(2, 25, 2, 3, 4, 5, 8, 10, 15, 20, 25)
	w.Rules, w.spent = []mock.Rule{{Algorithm: mock.Concurrency, N: n}}, 0
	w.Dialect = pick(d, mock.Dialect{Headers: mock.Bare}, mock.Dialect{Headers: mock.RetryAfterOnly, Wait: mock.WaitOne})
	w.Requests, w.Workers = d.between(shortJob, longJob), d.between(2*n, 8*n)
	w.service = time.Duration(d.scale(0.1, 3) * float64(time.Second)).Round(10 * time.Millisecond)
}

func (w *World) isCapped() bool { return len(w.Rules) > 0 && w.Rules[0].Algorithm == mock.Concurrency }

func unlimited(w *World, _ dice) { w.Rules, w.Dialect, w.spent = nil, mock.Dialect{}, 0 }
