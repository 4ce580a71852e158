package dialect

import (
	"cmp"

	"github.com/politely-go/politely/internal/figure"
)

// applyPolicies joins the quota policies listed in l to the live budgets in
// buf[start:], and appends those that have none.
func (g *group) applyPolicies(buf []Bucket, start int, l *line) []Bucket {
	items := l.list()
	for item := items.next(); item != ""; item = items.next() {
		head, params := cutUnquoted(item, ';')
		if params == "" {
			continue
		}
		policy := emptyBucket(g.unit)
		if policy.Limit = figure.ParseCount(head); policy.Limit == unstated {
			policy.setName(unquote(head))
		}
		policy.setItemParams(params)
		if policy.Limit == unstated {
			continue
		}
		policy.Closed = policy.Limit == 0
		if live := governed(buf[start:], &policy); live != nil {
			live.Limit, live.Unit, live.Closed = policy.Limit, policy.Unit, policy.Closed
			live.unitless = live.unitless && live.Window != 0 // The drafts count in seconds.
			live.Window = cmp.Or(policy.Window, live.Window)
			live.Partition = cmp.Or(live.Partition, policy.Partition)
			if policy.Named {
				live.Name, live.Named = policy.Name, true
			}
		} else {
			buf = add(buf, &policy)
		}
	}
	return buf
}

// governed returns the bucket that policy describes, or nil. The drafts match
// them by name, and before there were names, by quota.
func governed(buckets []Bucket, policy *Bucket) *Bucket {
	for i := range buckets {
		b := &buckets[i]
		if !agree(b.Window, policy.Window, 0) || !agree(b.Partition, policy.Partition, "") {
			continue
		}
		if b.Named && policy.Named {
			if b.Name == policy.Name {
				return b
			}
		} else if b.Limit == policy.Limit || b.Limit == unstated && b.Remaining <= policy.Limit {
			return b
		}
	}
	return nil
}
