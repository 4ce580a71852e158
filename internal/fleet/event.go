package fleet

import (
	"fmt"
	"math"
	"slices"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet/fact"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/llm"
	"github.com/politely-go/politely/internal/mirror"
)

// A verb is what a process does with a grant.
type verb uint8

const (
	take    verb = iota + 1 // it takes n credits for requests like one
	answer                  // one of them was sent, and has its outcome
	finish                  // the same, and that request has ended
	release                 // one that was answered has ended
	giveUp                  // n of them will never be sent
)

// An event is one thing that a process did. The order of its fields, as the functions below list them,
// is part of the format.
type event struct {
	verb verb
	// grant is the process's own number for it.
	grant uint64
	n     int
	// weight is how many each credit that is taken counts as; see [mirror.State.Weight].
	weight int64
	// request is what a grant is for. In an answer it is nil, unless the request was another than that.
	request *mirror.Request
	// outcome has no Request: known says whether it had, and the counts are its.
	outcome            mirror.Outcome
	known              bool
	refusals, failures int
	// usage is what the body of a request that is released said, or nil.
	usage *llm.Usage
}

// MaxGrant is the most credits in a grant.
const MaxGrant = 1 << 12

func (e *event) code(c *coder) {
	c.item(func() {
		number(c, &e.verb)
		number(c, &e.grant)
		bounded(c, &e.n, 0, MaxGrant)
		bounded(c, &e.weight, 0, 1<<20)
		c.truths(&e.known)
		bounded(c, &e.refusals, 0, 1<<20)
		bounded(c, &e.failures, 0, 1<<20)
		codeOutcome(c, &e.outcome)
		optional(c, &e.request, codeRequest)
		optional(c, &e.usage, codeUsage)
	})
}

func codeUsage(c *coder, u *llm.Usage) {
	c.truths(&u.Known, &u.Overloaded)
	bounded(c, &u.Input, 0, gate.MaxUnits)
	bounded(c, &u.Output, 0, gate.MaxUnits)
}

func codePrompt(c *coder, p *llm.Prompt) {
	c.truths(&p.NoOutput, &p.Stream)
	bounded(c, &p.Text, 0, math.MaxInt32)
	bounded(c, &p.Attachments, 0, math.MaxInt32)
	bounded(c, &p.MaxOutput, 0, gate.MaxUnits)
}

func codeOutcome(c *coder, o *mirror.Outcome) {
	number(c, &o.Status)
	c.truths(&o.Apart, &o.Dataless)
	number(c, &o.Failure.Symptom)
	c.length(&o.Failure.Wait)
	c.date(&o.Date)
	c.length(&o.Age)
	c.length(&o.Jitter)
	list(c, &o.Buckets, codeBucket)
	optional(c, &o.Refusal, codeRefusal)
}

func codeBucket(c *coder, b *dialect.Bucket) {
	c.text(&b.Name)
	c.text(&b.Unit)
	c.text(&b.Partition)
	c.truths(&b.Named, &b.Closed)
	bounded(c, &b.Limit, -1, gate.MaxUnits)
	bounded(c, &b.Remaining, -1, gate.MaxUnits)
	bounded(c, &b.Cost, 0, gate.MaxUnits)
	bounded(c, &b.Headroom, 0, gate.MaxUnits)
	c.length(&b.Window)
	c.length(&b.Interval)
	c.length(&b.Reset.After)
	c.date(&b.Reset.At)
	c.length(&b.Reset.Grain)
}

// codeRefusal leaves out the server's words, which may quote a secret.
func codeRefusal(c *coder, r *dialect.Refusal) {
	c.truths(&r.Implied, &r.Permanent, &r.Doubtful, &r.Global, &r.Shared, &r.InFlight)
	c.length(&r.Wait)
	c.length(&r.WaitGrain)
	c.length(&r.LeastWait)
	c.length(&r.Period)
	c.length(&r.Window)
	bounded(c, &r.Limit, 0, gate.MaxUnits)
}

func codeRequest(c *coder, r *mirror.Request) {
	if c.reading {
		r.Plan = new(declared.Plan)
	}
	// A key is often a facet too, and an equal number would take as many bytes again.
	keyed := r.Key == r.Facets[0]
	if c.truths(&keyed, &r.Minted, &r.Resent, &r.Even); !keyed {
		number(c, &r.Key)
	}
	for i := range r.Facets {
		number(c, &r.Facets[i])
	}
	if keyed && c.reading {
		r.Key = r.Facets[0]
	}
	number(c, &r.Group)
	c.text(&r.SelectorName)
	c.share(&r.Reserve)
	bounded(c, &r.Refusals, 0, 1<<20)
	bounded(c, &r.Failures, 0, 1<<20)
	codePlan(c, r.Plan)
	list(c, &r.Costs, func(c *coder, cost *gate.Cost) {
		c.text(&cost.Unit)
		bounded(c, &cost.N, 0, gate.MaxUnits)
	})
	optional(c, &r.Prompt, codePrompt)
}

func codePlan(c *coder, p *declared.Plan) {
	lead := 0
	for i := range p.Rules {
		if &p.Rules[i] == p.Lead {
			lead = i + 1
		}
	}
	list(c, &p.Rules, codeRule)
	if bounded(c, &lead, 0, len(p.Rules)); c.reading && lead > 0 {
		p.Lead = &p.Rules[lead-1]
	}
}

func codeRule(c *coder, r *declared.Rule) {
	number(c, &r.ID)
	number(c, &r.Kind)
	number(c, &r.N)
	number(c, &r.Per)
	number(c, &r.Burst)
	number(c, &r.Scope)
	c.text(&r.Unit)
	c.text(&r.Name)
	c.truths(&r.Assumed)
	if m := (fact.Meter{Kind: uint8(r.Kind), N: r.N, Per: r.Per, Burst: r.Burst}); c.reading && !m.Sound() {
		c.in.fail()
	}
}

// conceal returns a copy of buckets that may be stored. A partition may name a user.
func conceal(buckets []dialect.Bucket) []dialect.Bucket {
	buckets = slices.Clone(buckets)
	for i := range buckets {
		if b := &buckets[i]; b.Partition != "" {
			b.Partition = fmt.Sprintf("%016x", uint64(digest.Seed.Text(b.Partition)))
		}
	}
	return buckets
}

// alike reports whether a credit that was taken for one request was charged as the other's would be.
func alike(a, b *mirror.Request) bool {
	return a.Facets.Equal(&b.Facets) && slices.Equal(a.Rules, b.Rules) && a.Key == b.Key && a.Group == b.Group && slices.Equal(a.Costs, b.Costs) &&
		(a.Prompt == nil) == (b.Prompt == nil)
}
