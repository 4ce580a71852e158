// Package trouble decides what to do when a host refuses or fails without saying why.
//
// A bare 429, a 503 or a dropped connection may be a limit. More often it is a deploy, a locked
// record or bad luck. Only trouble that recurs with our load is a limit, so a [Controller] first
// gets out of the way and judges afterwards. It is made of known parts, one to a file:
//
//  1. The alarm, a CUSUM test, rings when more requests fail than usually do. Until then a request
//     that fails just tries again, and nobody else waits. A page that keeps failing while its
//     neighbours are served is a suspect, and says nothing of the host.
//  2. The alarm opens a pause, which is a circuit breaker. It holds all requests but one probe, at
//     gaps that grow to a minute. The tries that fail meanwhile are not held against their requests.
//  3. Once a probe gets through, slow start lets the rest follow.
//  4. The verdict then says what the trouble was. If the neighbours passed, it was chance, and the
//     usual share of failures is raised. If only the excess failed, at a number in flight that is
//     new, it was a cap, and a width is set. The first time, or if it was brief beside the run
//     before it, it was an outage, and nothing follows. Otherwise it was a rate, and a pace is set.
//  5. A width or a pace is a climb, as in CUBIC. It rises from a level that is safe to the one at
//     which trouble came, then ever faster, and lapses. Each time that trouble confirms it, it
//     starts again and rises more slowly.
//  6. Slowing down that does not help is undone, so guesses cannot compound. An undo that explains
//     many failures has to show that more gets through without the pace.
//
// All of this is guesswork, so a controller delays requests and never fails one. A host that fails
// for over two minutes is down, and its requests are no longer held at all.
//
// Latency is no signal, on purpose: the length of an answer, such as a language model's, swamps any
// queueing. The package has no clock, lock or I/O.
package trouble
