package attempt

import (
	"math/rand/v2"
	"time"

	"github.com/cenkalti/backoff/v4"

	"github.com/politely-go/politely/internal/health"
)

// decide returns the retry of an attempt that failed, or nil if there is to be none. A refusal then
// says why.
func (c *Call) decide(res *result, s *schedule) *retry {
	if c.attempts == 1 {
		*s = newSchedule(c.loop.MaxRetries, !c.loop.Unpaced)
	}
	room, host := c.room(), c.host()
	wait, delay := s.next(res, c.attempts, room, host.patience())
	stop := c.obstacleTo(res)
	if stop == "" && (wait >= room || res.refusal.outlasts(room)) {
		stop = c.Bound(c.Context())
	}
	if res.refusal != nil {
		if stop != "" {
			res.refusal = res.refusal.Because(stop)
		}
		c.tell(Refused, res, time.Time{})
	}
	// Pacing spaces out the retries of what may be a limit, and those of a flaky host mostly
	// succeed, so both can go on credit.
	onCredit := res.verdict != health.Fault && !c.loop.Unpaced
	if stop != "" || res.symptom != 0 && !onCredit && !host.spend() {
		return nil
	}
	c.tell(Retrying, res, time.Now().Add(wait))
	r := c.keep(res)
	r.delay, r.onCredit = delay, onCredit
	return r
}

// confirm reports whether a retry whose turn has come may still go. A host that has had its time
// must not have a whole queue of them fall on it at once.
func (c *Call) confirm(r *retry) bool {
	return r == nil || !r.onCredit || r.dropped || c.host().borrow()
}

const (
	// usualWindow is the longest window that a limit is taken to have, unless it tells.
	usualWindow = time.Minute
	// patientRetries is how many retries it takes to outlast a window. Who asks for fewer wants
	// an answer soon.
	patientRetries = 3
	// shortShare makes the last wait but one 10 s, which outlasts the windows of fast limiters.
	shortShare = 6
	// chanceShare shortens the backoff on a host that fails at random, where waiting does not help.
	chanceShare = 5
	// lastAttempt is the time that a wait of our own choosing leaves for the attempt after it.
	lastAttempt = 5 * time.Second
	// maxJitter is enough to scatter a crowd. More would only slow a job with long windows.
	maxJitter = time.Second
)

// A schedule times the retries of one request.
//
// A retry waits for what the server asks, or else for an exponential backoff. That is soon over,
// which suits a stray refusal, but would spend every retry within one window of a limit. So the
// last retry waits for a whole window, since a refusal may itself count or renew a block.
type schedule struct {
	retries int
	paced   bool
	backoff backoff.BackOff
	total   time.Duration // of the waits so far
	// suspected counts the failures that may have been a limit's.
	suspected int
}

func newSchedule(retries int, paced bool) schedule {
	return schedule{retries: retries, paced: paced, backoff: backoff.NewExponentialBackOff(
		backoff.WithInitialInterval(time.Second),
		backoff.WithMultiplier(2),
		backoff.WithMaxInterval(usualWindow),
		backoff.WithRandomizationFactor(0), // Its jitter can shorten a wait; ours only adds.
		backoff.WithMaxElapsedTime(0),      // It would count the time spent in the queue.
	)}
}

// next returns how long the retry of res has to wait at least, and how long to sleep before it
// joins the queue. room is the time that the request has, and patience the time that its host has.
func (s *schedule) next(res *result, attempts int, room, patience time.Duration) (wait, sleep time.Duration) {
	step, e := s.backoff.NextBackOff(), res.refusal
	longest := room - min(room/2, lastAttempt)
	var wanted time.Duration
	paused := false
	switch {
	case e == nil && res.verdict == health.Chance:
		wait = max(step/chanceShare, res.asked)
	case e == nil:
		if wait = max(step, res.asked); res.verdict != health.Fault {
			wanted = min(s.outlast(attempts, res.asked, usualWindow, usualWindow), patience)
		}
	case e.Wait == 0 || e.Implied && attempts > 1 && e.Wait < step:
		least := e.LeastWait
		wait = max(step, least)
		// The backoff starts from the least wait, where there is one, instead of a second.
		wanted = max(least*(step/time.Second), s.outlast(attempts, e.Wait, max(e.Period, usualWindow), e.window(room)))
	default:
		if wait, paused = e.Wait, s.paced; e.Implied && !paused {
			wait += time.Second // The reset may be rounded down.
		}
		wanted = s.outlast(attempts, wait, 0, e.window(room))
	}
	if wanted = min(wanted, longest); wanted > wait {
		wait, paused = wanted, false
	}
	s.total += wait
	if res.verdict >= health.Unclear {
		s.suspected++
	}
	if s.paced && res.verdict == health.Limit && s.suspected == patientRetries {
		// Pacing rests the whole host for it, and it has to be in the queue to go first when that is over.
		return wait, min(wait, max(step, res.asked))
	}
	if paused {
		// The whole budget is paused for the jitter as well. Joining the queue before that
		// is over puts the retry ahead of newer requests.
		return wait, wait
	}
	return wait, wait + jitter(wait, room)
}

// outlast returns the wait that makes the retries outlast a window, or 0 if none is called for yet.
// asked is the server's wait, if any. The window is likely to be one length, and at worst another.
func (s *schedule) outlast(attempts int, asked, likely, worst time.Duration) time.Duration {
	switch left := s.retries - attempts; {
	case s.retries < patientRetries:
	case left == 1 && asked == 0:
		return likely / shortShare
	case left == 0 && (asked == 0 || s.total+asked < worst):
		return worst
	}
	return 0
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
func jitter(wait, room time.Duration) time.Duration {
	most := min(wait/10, maxJitter)
	if spare := room - wait; spare > 0 {
		most = min(most, spare/2)
	}
	if most <= 0 {
		return 0
	}
	return 1 + rand.N(most)
}
