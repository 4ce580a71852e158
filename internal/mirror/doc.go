// Package mirror keeps a local copy of a server's budgets and says when a request
// fits them.
//
// Everything here is a plain value. The caller passes the time in, does the locking
// and the I/O, and may serialise a [State] as JSON to share it between processes. The
// JSON tags are part of the stored format: see package fleet before changing one.
//
// A request meets up to four kinds of gate, and goes when all are open:
//
//   - a meter for each limit that was declared beforehand;
//   - a budget for each limit that the server reports;
//   - a learner, once the server has refused without reporting why;
//   - first contact, while nothing is known of its host or route.
//
// Its life is [State.Check], [State.Charge], [State.Settle] and [State.Release].
// docs/pacing.md explains the method as a whole.
package mirror
