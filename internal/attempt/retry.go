package attempt

import (
	"math/rand/v2"
	"time"

	"github.com/politely-go/politely/internal/trouble"
)

// decide returns the retry of an attempt that failed, or nil if there is to be none. A refusal then
// says why.
func (c *Call) decide(res *result, s *schedule) *retry {
	room := c.room()
	excused := c.count(res, s)
	wait, delay := c.time(res, s, excused, room)
	stop := c.obstacleTo(res, s.used > c.loop.MaxRetries)
	if stop == "" && (wait >= room || res.refusal.outlasts(room)) {
		stop = c.Bound(c.Context())
	}
	if res.refusal != nil {
		if stop != "" {
			res.refusal = res.refusal.Because(stop)
		}
		c.tell(Refused, res, time.Time{})
	}
	// The retry budget is for a host that may be down. One that has been serving gets a pause if it is.
	// It also bounds what is spent on pages that are broken.
	broken := res.cause == trouble.Page && (res.symptom == trouble.Broken || c.attempts > 1)
	onCredit := res.symptom != 0 && res.cause != trouble.Unproven && res.cause != trouble.Down && !broken
	if res.cause == trouble.Down && res.symptom != 0 {
		c.Budgets.History.Foreclose()
	}
	if stop != "" || res.symptom != 0 && !onCredit && !c.Budgets.History.Spend() {
		return nil
	}
	c.tell(Retrying, res, time.Now().Add(wait))
	r := c.keep(res)
	r.delay, r.onCredit = delay, onCredit
	return r
}

// confirm reports whether a retry whose turn has come may still go. A host that has turned out to be
// down must not have a whole queue of them fall on it at once.
func (c *Call) confirm(r *retry) bool {
	return r == nil || !r.onCredit || r.dropped || !c.Budgets.History.Down() || c.Budgets.History.Spend()
}

const (
	// usualWindow is the longest window that a limit is taken to have, unless it tells, and shortWindow
	// that of a fast limiter.
	usualWindow, shortWindow = time.Minute, 10 * time.Second
	// patientRetries is how many retries it takes to outlast a window. Who asks for fewer wants
	// an answer soon.
	patientRetries = 3
	// soon is the first backoff where waiting is not likely to help. Otherwise it is a second.
	soon = 10 * time.Millisecond
	// lastAttempt is the time that a wait of our own choosing leaves for the attempt after it.
	lastAttempt = 5 * time.Second
	// maxJitter is enough to scatter a crowd. More would only slow a job with long windows.
	maxJitter = time.Second
)

// A schedule is the retries of one request so far.
type schedule struct {
	// used counts the failures that are held against it.
	used int
	// waited is the total of their waits.
	waited time.Duration
}

// count enters a failure, and reports whether it is excused: the host's trouble or chance explains it,
// and the user has set no number of retries.
func (c *Call) count(res *result, s *schedule) (excused bool) {
	switch {
	case c.loop.FixedRetries:
	case res.cause == trouble.Chance, res.cause == trouble.Paused && !c.Paced.Hurry:
		return true
	case res.cause == trouble.Down && res.refusal != nil && res.refusal.window(c.room()) > usualWindow:
		s.used = max(s.used, min(c.attempts, c.loop.MaxRetries)-1) // One try is left for that window.
	case res.cause == trouble.Down:
		s.used = c.attempts - 1
	}
	s.used++
	return false
}

// time returns how long the retry of res has to wait at least, and how long before it claims a turn.
//
// A retry waits for what the server asks, or else for an exponential backoff. That is soon over, which
// suits a stray refusal, but would spend every retry within one window of a limit. So where there may
// be a limit, the last retry waits for a whole window, since a refusal may itself count or renew a block.
func (c *Call) time(res *result, s *schedule, excused bool, room time.Duration) (wait, delay time.Duration) {
	e, asked, step := res.refusal, res.asked, backoff(time.Second, s.used)
	switch {
	case excused && res.cause == trouble.Paused:
		step = soon // The pause times it.
	case res.cause == trouble.Chance, res.cause == trouble.Page && (res.symptom == trouble.Broken || c.attempts == 1):
		step = backoff(soon, c.attempts)
	}
	likely, worst := usualWindow, usualWindow
	if e != nil {
		asked, likely, worst = e.Wait, max(e.Period, usualWindow), e.window(room)
		if e.Implied && c.loop.Unpaced {
			asked += time.Second // The reset may be rounded down.
		} else if e.Implied && c.attempts > 1 && asked < step {
			asked = 0
		}
	}
	if wait = max(step, asked); e != nil && asked > 0 {
		wait = asked
	} else if e != nil {
		wait = max(wait, e.LeastWait, min(e.LeastWait*(step/time.Second), room-min(room/2, lastAttempt)))
	}

	var outlasting time.Duration
	switch left := c.loop.MaxRetries - s.used; {
	case excused || c.loop.MaxRetries < patientRetries || e == nil && res.cause != trouble.Paused:
	case left == 1 && asked == 0:
		outlasting = likely / (usualWindow / shortWindow)
	case left == 0 && (asked == 0 || s.waited+asked < worst):
		outlasting = worst
	}
	wait = max(wait, min(outlasting, room-min(room/2, lastAttempt)))
	if !excused {
		s.waited += wait
	}
	if wait == asked && e != nil && !c.loop.Unpaced || excused && res.cause == trouble.Paused {
		// The whole budget is paused for the jitter as well. Joining the queue before that
		// is over puts the retry ahead of newer requests.
		return wait, wait
	}
	return wait, wait + c.jitter(wait, room)
}

// backoff returns the nth of the waits that double from first, up to a window.
func backoff(first time.Duration, n int) time.Duration {
	const doublings = 16 // enough for any first
	return min(first<<min(max(n-1, 0), doublings), usualWindow)
}

// window returns the longest window within room that the refusal may be due to.
func (e *LimitError) window(room time.Duration) time.Duration {
	longest := usualWindow
	consider := func(window time.Duration) {
		if window < room {
			longest = max(longest, window)
		}
	}
	consider(max(e.Period, e.Window))
	for _, b := range e.Stated.Buckets {
		if b.Remaining > 0 {
			continue
		}
		consider(b.Window)
		consider(e.UntilReset(b))
	}
	return longest
}

// outlasts reports whether e, which may be nil, names a long window but no wait, and room is too
// short for that window. Retries would then be blind tries, such as at a day's quota.
func (e *LimitError) outlasts(room time.Duration) bool {
	return e != nil && e.Wait == 0 && e.Period > max(room, usualWindow)
}

// jitter returns a random addition to a wait: up to a tenth, and never so much that the
// request would run out of room by it.
func (c *Call) jitter(wait, room time.Duration) time.Duration {
	most := min(wait/10, maxJitter)
	if spare := room - wait; spare > 0 {
		most = min(most, spare/2)
	}
	switch {
	case most <= 0:
		return 0
	case c.Dice != nil:
		return 1 + time.Duration(c.Dice.Int64N(int64(most)))
	}
	return 1 + rand.N(most)
}
