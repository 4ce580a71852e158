package mock

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"time"
)

// Drop closes the connection with no response, when it is the Status of a [Fault] or a
// [Dialect]. In memory, the request fails with [io.EOF]. A handler panics with
// [http.ErrAbortHandler], as net/http asks. An [http.Transport] hides such a drop on a
// connection that it has used before, by sending a GET again.
const Drop = -1

// Overload is the Status of a [Fault] that an LLM API words as its vendor would: as an error event
// in a stream that has begun with a 200, and otherwise as a 503 or a 529 with a body. Other APIs
// send a 503.
const Overload = -2

// A Fault fails requests for a reason other than a limit, as a gateway in front of the
// API would: they spend no budget, and get no budget headers and no body. The zero
// value fails every request with a 503, and each field narrows that.
//
//	Fault{From: time.Minute, Until: 70 * time.Second} // an outage
//	Fault{Share: 0.05, Status: 429}                   // one in twenty, at random
//	Fault{Count: 3, Status: Drop}                     // the next three
//	Fault{Match: isHealthCheck, Status: 500}          // a page that always fails
type Fault struct {
	// Status is that of the response, from 400 to 599, or [Drop] or [Overload]. The default is 503.
	Status int
	// RetryAfter is sent in Retry-After, rounded up to a second. By default there is none.
	RetryAfter time.Duration
	// From and Until bound the fault, on the mock's clock and from the moment that it
	// is added. By default it begins at once, and never ends.
	From, Until time.Duration
	// Share is the chance that a request fails, up to 1, seeded by [WithSeed]. The
	// default is 1.
	Share float64
	// Count ends the fault once it has failed so many requests. The default is no end.
	Count int
	// Match confines the fault to some requests. It must be safe for concurrent use, and
	// put back any of the body that it reads. By default all match.
	Match func(*http.Request) bool
}

// WithFault adds a fault as the mock is made. It may be given many times: the first
// fault that strikes a request decides how it fails. By default nothing fails.
func WithFault(f Fault) Option {
	return func(c *config) { c.faults = append(c.faults, f) }
}

// AddFault adds a fault mid-run. The error names the field that is not valid.
func (m *Mock) AddFault(f Fault) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.addFaultLocked(f, m.nowLocked()); err != nil {
		return fmt.Errorf("mock: %w", err)
	}
	return nil
}

// Failed returns how many requests the faults have failed. [Mock.Counts] has none of them.
func (m *Mock) Failed() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	total := 0
	for _, f := range m.faults {
		total += f.struck
	}
	return total
}

// A fault is a Fault at work in one mock. Mock.mu guards struck.
type fault struct {
	Fault
	added  time.Time
	struck int
}

func (m *Mock) addFaultLocked(f Fault, now time.Time) error {
	f.Status = cmp.Or(f.Status, http.StatusServiceUnavailable)
	if err := f.validate(); err != nil {
		return fmt.Errorf("fault: %w", err)
	}
	m.faults = append(m.faults, &fault{Fault: f, added: now})
	return nil
}

func (f Fault) validate() error {
	switch {
	case f.From < 0 || f.Until != 0 && f.Until <= f.From:
		return fmt.Errorf("it lasts From %v Until %v: want 0 <= From < Until, or no Until", f.From, f.Until)
	case !(f.Share >= 0) || f.Share > 1: // written so that NaN fails too
		return fmt.Errorf("its Share is %v, want 0 to 1", f.Share)
	case f.Count < 0:
		return fmt.Errorf("negative Count, %d", f.Count)
	case f.RetryAfter < 0:
		return fmt.Errorf("negative RetryAfter, %v", f.RetryAfter)
	case f.Status == Overload:
		return nil
	}
	return checkStatus("its", f.Status)
}

func checkStatus(whose string, status int) error {
	if status != Drop && (status < 400 || status > 599) {
		return fmt.Errorf("%s Status is %d, want 400 to 599, or Drop", whose, status)
	}
	return nil
}

// faultsFor returns the faults that match r. It runs the user's functions, so it does
// not hold the lock meanwhile.
func (m *Mock) faultsFor(r *http.Request) []*fault {
	m.mu.Lock()
	faults := slices.Clone(m.faults)
	m.mu.Unlock()
	return slices.DeleteFunc(faults, func(f *fault) bool { return f.Match != nil && !f.Match(r) })
}

// strikeLocked returns the first of faults that fails a request now, or nil.
func (m *Mock) strikeLocked(faults []*fault, now time.Time) *fault {
	for _, f := range faults {
		age := now.Sub(f.added)
		active := age >= f.From && (f.Until == 0 || age < f.Until) && (f.Count == 0 || f.struck < f.Count)
		if active && (f.Share == 0 || m.luck.Float64() < f.Share) {
			f.struck++
			return f
		}
	}
	return nil
}

func (f *fault) reply(api *API, v *verdict) reply {
	r := reply{status: f.Status, header: make(http.Header), final: true}
	r.setDate(v.now)
	if f.Status == Overload {
		r.status = http.StatusServiceUnavailable
		if api.vendor != nil {
			api.vendor.overload(&r, v.chat)
		}
	}
	if f.RetryAfter > 0 {
		r.set("Retry-After", secondsUp(f.RetryAfter))
	}
	return r
}
