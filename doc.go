// Package politely makes an HTTP client throttle itself.
//
//	client := politely.NewClient()
//
// That client reads the rate-limit headers and refusals of whatever API it meets,
// mirrors the server's budgets, and holds each request until it fits. A job then runs
// about as fast as the API allows, without being refused. A request that cannot be
// served in time fails at once with a [*RateLimitError] that says when to come back.
// By default it may wait for 90 minutes, in silence: see [WithMaxWait] and [WithLogger].
//
// [Wrap] does the same for a client of your own, [NewTransport] for a
// [net/http.RoundTripper], and [Adopt] for go-retryablehttp. Budgets belong to the
// transport, so make one and share it.
//
// Nothing needs configuring. To go further:
//
//   - [WithProfile] and [WithLimits] declare limits that a server does not report;
//   - [WithCrawlDelay], [WithSharedHosts] and [Limit.On] serve a crawler of many hosts;
//   - [WithIdleTimeout] ends an attempt that stalls, and [WithMaxQueue] sheds load;
//   - [WithStore] shares budgets between processes, and between runs;
//   - [Limit.In] and [WithCostFunc] count tokens where a server does not report them;
//   - [WithLogger], [WithHook], [Transport.Budgets] and package status show what is going on;
//   - [Transport.When] says when a request could go, for a queue of jobs;
//   - [ContextWithPriority] and its kin control a single request.
//
// The manual, by task, starts at docs/start.md in the repository.
//
// # Refusals are errors
//
// A refusal that outlives its retries comes back as an error, not as a response. That
// departs from the contract of [net/http.RoundTripper] on purpose: no caller can mistake
// it for an answer. Under an SDK that reads 429s itself, use [WithPassthrough].
package politely
