package trouble

import (
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/instant"
)

// A Symptom is a way in which an attempt goes wrong.
type Symptom uint8

// The symptoms.
const (
	Refused     Symptom = iota + 1 // the server says that it was too much
	Unavailable                    // a gateway's error, or any that comes late
	Broken                         // a prompt 500, which limiters seldom send and broken pages mostly do
	Dropped                        // no response
)

// traits returns the share of requests that any host may fail so without being in trouble, and the
// share of a pause that lies between its probes. One refusal is trouble, where it takes four failures.
// A refusal may also count against us, so its probes are fewer.
func (s Symptom) traits() (leastUsual, probeShare float64) {
	if s == Refused {
		return 0.0002, 1
	}
	return 0.05, 0.25
}

// A Target is where a request goes, in hashes. Either may be 0 if it is unknown.
type Target struct{ Page, Route digest.ID }

// A Request is what a controller needs to know in order to hold one.
type Request struct {
	Target
	// Stranger is set if it may have nothing to do with the trouble. Such requests go as scouts, one
	// at a time, where others would wait.
	Stranger bool
	// Weight, which is at least 1, makes it count as so many.
	Weight int64
}

// An Attempt is a request as it left.
type Attempt struct {
	Sent instant.Time
	// Flying is how many were in flight, itself included.
	Flying int
	// Scout is set if it went although others would have been held.
	Scout bool

	epoch int
}

// An Answer is what became of an attempt.
type Answer struct {
	Attempt
	Target
	Heard instant.Time
	// Symptom is 0 for a success.
	Symptom Symptom
	// Wait is what the host asked for, or 0, and Jitter is added to that.
	Wait, Jitter time.Duration
	// Explained is set if the host has stated the limit that it met, so that there is none to guess.
	Explained bool
	// Metered is set if the host reports budgets, and so is known to limit us.
	Metered bool
	// Crowded is set if it says that too many requests were in flight.
	Crowded bool
	// Earlier is how often the request had failed before.
	Earlier int
}

// A Cause says what a failure is put down to, which decides whether its request has used up a try.
type Cause uint8

// The causes.
const (
	Unproven Cause = iota // the host has hardly served us, so nothing is known
	Page                  // the request itself, since the host serves others
	Chance                // bad luck, on a host where another try usually passes
	Paused                // trouble that the controller is sitting out
	Down                  // trouble that has outlasted its patience
	Size                  // the request is larger than a whole budget, which is for the caller to find
)
