package facet

import (
	"slices"
	"testing"
)

func TestDiffer(t *testing.T) {
	base := Values{Credential: 10, Route: 20, ID: 30}
	for name, tt := range map[string]struct {
		other Values
		want  Set
	}{
		"alike":                         {base, 0},
		"another ID":                    {Values{Credential: 10, Route: 20, ID: 31}, ID.Set()},
		"a facet that one lacks":        {Values{Route: 20, ID: 30}, Credential.Set()},
		"a facet that was not examined": {Values{Credential: 10, Route: 20, ID: 30, Selector: Unknown}, 0},
	} {
		if got := base.Differ(&tt.other); got != tt.want {
			t.Errorf("%s: got %08b, want %08b", name, got, tt.want)
		}
	}
}

func TestKeyDependsOnItsSetAlone(t *testing.T) {
	a, b := Values{Credential: 10, ID: 30}, Values{Credential: 10, ID: 31}
	if a.Key(Credential.Set()) != b.Key(Credential.Set()) {
		t.Error("a facet outside the set changed the key")
	}
	if a.Key(All) == b.Key(All) {
		t.Error("a facet of the set left the key as it was")
	}
	if a.Key(Route.Set()) == a.Key(Selector.Set()) {
		t.Error("two sets of absent facets have one key")
	}
}

func TestSetYieldsTheLikeliestFirst(t *testing.T) {
	got := slices.Collect((Minor | Credential.Set()).Facets())
	if want := []Facet{Credential, ID, Query}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
