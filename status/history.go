package status

import (
	"slices"
	"sync"
	"time"
	"weak"

	"github.com/politely-go/politely"
)

// The history covers five minutes.
const (
	samplePeriod = 2 * time.Second
	maxSamples   = 150
)

// A sample is one period, summed over all origins.
type sample struct {
	attempts, refused, waiting int64
}

// A history has the last samples of some transports.
type history struct {
	transports []*politely.Transport

	mu      sync.Mutex
	totals  sample // at the end of the last period
	samples []sample
}

// record returns a history that grows for as long as it is reachable. Sampling only when asked
// would leave the chart empty for whoever comes to see what went wrong.
func record(transports []*politely.Transport) *history {
	h := &history{transports: transports}
	h.totals = h.read()
	sampleLater(weak.Make(h))
	return h
}

func sampleLater(p weak.Pointer[history]) {
	time.AfterFunc(samplePeriod, func() {
		if h := p.Value(); h != nil {
			h.add(h.read())
			sampleLater(p)
		}
	})
}

func (h *history) read() (totals sample) {
	for _, t := range h.transports {
		if t == nil {
			continue
		}
		for _, s := range t.Stats() {
			totals.attempts += s.Attempts
			totals.refused += s.Refused
			totals.waiting += int64(s.Waiting)
		}
	}
	return totals
}

func (h *history) add(totals sample) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.samples) == maxSamples {
		h.samples = slices.Delete(h.samples, 0, 1)
	}
	h.samples = append(h.samples, sample{totals.attempts - h.totals.attempts, totals.refused - h.totals.refused, totals.waiting})
	h.totals = totals
}

// recent returns the samples, the oldest first.
func (h *history) recent() []sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.samples)
}
