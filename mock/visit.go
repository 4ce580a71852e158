package mock

import (
	"context"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"
)

// A visit is one request's way through the mock: arrive, decide, leave.
type visit struct {
	caller   caller
	node     int
	draws    []draw
	faults   []*fault      // those that match it
	fault    *fault        // the one that failed it, or nil
	surveys  bool          // it asks the API's limits endpoint
	decided  chan struct{} // for a held request, closed once verdict is set
	admitted time.Time     // when it was accepted
	verdict  verdict
}

// A draw is what a request needs under one rule.
type draw struct {
	rule   *rule
	cost   int // on arrival
	owed   int // once its answer is done; less than 0 for a refund
	part   string
	budget *budget // nil where the rule is unlimited
}

// A verdict is all that an API needs to word its response.
type verdict struct {
	now        time.Time
	service    time.Duration // from now until the answer is sent
	serial     int           // counts requests from 1
	readings   []reading     // of the reported budgets that the request drew on, after it did
	survey     []reading     // of all the caller's budgets, for the limits endpoint
	refusedBy  *reading      // of the budgets it did not fit, the last to have room; or nil
	retryAfter time.Duration
	chat       *chat // nil unless it is a call to an LLM
}

// arrive takes a request as far as its reply, latency included. Unless it fails,
// which it does only when the request's context ends, the caller must call leave
// once the request is answered.
func (m *Mock) arrive(r *http.Request) (*visit, reply, error) {
	ctx := r.Context()
	if err := ctx.Err(); err != nil {
		return nil, reply{}, err
	}
	class, err := m.classify(r)
	if err != nil {
		return nil, badRequest(err), nil
	}
	v, err := m.newVisit(r, class)
	if err != nil {
		return nil, badRequest(err), nil
	}

	before, after := m.latency(v)
	if err := sleep(ctx, before); err != nil {
		return nil, reply{}, err
	}
	if err := m.admit(ctx, v); err != nil {
		return nil, reply{}, err
	}
	if err := m.work(ctx, v, after); err != nil {
		m.leave(v)
		return nil, reply{}, err
	}
	if v.fault != nil {
		return v, v.fault.reply(&m.api, &v.verdict), nil
	}
	return v, m.api.reply(&v.verdict), nil
}

// work waits until v's headers have reached the client, which takes travel from the server.
func (m *Mock) work(ctx context.Context, v *visit, travel time.Duration) error {
	c := v.verdict.chat
	if c == nil || c.streamed || !v.accepted() {
		return sleep(ctx, v.verdict.service+travel)
	}
	v.verdict.service += c.writing
	if err := sleep(ctx, v.verdict.service); err != nil {
		return err
	}
	m.finish(v)
	return sleep(ctx, travel)
}

func (v *visit) accepted() bool { return v != nil && v.fault == nil && v.verdict.refusedBy == nil }

// newVisit runs the user's functions, so it must not hold the lock.
func (m *Mock) newVisit(r *http.Request, class string) (_ *visit, err error) {
	v := &visit{caller: m.identify(r), faults: m.faultsFor(r)}
	v.surveys = r.Method == http.MethodGet && m.api.limitsPath != "" && r.URL.Path == m.api.limitsPath
	if m.api.vendor != nil {
		if v.verdict.chat, err = m.api.vendor.read(r, m.config.seed); err != nil {
			return nil, err
		}
	}
	v.draws = make([]draw, 0, len(m.rules))
	for _, rule := range m.rules {
		if rule.appliesTo(&v.caller, class) {
			v.draws = append(v.draws, m.newDraw(rule, r, v.verdict.chat))
		}
	}
	return v, nil
}

func (m *Mock) newDraw(rule *rule, r *http.Request, c *chat) draw {
	if rule.price == nil {
		return draw{rule: rule, cost: rule.cost(r), part: rule.part(r)}
	}
	first, total := rule.price(c)
	first = max(first, 1) // or a spent budget would refuse nothing
	if m.config.hold {
		first = max(first, total) // the all-knowing client keeps to the limit, and runs up no debt
	}
	return draw{rule: rule, cost: first, owed: total - first, part: c.model}
}

// latency picks how long the request takes before it is counted, and after.
func (m *Mock) latency(v *visit) (before, after time.Duration) {
	c := &m.config
	if c.maxLatency == 0 {
		return 0, 0
	}
	m.mu.Lock()
	length, split := m.random.Float64(), m.random.Float64()
	m.mu.Unlock()

	// No client can give a slot back before the response has come, so the
	// all-knowing one must not either.
	if c.hold && slices.ContainsFunc(v.draws, func(d draw) bool { return d.rule.Algorithm == Concurrency }) {
		split = 0
	}
	total := c.minLatency + time.Duration(length*float64(c.maxLatency-c.minLatency))
	before = time.Duration(split * float64(total))
	return before, total - before
}

