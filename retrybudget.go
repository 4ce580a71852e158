package politely

import (
	"hash/maphash"
	"net/url"
	"sync/atomic"
)

// retryBudgets keeps the retries of transient failures near a tenth of each host's requests,
// so that they cannot keep a struggling server down. Refusals are exempt: pacing spaces those
// out. Hosts share a fixed number of budgets, by hash.
type retryBudgets [256]retryBudget

// A retryBudget counts tenths of a retry. The zero value is full.
type retryBudget struct{ spent atomic.Int32 }

const (
	retryPrice  = 10 // requests that earn one retry
	retryCredit = 20 // retries that can be saved up
)

var hostSeed = maphash.MakeSeed()

func (b *retryBudgets) of(u *url.URL) *retryBudget {
	return &b[maphash.String(hostSeed, u.Host)%uint64(len(b))]
}

func (b *retryBudget) earn() {
	for n := b.spent.Load(); n > 0 && !b.spent.CompareAndSwap(n, n-1); {
		n = b.spent.Load()
	}
}

func (b *retryBudget) spend() bool {
	for {
		n := b.spent.Load()
		if n+retryPrice > retryPrice*retryCredit {
			return false
		}
		if b.spent.CompareAndSwap(n, n+retryPrice) {
			return true
		}
	}
}
