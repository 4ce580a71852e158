package trouble

import (
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// A pause is a circuit breaker. It lasts from the alarm until a probe gets through.
type pause struct {
	// first is the failure that rang the alarm.
	first Answer
	// next is when a probe may leave, and stated the part of that wait which the host asked for.
	next, stated instant.Time
	// shut is until when the host is known to have been closed.
	shut instant.Time
	// Of the requests that were in flight with the first, failed counts those that failed, and passed
	// and held those that were served, having left after it or before. probes counts the failures since.
	failed, passed, held, probes int
	// pages counts the different pages among all those failures, roughly.
	pages int
	// eased is set once a probe has failed with fewer in flight than the first.
	eased bool
	// spread is set once another route has failed too.
	spread bool
	// mild is set while every failure has been [Broken].
	mild bool
}

const (
	// firstGap and laterGap are the shortest waits for the first probe and for the others.
	firstGap, laterGap = 100 * time.Millisecond, 250 * time.Millisecond
	// longestGap outlasts a minute, which is the commonest window and ban. One probe comes so long after the
	// alarm, and the next so long after that, in case each try renews the ban.
	longestGap = 61 * time.Second
	// placeholder is the wait that many servers name whatever the truth.
	placeholder = time.Second
	// patience is how long a pause lasts before the host is down.
	patience = 2 * longestGap
	// briefPatience outlasts a short window. It is for a page or two that are more likely broken.
	briefPatience = 12 * time.Second
)

func newPause(a *Answer, gap time.Duration) *pause {
	p := &pause{first: *a, failed: 1, pages: 1, mild: true, shut: a.Sent}
	p.heed(a, max(gap, firstGap))
	return p
}

// heed puts the next probe off by gap, or by the wait that a failure states.
func (p *pause) heed(a *Answer, gap time.Duration) {
	p.mild, p.spread = p.mild && a.Symptom == Broken, p.spread || a.Route != p.first.Route
	if wait := a.Wait; wait > 0 {
		if a.Symptom != Refused && p.pages == 1 && p.failed+p.probes == 1 {
			wait = min(wait, patience) // One page may be closed for a day while the rest is open.
		}
		p.stated, p.shut = max(p.stated, a.Heard.Add(wait)), max(p.shut, a.Sent.Add(wait))
	}
	p.next = max(p.next, p.stated.Add(a.Jitter), a.Heard.Add(gap))
}

// fail enters a further failure. That of a probe puts the next off: in the first minute by a share of the
// pause so far or by gap, and after that by a minute.
func (p *pause) fail(a *Answer, share float64, gap time.Duration) {
	if a.Page != p.first.Page {
		p.pages++
	}
	if !p.probedBy(a) {
		p.failed, p.first.Flying = p.failed+1, min(p.first.Flying, a.Flying)
		p.heed(a, 0)
		return
	}
	p.probes, p.shut, p.eased = p.probes+1, max(p.shut, a.Sent), p.eased || a.Flying < p.first.Flying
	switch length := a.Heard.Sub(p.first.Heard); {
	case a.Wait > placeholder && length < 4*a.Wait:
		gap = 0 // The host knows best, until its word has failed often.
	case length < time.Minute:
		gap = min(max(instant.Scale(length, share), gap, laterGap), longestGap-length)
	case a.Symptom == Refused:
		gap = longestGap
	default:
		gap = min(longestGap, patience-length)
	}
	p.heed(a, gap)
}

// probedBy reports whether a request left during the pause.
func (p *pause) probedBy(a *Answer) bool { return a.epoch > p.first.epoch }

// closed returns for how long the host is known to have been closed.
func (p *pause) closed() time.Duration { return p.shut.Sub(p.first.Sent) }

// cost returns the least time that the trouble has taken. A tarpit takes it by failing late.
func (p *pause) cost() time.Duration { return max(p.shut, p.first.Heard).Sub(p.first.Sent) }

// excess reports whether the host went on serving about as many as were in flight, and took another as
// soon as those were done.
func (p *pause) excess() bool {
	return !p.eased && p.first.Wait <= placeholder && 2*(p.passed+p.held) >= p.first.Flying-1
}

// hopeless reports whether the host has had its time.
func (p *pause) hopeless(now instant.Time) bool {
	wait := patience
	if p.mild && p.pages <= 2 {
		wait = briefPatience
	}
	return now.Sub(p.first.Heard) >= max(wait, p.first.Wait+briefPatience)
}
