// Package scope says which budgets a request draws on: facets in, budget IDs out.
//
// Servers divide their budgets by things that they do not announce. So a budget's ID is a hash of
// the facets that are known to divide it, and what there is to learn is which those are.
//
// Where the server reports its budgets, a [Map] learns that for free. Budgets that it describes in the
// same words are of one [Kind], which keeps its last answers. Each further answer scores every facet
// by comparing two keys, one with the facet and one without:
//
//   - if the figures cannot come from one counter without it, the facet divides;
//   - if they count down together, and the request's own share cannot explain that, it does not;
//   - equal answers, such as a thousand that each say 0, prove nothing.
//
// Routes are scored one by one, since many servers give some a budget of their own and pool the
// rest. When a key changes, the last answers are dealt out again, and ledgers can be rebuilt from them.
//
// Where the server only refuses, evidence costs a refusal. [Refusals] gets it from scouts: requests
// that go while another is told to wait.
//
// Either way the result is a [Relation], which says how far a budget may hold a request. The package
// owns no ledger or pause, and has no clock, lock or I/O.
package scope
