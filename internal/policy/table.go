package policy

import (
	"net/url"
	"slices"
	"sync"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/hosts"
)

// A Table finds the policy of a host. It is safe for concurrent use.
type Table struct {
	limits []Limit
	// profiles starts with an empty one, for the hosts that no other covers. general is the last
	// that was given for no host in particular.
	profiles     []Profile
	profileHosts hosts.Table
	general      int
	// plain has a policy for each profile, for the hosts that no limit is confined to.
	plain []*Policy

	// The policies of the others are made as they are met, since limits can overlap in many ways.
	// Those ways are bounded by the options, and not by the hosts.
	confined   [][]hosts.Pattern
	limitHosts hosts.Table
	mu         sync.RWMutex
	made       map[digest.ID]*Policy
}

// NewTable returns the table of the user's own limits and of profiles. Of two profiles that cover a
// host, the later counts.
func NewTable(limits []Limit, profiles []Profile) *Table {
	t := &Table{limits: limits, profiles: slices.Concat([]Profile{{}}, profiles), made: make(map[digest.ID]*Policy)}
	t.confine(limits)
	for i, p := range t.profiles {
		t.profileHosts.Add(i, p.Hosts)
		if len(p.Hosts) == 0 {
			t.general = i
		}
		t.confine(p.Limits)
		t.plain = append(t.plain, t.compose(i, nil))
	}
	return t
}

// confine enters the hosts of the limits that have some.
func (t *Table) confine(limits []Limit) {
	for _, l := range limits {
		if len(l.Hosts) > 0 {
			t.limitHosts.Add(len(t.confined), l.Hosts)
			t.confined = append(t.confined, l.Hosts)
		}
	}
}

// Of returns the policy of a URL's host. strayed says that a redirect has led there from the host
// that the caller named.
func (t *Table) Of(u *url.URL, strayed bool) *Policy {
	if len(t.profiles) == 1 && len(t.confined) == 0 {
		return t.plain[0]
	}
	profile := max(t.profileHosts.Last(u), 0)
	if profile == 0 && !strayed {
		profile = t.general
	}
	id := digest.Seed
	for list := range t.limitHosts.Match(u) {
		id = id.With(digest.ID(list + 1))
	}
	if id == digest.Seed {
		return t.plain[profile]
	}

	id = id.With(digest.ID(profile))
	t.mu.RLock()
	p := t.made[id]
	t.mu.RUnlock()
	if p == nil {
		p = t.compose(profile, slices.Collect(t.limitHosts.Match(u)))
		t.mu.Lock()
		t.made[id] = p
		t.mu.Unlock()
	}
	return p
}

// compose makes the policy of a host that has a profile, and is in the given lists of confined.
func (t *Table) compose(profile int, lists []int) *Policy {
	elsewhere := func(l Limit) bool {
		return len(l.Hosts) > 0 && !slices.ContainsFunc(lists, func(i int) bool { return slices.Equal(t.confined[i], l.Hosts) })
	}
	p := t.profiles[profile]
	p.Limits = slices.DeleteFunc(slices.Clone(p.Limits), elsewhere)
	return newPolicy(slices.DeleteFunc(slices.Clone(t.limits), elsewhere), p)
}
