// Package cost keeps account of a budget in tokens, where each call to a language model costs
// what its prompt and its answer come to.
//
// Vendors charge tokens in different ways, and change them, so a [Book] learns the way. A candidate is
// a tariff, which says what a call pays on arrival and in all; whether headers are written on arrival
// or at the end; and how the budget refills. Each answer scores every candidate by how well it would
// have foretold what remained. The best one then replays the calls since the last answer to find the
// level, and a call goes if that covers it and what those in flight have yet to pay.
//
// A prompt's tokens are estimated from the length of its text, and an answer's from those before it,
// until the answer's usage gives both. An estimate is a guess, so it delays a call and never fails one.
//
// The package has no clock, lock or I/O.
package cost
