package trouble

import (
	"math"
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// A pace is a rate, in requests a second. It is even, which suits every algorithm that a server may
// have, unless the server has shown a window.
type pace struct {
	climb
	window window
	// next is when a request may leave.
	next instant.Time
	// memory is how long it outlives its last use.
	memory time.Duration
	// wait is what the last pause was stated to last.
	wait time.Duration
	// credible is set once the host has named a real wait, or trouble has come back after a pace was outgrown.
	credible bool
	// run is the length of the last. shrunk counts the runs in a row that ended in failures after fewer
	// requests, although they were slower. A limit does not do that, and outages do.
	run    float64
	shrunk int
	// sustained is the latest rate that has lasted for more than a burst.
	sustained float64
	// best is the highest throughput of a run and its pause, since the last long pause. After it, served
	// and failed count the answers, and pauses the pauses.
	best                   float64
	served, failed, pauses int
	// strikes counts the pauses in a row that closed nothing, and came below the pace that was safe
	// one pause earlier.
	strikes int
	earlier float64
	// measured is the latest rate that was found safe, and fallen the factor by which that has been cut
	// in a row, on the evidence of a few requests each time.
	measured, fallen float64
}

const (
	// A pause that is longer than shortBan is no matter of one token.
	// One that is longer than longBan is no matter of unlucky probes.
	shortBan, longBan = 5 * time.Second, 20 * time.Second
	// fewRequests are too few to measure a rate by.
	fewRequests = 4
	// longestClimb bounds how long it takes to find out that a limit has been raised.
	longestClimb = time.Hour
	// briefClimb is too short to do harm, however little it rests on.
	briefClimb = 10 * time.Second
	// enough is how many pauses it takes to judge a pace by.
	enough = 3
	// steep is more than a limit makes a pace fall. A few unlucky probes do.
	steep = 3
	// wide is the ratio of edge to safe from which a bracket is halved, and not climbed.
	wide = 16
)

// gap returns the mean time between two requests, or 0 if there is no pace.
func (p *pace) gap(now instant.Time) time.Duration {
	if !p.holds(now) {
		return 0
	}
	return instant.Scale(time.Second, 1/p.level())
}

// rest returns how long a break has to be for the requests after it to make a run of their own.
func (p *pace) rest(now instant.Time) time.Duration {
	if gap := p.gap(now); gap > 0 {
		return shortBan + instant.Scale(gap, float64(4*max(p.window.size, 4)))
	}
	return longestGap
}

// take enters a request that counts as weight. One that is a little late does not delay the next.
func (p *pace) take(weight int64, now instant.Time) {
	gap := p.gap(now)
	if gap == 0 {
		return
	}
	if p.window.size > 0 {
		p.next = p.window.take(weight, gap, now)
	} else {
		p.next = max(p.next, now.Add(-gap/4)).Add(instant.Scale(gap, float64(weight)))
	}
	p.step(max(p.next, now).Add(p.memory))
}

// measure brackets the limit by a run and the pause that ended it, at reopened. The host sustains the
// throughput of the two together, and not the pace at which it refused. burst is the most that the
// host has served at once, and since is when the pause before this one ended.
func (p *pace) measure(r *run, z *pause, burst int, since, reopened instant.Time) {
	n, gap := float64(max(r.served, 1)), p.gap(z.first.Heard)
	cycle, took := max(reopened.Sub(r.began), time.Millisecond), max(z.first.Sent.Sub(r.began), time.Millisecond)
	if gap > 0 && n < fewRequests && p.run >= 4*fewRequests && z.first.Wait == 0 {
		// So few do not outweigh a long run. They are its tail.
		n, cycle = n+p.run, cycle+instant.Scale(time.Second, p.run/p.measured)
	}
	safe, edge := n/cycle.Seconds(), n/took.Seconds()
	earned := 1.0 // the share of the throughput that was surely not saved up before the run
	if gap == 0 {
		*p, earned = pace{credible: p.measured > 0}, cycle.Seconds()/(cycle+r.lead).Seconds()
	} else {
		edge = p.level()
	}
	p.tally(r, z, burst, earned*safe*(n-1)/n, edge)

	if wait := z.first.Wait; wait > shortBan && wait == p.wait && n >= fewRequests {
		// A wait that is always the same is the length of a window, and not what is left of one.
		safe = max(safe, min(float64(burst)/(wait+placeholder/2).Seconds(), edge/1.05))
	}
	if p.shrunk++; z.first.Symptom == Refused || z.closed() < placeholder || n < 20 || n > 0.95*p.run || r.served > burst {
		p.shrunk = 0
	}
	p.wait, p.run = z.first.Wait, float64(r.served)

	switch opened := max(p.window.last, r.began); {
	case p.window.fits(r.served, burst, gap > 0 && z.closed() > shortBan, reopened):
		// The window that the last burst opened was shut for so long, and open again after so long.
		size := float64(p.window.size)
		safe, edge = max(safe, size/reopened.Sub(opened).Seconds()), size/max(z.shut.Sub(opened), time.Millisecond).Seconds()
	case n < fewRequests:
		// The cycle was mostly pause, of which only a part may have been needed.
		safe = max(safe, 0.5/max(gap.Seconds(), z.shut.Sub(r.began).Seconds()/n, firstGap.Seconds()/2))
		if z.first.Wait == 0 {
			safe = max(safe, p.measured/2) // The host may still have been paying off the run before.
		}
	case z.closed() > shortBan:
		// A ban spoils the throughput, and so does a longer limit that lies behind this one.
		safe = max(safe, min(r.refill(burst, z.first.Sent), edge), p.sustained/2)
	}
	if p.sustained = min(p.sustained, safe); r.served > burst {
		p.sustained = safe
	}
	if gap > 0 && (r.served <= burst || z.closed() <= shortBan) {
		edge = min(edge, 2*safe)
	}
	edge = max(edge, 1.03*safe)

	// The dearer a pause and the narrower the bracket, the slower the climb. But no guess is kept for
	// much longer than the run that it rests on.
	cost := max(reopened.Sub(z.first.Sent).Seconds()*safe, 10)
	evidence := n
	if z.first.Wait > shortBan {
		evidence *= 2 // The host has named the time itself.
	}
	length := min(max(6*cost/math.Log(edge/safe), 30), max(20*cost, 500), 10+6*evidence, max(safe*longestClimb.Seconds(), 40))
	if p.credible = p.credible || z.first.Wait > placeholder; !p.credible {
		// A few requests that ended in a bare failure may have been unlucky, so a slow pace is soon put to the test.
		length = min(length, max(2+2*n+n*n/8, safe*briefClimb.Seconds()))
	}
	if fall := p.measured / safe; z.first.Wait == 0 && n < 2*fewRequests && fall > 1.25 {
		// Under any limit one run can be short, so a single fall has to be far steeper than a series.
		p.fallen = max(p.fallen, 1) * max(min(fall, steep), fall/4)
	} else {
		p.fallen = 0
	}
	// Only the earned share is sure, and the rest may be sustained too. The pace starts between the two.
	p.measured, safe = earned*safe, math.Sqrt(earned)*safe
	if edge > wide*safe && z.closed() > shortBan {
		// That was a long window, or a ban by a short one. A burst at a pace in between tells which.
		safe = math.Sqrt(safe * edge)
		length = 2 * n * math.Log2(edge/safe)
	}
	p.memory = max(p.memory, 6*cycle, min(2*reopened.Sub(since), time.Hour), time.Minute)
	p.climb, p.next = climb{safe: safe / 1.01, edge: edge, length: length, until: reopened.Add(p.memory)}, reopened
	p.take(1, reopened)
}

// tally counts a run and its pause against the best so far. edge is the pace at which it ended.
func (p *pace) tally(r *run, z *pause, burst int, throughput, edge float64) {
	p.served, p.failed, p.pauses = p.served+r.served, p.failed+z.failed+z.probes, p.pauses+1
	if p.strikes++; z.closed() > 0 || edge >= p.earlier {
		p.strikes = 0
	}
	if p.earlier = p.safe; z.closed() > 0 && r.served <= burst {
		throughput = 0 // A lump may have come at just the right time.
	}
	if throughput > p.best || z.first.Wait > shortBan || z.closed() > longBan {
		p.best, p.served, p.failed, p.pauses = throughput, 0, 0, 0
	}
}

// share returns the share of requests that has failed since the best run.
func (p *pace) share() float64 { return float64(p.failed) / float64(p.failed+p.served+1) }

// futile reports whether slowing down has not helped against brief pauses: the pace has been halved, or
// about as many fail as were thought to by chance.
func (p *pace) futile(chance float64) bool {
	share := p.share()
	return p.pauses >= enough && (p.safe < p.best/2 || share > max(chance, someChance)/2 && share < 3*chance)
}

// sinks reports whether the pace has fallen more than a limit would make it. If it is a crawl and may rest on
// bad luck, any fall is enough, since to wait for the next takes minutes.
func (p *pace) sinks() bool {
	const crawl = 0.3
	return p.fallen > steep || p.fallen > 1 && p.safe < crawl && !p.credible
}
