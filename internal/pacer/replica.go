package pacer

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/queue"
)

// A replica joins a [fleet.Replica] to its key in the store. The pacer's lock guards it.
//
// Requests do not call the store themselves. They wait in the lobby or leave changes here, and one
// goroutine at a time takes a step with all that has gathered. So contention for the value grows with
// processes and not with goroutines.
type replica struct {
	*fleet.Replica
	link *Link
	key  string

	lobby   lobby
	changes []*change
	// news waits for a request that ends, to be told through it.
	news   []Status
	grants grants

	// due is when the next step is, and synced when the last was. syncing is set while a goroutine takes them.
	due, synced instant.Time
	syncing     bool
	// poll is how long to wait for another process's answer, and opens when the clock will let a waiter go.
	poll  time.Duration
	opens instant.Time

	// outage is set, and err has the cause, from a failure of the key until it works again.
	outage *outage
	err    error
	probe  probe
	// hangUp, if not nil, ends the call of the store that is under way, and called is when
	// that last showed progress.
	hangUp func()
	called instant.Time
}

const maxNews = 32

func newReplica(link *Link, origin string, id digest.ID) *replica {
	return &replica{Replica: fleet.NewReplica(newMember()), link: link, key: storeKey(origin, id), due: instant.Never}
}

func storeKey(origin string, id digest.ID) string { return fmt.Sprintf("%s#%016x", origin, uint64(id)) }

// stepBy has a step taken at t or sooner. [Pacer.syncSoonLocked] must follow.
func (r *replica) stepBy(t instant.Time) { r.due = min(r.due, t) }

// A change is a [fleet.Change] that a request may wait for. Without one, it only asks what the others have done.
type change struct {
	*fleet.Change
	// key is the credential that has had an answer, if answered is set. ends is set if its request is over.
	key            digest.ID
	answered, ends bool

	// done, if not nil, is closed once news and err are known. err is why the store does not have it yet.
	done chan struct{}
	news []Status
	err  error
}

// settleShared is Settle for a pacer with a store.
//
// A request that keeps its slot does not wait: if its body is short, settling and releasing then take one
// update between them. Nor does a success under contention, which is told with the next batch. All else
// waits, or a program that exits at once would leave its next run to be refused.
func (p *Pacer) settleShared(ctx context.Context, w *queue.Waiter, o *mirror.Outcome, release bool) []Status {
	c := &change{Change: fleet.Answer(w.Grant, &w.Request, o, release), key: w.Request.Key, answered: true, ends: release}
	spent := slices.ContainsFunc(o.Buckets, func(b dialect.Bucket) bool { return b.Remaining == 0 })

	p.mu.Lock()
	defer p.mu.Unlock()
	r, now := p.replica, p.now()
	if r.grants.hear(o); spent || !o.Served() {
		r.changes = append(r.changes, r.grants.revoke(instant.Never)...)
	}
	switch {
	case !release && !spent:
		p.postLocked(c, now.Add(minPoll))
		return nil
	case !spent && o.Served() && !w.Ticket.Slot && r.grants.contended(now):
		p.postLocked(c, now.Add(r.grants.lap()))
		return r.takeNews()
	}
	if p.submitLocked(ctx, c); !o.Served() {
		o.Cause = c.Cause
	}
	return c.news
}

func (r *replica) takeNews() (news []Status) {
	news, r.news = r.news, nil
	return news
}

// postLocked has a change applied by t.
func (p *Pacer) postLocked(c *change, t instant.Time) {
	p.replica.changes = append(p.replica.changes, c)
	if t < p.replica.due {
		p.replica.stepBy(t)
		p.syncSoonLocked()
	}
}

// submit has a change applied, and waits for that. It returns the limits that were news.
func (p *Pacer) submit(ctx context.Context, c *change) []Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.submitLocked(ctx, c)
	return c.news
}

// submitLocked unlocks while it waits, for half of the time that ctx has left at most: a response that has
// come must not be lost to a slow store. The change is applied all the same.
func (p *Pacer) submitLocked(ctx context.Context, c *change) {
	patience := instant.Longest
	if deadline, ok := ctx.Deadline(); ok {
		patience = time.Until(deadline) / 2
	}
	c.done, c.err = make(chan struct{}), &StoreError{errTooSlow}
	p.postLocked(c, 0)
	p.sleepLocked(ctx, patience, c.done)
	c.done = nil // If it is still to come, its news is left for another request to tell.
}

// finishLocked ends the first n changes, which a step has made final.
func (p *Pacer) finishLocked(n int) {
	r := p.replica
	_, skew := r.State()
	for _, c := range r.changes[:n] {
		if c.Change != nil {
			news := p.statuses(c.News, p.now().Add(skew))
			r.news = append(r.news, news[:min(len(news), maxNews-len(r.news))]...)
		}
		if c.done == nil {
			continue
		}
		if c.err = nil; r.Apart() {
			c.err = r.err
		}
		if c.ends {
			c.news = r.takeNews()
		}
		close(c.done)
	}
	r.changes = slices.Clone(r.changes[n:])
}
