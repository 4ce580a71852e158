package trouble

import "github.com/politely-go/politely/internal/instant"

// reopen ends the pause, since a request was served. It is the one place that says what the trouble was.
func (c *Controller) reopen(served *Answer) {
	p, r, now := c.pause, c.run, served.Heard
	c.pause, c.epoch = nil, c.epoch+1
	switch took := p.first.Sent.Sub(r.began); {
	case served.Scout:
		// One page: the host was never closed to others, so the run goes on.
		if p.probes > 0 {
			c.broken = p.first.Symptom
		}
		if p.pages > 1 || p.first.Symptom == Refused {
			c.start = slowStart{room: 1}
		}
		return
	case c.chance(p, now):
		// Chance: its neighbours passed.
		share := float64(r.failed+p.failed) / float64(r.served+r.failed+p.failed)
		if !c.undo.holds(now) && !p.mild {
			share = min(share, p.believed(muchChance))
		}
		c.alarm.allow(max(share, min(2*c.alarm.usual, 2*someChance), 0.01))
		return
	case p.first.Explained:
	case c.pace.holds(p.first.Heard) && !c.width.recurs(p):
		switch c.pace.measure(&r, p, c.burst, c.reopened, served.Sent); {
		case c.pace.shrunk > 1:
			c.pace, c.excused = pace{}, excusedOutages
		case c.pace.futile(c.doubted) && (!c.undo.refuted || c.pace.share() < muchChance):
			c.speedUp(c.pace.share(), now)
		case c.pace.sinks() && !c.undo.refuted:
			c.speedUp(mostUsual, now)
		case c.pace.fallen > steep || c.pace.strikes >= enough || c.pace.futile(c.doubted):
			c.pace = pace{} // It keeps sinking, and is better measured anew.
		}
	case p.first.Crowded || p.excess() && c.width.novel(&p.first):
		// A cap: only the excess failed, at a number in flight that is new.
		c.width.guess(&p.first, now)
		c.pace = pace{}
		c.doubtChance(now)
	case c.excused > 0:
		c.excused--
	case c.burst == 0, c.outages == 1 && r.served >= 20 && p.cost() < took/4,
		r.served >= 50 && r.served >= 20*(p.failed+r.failed) && p.closed() < took/8:
		// An outage, for all we know: it is the first, the second and brief, or cheaper to sit out again
		// than to pace for.
		c.burst, c.outages = max(r.served, 1), c.outages+1
	default:
		// A rate: it has come again.
		c.burst = max(c.burst, r.served)
		c.pace.measure(&r, p, c.burst, c.reopened, served.Sent)
		c.doubtChance(now)
	}
	c.suspects.acquit(p.first.Page)
	c.reopened, c.trigger = served.Sent, p.first.Page
	c.run = run{began: served.Sent, lead: max(served.Sent.Sub(p.shut), 0)}
	c.start = slowStart{room: float64(max(c.flying, 1)), cautious: p.first.Symptom == Refused && c.alarm.usual == 0 || c.width.fallen}
}

// excusedOutages is how many pauses pass before a pace is tried again, after one that did not put them off.
const excusedOutages = 16

// someChance is the share of failures from which chance is believed only once slowing down has not helped.
const someChance = 0.1

// believed returns how large a share of failures may be put down to chance untested. That is less on a host
// which is known to limit us, since a limit that is a little exceeded looks the same.
func (p *pause) believed(share float64) float64 {
	if p.first.Metered {
		return share / 6
	}
	return share
}

// chance reports whether the failures of a pause are a few among many successes.
func (c *Controller) chance(p *pause, now instant.Time) bool {
	few := p.closed() == 0 && c.run.served >= 5*p.failed && p.failed <= p.passed/2+1
	if p.mild && c.broken == Broken && p.closed() < placeholder || c.onTrial(now) && p.closed() < longBan {
		return true
	}
	return few && !c.limits(now) && !c.width.fallen && !p.first.Crowded && !p.first.Explained && (c.alarm.usual < p.believed(someChance) || c.undo.holds(now) || p.mild)
}

// doubtChance puts down to a limit what was taken for chance. A limit that is a little exceeded looks the same.
func (c *Controller) doubtChance(now instant.Time) {
	c.undo = undo{refuted: c.undo.refuted || c.onTrial(now)}
	c.doubted, c.alarm.usual = min(c.alarm.usual, muchChance), 0
}

// speedUp drops the limits that have not helped. The share that failed in spite of them fails by chance.
func (c *Controller) speedUp(share float64, now instant.Time) {
	c.alarm.allow(max(share, c.doubted))
	c.undo.start(c.pace.edge, now)
	c.pace, c.width.climb, c.width.fallen, c.burst, c.doubted = pace{}, climb{}, false, 0, 0
}

// onTrial reports whether an undo explains so many failures that it has to prove itself.
func (c *Controller) onTrial(now instant.Time) bool {
	return c.undo.holds(now) && c.alarm.usual > muchChance
}