// admit gives v its verdict.
func (m *Mock) admit(ctx context.Context, v *visit) error {
	m.mu.Lock()
	now := m.nowLocked()
	if v.fault = m.strikeLocked(v.faults, now); v.fault != nil {
		v.verdict.now = now
		m.mu.Unlock()
		return nil
	}
	m.sweepLocked(now)
	v.node, m.nextNode = m.nextNode, (m.nextNode+1)%m.config.nodes
	m.bindLocked(v, now)
	if !m.config.hold {
		m.decideLocked(v, now)
		m.mu.Unlock()
		return nil
	}
	m.holdLocked(v)
	m.mu.Unlock()
	return m.await(ctx, v)
}

// bindLocked finds the budgets that v draws on.
func (m *Mock) bindLocked(v *visit, now time.Time) {
	for i, d := range v.draws {
		v.draws[i].budget = m.budgetLocked(d.rule, v, d.part, now)
	}
}

// decideLocked accepts or refuses v, whose budgets have been advanced to now.
func (m *Mock) decideLocked(v *visit, now time.Time) {
	v.draws = slices.DeleteFunc(v.draws, func(d draw) bool { return d.budget == nil })
	refused := slices.ContainsFunc(v.draws, func(d draw) bool { return d.budget.wait(d.cost) > 0 })
	if refused {
		m.counts.Refused++
	} else {
		m.counts.Accepted++
		m.inFlight++
		v.admitted = now
		m.counts.PeakInFlight = max(m.counts.PeakInFlight, m.inFlight)
		v.verdict.service = m.serviceTimeLocked()
	}

	verdict := &v.verdict
	verdict.now = now
	verdict.serial = m.counts.Accepted + m.counts.Refused
	verdict.readings = make([]reading, 0, len(v.draws))
	for _, d := range v.draws {
		b := d.budget
		lacking := refused && b.wait(d.cost) > 0
		switch {
		case !refused:
			b.take(d.cost)
		case d.rule.CountRefused:
			// A refusal that costs too much to ever fit is charged a whole budget.
			cost := min(d.cost, b.size.capacity)
			b.take(cost)
			b.release(now, now, cost)
		}
		if lacking {
			b.block()
		}
		reading := verdict.report(b.read(d.cost))
		// Measured after the charge, which may have made the wait longer.
		if lacking && b.wait(d.cost) > verdict.retryAfter {
			verdict.refusedBy, verdict.retryAfter = reading, b.wait(d.cost)
		}
	}
	if v.surveys {
		verdict.survey = m.surveyLocked(v, now)
	}
}

// report adds b to the readings unless it is hidden, and returns where it is kept.
func (v *verdict) report(b reading) *reading {
	if b.rule.Hidden {
		return new(b)
	}
	v.readings = append(v.readings, b)
	return &v.readings[len(v.readings)-1]
}

// serviceTimeLocked picks how long the answer to an accepted request takes.
func (m *Mock) serviceTimeLocked() time.Duration {
	if m.config.service == 0 {
		return 0
	}
	return time.Duration(float64(m.config.service) * longTail(m.serviceTimes))
}

// longTail returns a factor whose median is 1. It is log-normal, as the times and lengths of
// answers tend to be, with one in a hundred beyond 4.
func longTail(random *rand.Rand) float64 {
	const spread = 0.6
	return math.Exp(spread * random.NormFloat64())
}

func (m *Mock) surveyLocked(v *visit, now time.Time) []reading {
	readings := make([]reading, 0, len(m.rules))
	for _, r := range m.rules {
		if b := m.budgetLocked(r, v, "", now); b != nil && !r.Hidden {
			readings = append(readings, b.read(0))
		}
	}
	return readings
}

// leave ends a visit, and frees its slots. It does nothing if v is nil.
func (m *Mock) leave(v *visit) {
	if !v.accepted() {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.inFlight--
	now := m.nowLocked()
	freed := m.settleLocked(v, now)
	for _, d := range v.draws {
		d.budget.release(v.admitted, now, d.cost)
		freed = freed || d.rule.Algorithm == Concurrency
	}
	if freed {
		m.dispatchLocked()
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return nil
	}
	if ctx.Done() == nil {
		time.Sleep(d) // allocates nothing, which long simulations notice
		return nil
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
