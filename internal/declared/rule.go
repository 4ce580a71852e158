// Package declared enforces limits that are given beforehand. No report corrects them, so it
// assumes the worst of the network: a request counts from the moment that it is sent, and ages
// only from the moment that it is answered.
package declared

import (
	"cmp"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
)

// A Kind is a way of counting requests against a limit.
type Kind uint8

// The kinds of limit.
const (
	Window Kind = iota + 1
	Bucket
	Concurrent
)

// A Scope says who shares a budget. A greater scope is a wider one.
type Scope uint8

// The scopes.
const (
	PerKey Scope = iota
	PerGroup
	PerOrigin
)

// A Size is how much a limit allows.
type Size struct {
	Kind  Kind
	N     int64
	Per   time.Duration
	Burst int64
	// Unit is what N and Burst count. It is empty for requests.
	Unit string
}

// counts returns the unit that the size is in.
func (s Size) counts() string { return cmp.Or(s.Unit, dialect.Requests) }

// A Rule is a declared limit.
type Rule struct {
	Size
	ID    digest.ID
	Name  string
	Scope Scope
	// Assumed is set for a profile's rule, which gives way to what the server reports.
	Assumed bool
}

// Explains reports whether the rule could make a server ask for so long a wait.
func (r *Rule) Explains(wait time.Duration) bool {
	const rounding = time.Second
	return r.Kind != Concurrent && wait <= r.Per+rounding
}

// A Plan is the rules that apply to one class of request.
type Plan struct {
	Rules []Rule
	// Lead is the assumed rule on requests that the server's headers are taken to describe, or nil.
	// What they teach is shared as widely as that rule is.
	Lead *Rule
}

// Match returns the index of the assumed rule that a reported budget with a window stands in for:
// the one with the same window, or failing that the lead. The plan must have a lead.
func (p *Plan) Match(window time.Duration) int {
	match := -1
	for i := range p.Rules {
		rule := &p.Rules[i]
		fits := rule.Assumed && rule.Unit == "" && window != 0 && rule.Per == window
		switch {
		case fits && (rule == p.Lead || p.Lead.Per != window):
			return i
		case rule == p.Lead:
			match = i
		}
	}
	return match
}
