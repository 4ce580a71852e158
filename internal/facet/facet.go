// Package facet describes requests by the things that a server may divide its budgets by.
package facet

import (
	"iter"
	"math/bits"

	"github.com/politely-go/politely/internal/digest"
)

// A Facet is one thing in which two requests can differ.
type Facet uint8

// The facets, from the likeliest to divide a budget to the least. Where two requests on different
// budgets differ in several, the first takes the blame.
const (
	Credential Facet = iota
	Class            // what the user has said of the request; it divides until shown not to
	Method
	Route    // the path without its IDs
	Selector // a field of the query or body, such as a model or a chat
	Tenant   // a header or field that names an org, project or the like
	ID       // the first ID in the path
	Query    // the query and any later IDs; it does not divide until shown to

	// Count is how many facets there are.
	Count = iota
)

var names = [Count]string{"credential", "class", "method", "route", "selector", "tenant", "path ID", "query"}

// String returns the facet's name.
func (f Facet) String() string { return names[f] }

// A Set is some of the facets.
type Set uint8

// All has every facet.
const All Set = 1<<Count - 1

// Minor are the facets that differ between the requests of one endpoint.
const Minor Set = 1<<ID | 1<<Query

// Endpoint are the facets that name one.
const Endpoint Set = 1<<Method | 1<<Route

// Set returns the set of f alone.
func (f Facet) Set() Set { return 1 << f }

// Has reports whether f is in s.
func (s Set) Has(f Facet) bool { return s&f.Set() != 0 }

// First returns the likeliest facet of s, which must not be empty.
func (s Set) First() Facet { return Facet(bits.TrailingZeros8(uint8(s))) }

// Facets yields the facets of s, the likeliest first.
func (s Set) Facets() iter.Seq[Facet] {
	return func(yield func(Facet) bool) {
		for s != 0 && yield(s.First()) {
			s &= s - 1
		}
	}
}

// Values are the hashes of a request's facets, with 0 for those that it lacks. Requests with equal
// Values are alike.
type Values [Count]digest.ID

// Equal is ==, but much quicker for values that were only just written.
func (v *Values) Equal(other *Values) bool {
	for f := range v {
		if v[f] != other[f] {
			return false
		}
	}
	return true
}

// Unknown is the value of a facet that has not been looked for, or has been left out.
const Unknown digest.ID = 1

// InSection returns the value of a route that lies in a section of an API, such as /search. Routes
// of one section are more alike than others.
func InSection(section, route digest.ID) digest.ID { return section&^(1<<32-1) | route>>32 }

// Section returns the section of v's route; see [InSection].
func (v *Values) Section() digest.ID { return v[Route] >> 32 }

// Differ returns the facets in which v and other are known to differ.
func (v *Values) Differ(other *Values) (s Set) {
	for f := range v {
		if v[f] != other[f] && v[f] != Unknown && other[f] != Unknown {
			s |= 1 << f
		}
	}
	return s
}

// Key returns a hash that is the same for requests that agree in the facets of s.
func (v *Values) Key(s Set) digest.ID {
	key := digest.ID(s)
	for ; s != 0; s &= s - 1 {
		key = key.With(v[s.First()])
	}
	return key
}
