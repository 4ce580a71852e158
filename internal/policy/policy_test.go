package policy

import (
	"net/url"
	"strings"
	"testing"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/hosts"
)

func limit(name string, scope declared.Scope) Limit {
	return Limit{Rule: declared.Rule{ID: digest.Seed.Text(name), Name: name, Scope: scope}}
}

func on(t *testing.T, names ...string) []hosts.Pattern {
	t.Helper()
	patterns, err := hosts.Parse(names)
	if err != nil {
		t.Fatal(err)
	}
	return patterns
}

func TestWhichLimitsApply(t *testing.T) {
	all, search, guests, shop := limit("all", 0), limit("search", 0), limit("guests", 0), limit("shop", 0)
	search.Classes, guests.Callers, shop.Hosts = []string{"search"}, Anonymous, on(t, "*.shop.test")
	table := NewTable([]Limit{all, all, search, guests, shop}, []Profile{
		{Limits: []Limit{limit("general", 0)}},
		{Limits: []Limit{limit("bank", 0)}, Hosts: on(t, "bank.test")},
	})
	for _, c := range []struct {
		host, class        string
		anonymous, strayed bool
		want               string
	}{
		{host: "api.test", want: "general all"},
		{host: "api.test", strayed: true, want: "all"},
		{host: "api.test", class: "search", anonymous: true, want: "general all search guests"},
		{host: "eu.shop.test", class: "other", want: "general all shop"},
		{host: "bank.test", strayed: true, want: "bank all"},
	} {
		var names []string
		for _, rule := range table.Of(&url.URL{Host: c.host}, c.strayed).Plan(c.class, c.anonymous).Rules {
			names = append(names, rule.Name)
		}
		if got := strings.Join(names, " "); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestLimitsOfMixedScopesShareTheOrigin(t *testing.T) {
	perKey, perGroup := limit("key", declared.PerKey), limit("group", declared.PerGroup)
	if got := newPolicy([]Limit{perGroup}, Profile{}).Scope; got != declared.PerGroup {
		t.Errorf("of one scope: got %v", got)
	}
	if got := newPolicy([]Limit{perGroup}, Profile{Limits: []Limit{perKey}}).Scope; got != declared.PerOrigin {
		t.Errorf("of two: got %v", got)
	}
}
