package pacer

import (
	"context"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/queue"
)

// A Delay says why a request waits, or would have had to.
type Delay struct {
	Cause gate.Cause
	gate.Label
	// Wait is the least time that it still has to wait, and Stated the same without our margins. They
	// are 0 if that is unknown.
	Wait, Stated time.Duration
	// Likely is how long until it is worth trying again, by a guess if nothing was stated. It is 0 if
	// that depends only on other requests.
	Likely time.Duration
}

func delayOf(v *gate.Verdict, now instant.Time) Delay {
	d := Delay{Cause: v.Cause, Label: v.Label, Wait: max(v.Sure.Sub(now), 0)}
	switch {
	case v.Stated > now && v.Stated != instant.Never:
		d.Likely = v.Stated.Sub(now)
	case d.Wait > 0:
		d.Likely = d.Wait
	case v.Wake != instant.Never:
		d.Likely = max(v.Wake.Sub(now), 0)
	}
	if d.Wait > 0 {
		d.Stated = d.Likely
	}
	return d
}

// A Forecast says when a request could go. Its Cause is 0 if that is at once.
type Forecast struct {
	Delay
	// Until is how long it would wait. Sure is set if that rests on no guess.
	Until time.Duration
	Sure  bool
	// Budget is the one that holds it, or nil if that is none which can be listed.
	Budget *Status
}

// answerGuess is how long a wait for other requests' answers is taken to last.
const answerGuess = time.Second

// Forecast says when w could go if it joined the queue, and changes nothing. With a store, it first
// asks what the other processes have spent.
func (p *Pacer) Forecast(ctx context.Context, w *queue.Waiter) Forecast {
	if p.replica != nil {
		p.submit(ctx, new(change))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.forecastLocked(&w.Request, p.queue.Before(w))
}

// forecastLocked says when r could go, if others go before it wherever they share a gate.
func (p *Pacer) forecastLocked(r *mirror.Request, before []*mirror.Request) Forecast {
	s, now := p.stateLocked()
	v := s.Check(r, 0, now)

	// Those in its own lane go first at every gate, and the others only at the gates that they share.
	alike := 0
	for _, other := range before {
		if s.Check(other, 0, now).Lane == v.Lane {
			alike++
		}
	}
	if behind := s.Check(r, alike, now); alike > 0 && outlasts(&behind, &v, now) {
		v = behind
	}
	own := slices.DeleteFunc(s.Statuses([]*mirror.Request{r}, now), func(st mirror.Status) bool { return st.Waiting == 0 })
	for _, st := range s.Statuses(before, now) {
		i := slices.IndexFunc(own, func(mine mirror.Status) bool { return mine.Gate == st.Gate && mine.Unit == st.Unit })
		if i < 0 {
			continue
		}
		if own[i] = st; st.Waiting > alike {
			if behind := s.Check(r, st.Waiting, now); outlasts(&behind, &v, now) && labels(behind.Label, &st) {
				v = behind
			}
		}
	}
	if v.Open() {
		return Forecast{Sure: true}
	}

	f := Forecast{Delay: delayOf(&v, now)}
	switch f.Until = max(f.Wait, f.Likely); {
	case f.Wait > 0:
		f.Sure = v.Wake <= v.Sure && f.Likely <= f.Wait
	case f.Until == 0 || v.Cause.First():
		f.Until = answerGuess
	}
	if i := slices.IndexFunc(own, func(st mirror.Status) bool { return labels(v.Label, &st) }); i >= 0 {
		f.Budget = &p.statuses(own[i:i+1], now)[0]
	}
	return f
}

// outlasts reports whether a holds a request for longer than b does, surely or as foretold.
func outlasts(a, b *gate.Verdict, now instant.Time) bool {
	return a.Sure > max(b.Sure, now) || a.Stated > max(b.Stated, b.Sure, now)
}

// labels reports whether l describes a budget.
func labels(l gate.Label, st *mirror.Status) bool {
	return l.Name == st.Name && l.Unit == st.Unit && l.Limit == st.Limit
}
