// Package fleet keeps the mirrors of several processes in step, through one stored value.
//
// The value is a checkpoint of facts and a short log. Each update adds an entry to the log: the credits
// that a process took, and the answers that it heard. Every process has a mirror of its own, and enters
// the others' entries as if their requests were its own. So the fleet learns as one client does, and no
// working state is ever stored. Only a process that is new, or has fallen behind the log, starts from
// the checkpoint.
//
// Credits are taken in grants. A grant is charged when it is taken, and each of its credits is later
// answered or returned. Those of a process that falls silent count as spent.
//
// A process that finds the value lacking what it knows, after an outage or a rollback, merges the two
// and writes a checkpoint that all the others must start from.
//
// Like the mirror, the package has no clock, lock or I/O.
package fleet
