package trouble

import (
	"math"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/gate"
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

// A Controller holds the requests that share in one kind of trouble. The zero value has seen none,
// and is ready to use. A request's life is [Controller.Hold], [Controller.Send], [Controller.Settle]
// if it has an outcome, and [Controller.Leave].
type Controller struct {
	alarm    alarm
	luck     luck
	suspects suspects
	pause    *pause // nil while the host is open
	start    slowStart
	width    width
	pace     pace

	// symptom is the latest, and broken that of a page which held the host up on its own.
	symptom, broken Symptom
	// served counts the successes since the host was last down.
	served int
	down   bool
	run    run
	// reopened is when the last pause ended that was no matter of chance, and trigger the page that began it.
	reopened instant.Time
	trigger  digest.ID
	// burst is the longest run that no pace held, or 0 before the first of the outages.
	burst, outages int
	// doubted is the share that was thought to fail by chance, until a limit was guessed.
	doubted float64
	undo    undo
	// epoch counts the times that the controller has acted. An attempt from before tells nothing of that.
	epoch int

	flying, scouts int
	// active is when a request last left or was served, and trip a recent slow round trip.
	active instant.Time
	trip   time.Duration
}

// StartSlowly bounds the requests in flight until the host has shown that it takes more.
func (c *Controller) StartSlowly() {
	if c.served <= 1 && c.epoch == 0 && c.start.room == 0 {
		c.start.room = firstRoom
	}
}

// Calm reports whether the controller holds no request whatever.
func (c *Controller) Calm(now instant.Time) bool {
	return c.pause == nil && !c.limits(now) && (c.start.room == 0 || c.flying < int(c.start.room))
}

// limits reports whether a limit has been guessed.
func (c *Controller) limits(now instant.Time) bool { return c.width.holds(now) || c.pace.holds(now) }

// Served reports whether the host has served a request.
func (c *Controller) Served() bool { return c.served > 0 }

// A Standing is the same for requests that a controller holds alike.
type Standing uint8

const (
	inLine Standing = iota
	scouting
	yielding
	bypassing
)

// scouts reports whether a request goes while others are held.
func (s Standing) scouts() bool { return s == scouting || s == bypassing }

func (c *Controller) standing(r *Request, now instant.Time) Standing {
	switch p := c.pause; {
	case p != nil && !p.spread && r.Route != p.first.Route && !c.limits(now) && !c.suspects.has(r.Target):
		return bypassing // So far only one route has failed.
	case p != nil && p.probes == 0 && p.stated.Sub(p.first.Heard) <= placeholder:
		// It is about to be probed anyway.
	case r.Stranger:
		return scouting
	case p == nil || c.limits(now):
	case c.suspects.has(r.Target) && p.probes == 0:
	case c.suspects.has(r.Target):
		return yielding // As a probe it may fail for reasons of its own, so others go first.
	case p.pages == 1 && p.probes > 1 && p.stated == 0:
		return scouting // So far only one page has failed.
	}
	return inLine
}

// Hold judges a request, and changes nothing. Every hold is a precaution.
func (c *Controller) Hold(r *Request, now instant.Time) (gate.Hold, Standing) {
	h, standing := c.hold(now), c.standing(r, now)
	switch {
	case standing == bypassing && c.pause.stated == 0:
		h = gate.Hold{}
	case standing == yielding && c.pause.next.Add(time.Millisecond) > h.Wake:
		h = c.pause.hold(time.Millisecond, now)
	case standing.scouts() && (h.Cause == gate.Paused || h.Cause == gate.Spaced):
		// The answers that are on their way may tell as much at no risk.
		var wake instant.Time
		if c.scouts > 0 || c.pause != nil && c.flying > 0 {
			wake = c.active.Add(min(c.overdue(), time.Second))
		}
		h = gate.Precaution(gate.Contact, min(wake, h.Wake), now)
	}
	return h, standing
}

// hold judges a request that has no standing of its own.
func (c *Controller) hold(now instant.Time) gate.Hold {
	if p := c.pause; p != nil {
		h := p.hold(0, now)
		if h.Open() && c.flying > 0 {
			return gate.Precaution(gate.Paused, c.active.Add(c.overdue()), now)
		}
		return h
	}
	room, patience, next := c.start.room, doubling, instant.Time(0)
	cause := gate.Crowded
	if c.epoch == 0 {
		cause = gate.Starting
	}
	if c.start.cautious {
		patience = c.overdue()
	}
	if c.pace.holds(now) {
		// More than this would be in flight only if the host had stopped answering.
		room, patience, next = 2+2*c.trip.Seconds()*c.pace.level(), c.overdue(), c.pace.next
		if w := &c.pace.window; w.size > 0 {
			room = 1 + float64(w.sent)/2 // The first of a burst meets alone a window that is still shut.
		}
	}
	if c.width.holds(now) {
		room, patience, next = min(float64(1+c.run.served), c.width.level()), 4*c.overdue(), max(next, c.width.rest)
	}
	h := gate.Precaution(gate.Spaced, next, now)
	if room > 0 && float64(c.flying) >= math.Floor(room) {
		h = h.Or(gate.Precaution(cause, c.active.Add(patience), now))
	}
	return h
}

// hold keeps a request until a little after the next probe is due.
func (p *pause) hold(after time.Duration, now instant.Time) gate.Hold {
	h := gate.Precaution(gate.Paused, p.next.Add(after), now)
	if !h.Open() {
		h.Presumed = p.stated
	}
	return h
}

// overdue returns when to stop waiting for an answer.
func (c *Controller) overdue() time.Duration { return max(4*c.trip, time.Second) }

// Send enters a request that leaves now, whether or not it is held.
func (c *Controller) Send(r *Request, now instant.Time) Attempt {
	a := Attempt{Sent: now, Flying: c.flying + 1, epoch: c.epoch}
	if !c.Calm(now) {
		h := c.hold(now)
		if a.Scout = (h.Cause == gate.Paused || h.Cause == gate.Spaced) && c.standing(r, now).scouts(); a.Scout {
			c.scouts++
		} else if c.pause == nil {
			c.pace.take(r.Weight, now)
		}
		if c.start.room > 0 && h.Open() && float64(c.flying+1) > c.start.room {
			c.start.room *= 2 // Those in flight have had time to be refused.
		}
	}
	c.flying, c.active = c.flying+1, max(c.active, now)
	return a
}

// Unsend gives back the turn of an attempt that was never made. [Controller.Leave] must follow.
func (c *Controller) Unsend(a *Attempt) {
	if gap := c.pace.gap(a.Sent); gap > 0 && !a.Scout && a.epoch == c.epoch && c.pause == nil {
		c.pace.next, c.pace.n = c.pace.next.Add(-gap), max(c.pace.n-1, 0)
	}
}

// Leave ends the flight of an attempt.
func (c *Controller) Leave(a *Attempt) {
	if c.flying--; a.Scout {
		c.scouts--
	}
}

// Settle enters an answer. If that is a failure, it returns what to put it down to.
func (c *Controller) Settle(a *Answer) Cause {
	a.Flying = max(a.Flying, c.flying)
	if c.onTrial(a.Heard) && c.undo.fails(a) {
		c.alarm.usual, c.broken = 0, 0
	}
	if a.Symptom == 0 {
		c.serve(a)
		return Unproven
	}
	if p := c.pause; p != nil && a.Sent.Sub(p.next) > patience {
		c.pause = nil // Nobody has probed for so long that this is another matter.
	}
	c.symptom = a.Symptom
	own := c.own(a)
	troubled := !own && c.fail(a)
	switch {
	case c.down || c.pause != nil && c.pause.hopeless(a.Heard):
		return Down
	case c.served == 0:
		return Unproven
	case troubled:
		return Paused
	case c.luck.explains(a.Earlier+1) || !own && c.reopened != 0:
		return Chance
	case c.served < fewRequests:
		return Unproven
	}
	return Page
}

func (c *Controller) serve(a *Answer) {
	least, _ := c.symptom.traits()
	c.alarm.pass(least)
	if strikes := c.suspects.clear(a); max(strikes, a.Earlier-1) > 1 || strikes > 0 && c.broken == Broken {
		c.broken = 0 // What looked broken has passed.
	}
	c.start.pass()
	c.width.pass(a)
	c.active, c.trip = max(c.active, a.Heard), max(a.Heard.Sub(a.Sent), c.trip-c.trip/8)
	switch p := c.pause; {
	case p == nil && a.Sent.Sub(c.run.last) > c.pace.rest(a.Sent) && c.run.served > 0, c.run.began == 0:
		c.run = run{began: a.Sent} // Such a rest refills most limits.
	case p == nil:
	case p.probedBy(a):
		c.reopen(a)
	case a.Sent < p.first.Sent:
		p.held++
	default:
		if p.passed++; p.passed > 2*p.failed && c.chance(p, a.Heard) {
			c.reopen(a) // No probe is needed to show that it is open.
		}
	}
	if a.Earlier <= 2 {
		c.luck.add(a.Earlier)
	}
	c.served, c.down = c.served+1, false
	c.run.add(a, c.pace.holds(a.Sent))
}

// own reports whether a failure is its page's own, and so says nothing of the host.
func (c *Controller) own(a *Answer) bool {
	strikes, alone := c.suspects.accuse(a)
	if strikes > 1 && a.Page == c.trigger && c.run.served >= fewRequests {
		c.pace, c.burst, c.trigger = pace{}, 0, 0 // The verdict rested on a page that never passes.
	}
	if c.suspects.row > manyPages && strikes <= 1 || c.onTrial(a.Heard) {
		return false
	}
	if c.limits(a.Heard) || c.undo.holds(a.Heard) {
		return strikes >= 2*brokenStrikes // Under a limit, any request can be unlucky a few times.
	}
	if strikes >= brokenStrikes && c.burst == 0 || strikes > 0 && a.Symptom == Broken {
		c.broken = a.Symptom
	}
	if a.Symptom != Broken && c.suspects.row > 2 && !alone {
		return false
	}
	if c.pause != nil {
		return a.Symptom == c.broken && (strikes > 0 || a.Earlier > 0 && c.pause.pages < manyPages)
	}
	return alone || a.Symptom == c.broken && (strikes > 0 || a.Earlier > 0)
}

const (
	// brokenStrikes is how many strikes show that the host has broken pages.
	brokenStrikes = 3
	// manyPages are more than fail in a row for being broken.
	manyPages = 8
)

// fail enters a failure, and reports whether the host's trouble explains it.
func (c *Controller) fail(a *Answer) (troubled bool) {
	now, gap := a.Heard, min(c.pace.gap(a.Heard), 10*time.Second)
	least, probeShare := a.Symptom.traits()
	threshold := surprising
	if c.limits(now) {
		threshold = expected
	}
	switch p := c.pause; {
	case p != nil && a.Scout:
		p.pages++
		p.heed(a, 0)
	case p != nil:
		p.fail(a, probeShare, gap)
		if p.hopeless(now) && (a.Symptom != Refused || c.served == 0 && p.pages == 1) {
			c.giveUp(p)
		}
	case a.epoch < c.epoch && a.Wait <= time.Second:
		return c.limits(now) || c.start.room > 0
	case c.down, c.served == 0 && a.Symptom != Refused && a.Wait == 0:
		return false // Nothing says that our load has to do with it.
	case a.Symptom == Broken && c.served < 10:
		return false
	case !c.alarm.rings(least, threshold) && (a.Wait == 0 || c.alarm.usual >= someChance && a.Wait <= time.Second):
		c.run.failed++
		return false
	case c.width.holds(now) && a.Flying > 1 && a.Wait <= time.Second && c.width.cut(a, c.trip):
		c.epoch++
	default:
		if w := &c.width; w.holds(now) && w.strikes >= futileCuts {
			// If most were served meanwhile it is chance, and otherwise a rate.
			if w.abandon(); w.between > 3*w.strikes && c.doubted > 0 {
				c.speedUp(w.strikes/(w.strikes+w.between), now)
			}
		}
		c.open(a, gap)
	}
	return true
}

// open starts a pause.
func (c *Controller) open(a *Answer, gap time.Duration) {
	c.width.climb, c.pause = climb{}, newPause(a, gap)
	c.pause.first.epoch, c.epoch = c.epoch, c.epoch+1
}

// giveUp ends a pause that has not helped. If that was for want of a page or two, the host is not down.
func (c *Controller) giveUp(p *pause) {
	c.pause, c.epoch, c.start = nil, c.epoch+1, slowStart{}
	c.pace, c.burst, c.down = pace{}, 0, true
	if p.pages <= 2 {
		c.broken = p.first.Symptom
	}
}
