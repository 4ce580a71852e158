package trouble

import (
	"math"
	"time"
)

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
	case c.unlucky(a, own):
		return Chance
	case c.served < fewRequests:
		return Unproven
	}
	return Page
}

// unlucky reports whether chance explains that a request has failed so often.
func (c *Controller) unlucky(a *Answer, own bool) bool {
	var usual float64 // The alarm follows a change sooner than luck does, but counts broken pages too.
	if a.Symptom != Broken && a.Symptom != c.broken {
		usual = c.alarm.usual
	}
	return !own && c.reopened != 0 || math.Pow(max(c.luck.share(), usual), float64(a.Earlier+1)) > remote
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
	if strikes >= brokenStrikes && c.burst == 0 && !c.undo.refuted || strikes > 0 && a.Symptom == Broken {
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
