// Package setting has the ways of configuring politely under which it is surveyed: with no
// options, and with each one that changes pacing. An option may cost the pace that it is meant
// to, and no more.
package setting

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/worlds"
	"github.com/politely-go/politely/mock"
)

// A Setting is one way to configure the client.
type Setting struct {
	// Name is one word.
	Name string
	// Options returns the client's options for a world.
	Options func(*worlds.World) []politely.Option

	keeps    float64  // the share of a floor's pace that it must reach
	families []string // those in which it has a floor, or nil for all
}

// None is the name of the setting that has no options.
const None = "none"

// All returns every setting, [None] first.
func All() []Setting {
	always := func(options ...politely.Option) func(*worlds.World) []politely.Option {
		return func(*worlds.World) []politely.Option { return options }
	}
	// A job that is short or comes in bursts lives on what even pacing and reserves are meant to hold back.
	steady := []string{"ordinary", "fast", "slow", "vague", "layered", "divided", "silent", "capped"}
	return []Setting{
		{None, always(), 1, nil},
		// It spreads the first window too, and a job may have only ten.
		{"even", always(politely.WithEvenPacing()), 0.9, steady},
		// A fifth, and some more where that is rounded up to a whole request.
		{"reserve", always(politely.WithReserve(0.2)), 0.75, steady},
		// No request here is of low priority.
		{"low-reserve", always(politely.WithLowPriorityReserve(0.2)), 1, steady},
		// A declared limit counts each request from its answer, the latest that the server may have.
		{"declared", declare, 0.95, []string{"ordinary", "fast", "layered", "silent", "silent-fast", "hidden", "capped"}},
	}
}

// declare tells the client the size of each of the server's limits, but not its algorithm.
func declare(w *worlds.World) []politely.Option {
	var limits []politely.Limit
	for _, r := range w.Rules {
		if r.Algorithm == mock.Concurrency {
			limits = append(limits, politely.Concurrent(r.N))
		} else {
			limits = append(limits, politely.FixedWindow(r.N, r.Per))
		}
	}
	return []politely.Option{politely.WithLimits(limits...)}
}

// Named returns the setting of that name.
func Named(name string) (Setting, error) {
	i := slices.Index(Names(), name)
	if i < 0 {
		return Setting{}, fmt.Errorf("unknown setting %q: want one of %q", name, Names())
	}
	return All()[i], nil
}

// Names lists the settings.
func Names() []string {
	var names []string
	for _, s := range All() {
		names = append(names, s.Name)
	}
	return names
}

// Client is a [worlds.Client] under the setting.
func (s Setting) Client(base http.RoundTripper, w *worlds.World) *http.Client {
	return politely.Wrap(&http.Client{Transport: base}, s.Options(w)...)
}

// Families returns the families in which the setting has a floor, each with that floor.
func (s Setting) Families() []worlds.Family {
	var families []worlds.Family
	for _, f := range worlds.Families() {
		if s.families == nil || slices.Contains(s.families, f.Name) {
			f.Floor.Pace *= s.keeps
			f.Floor.NineInTen *= s.keeps
			families = append(families, f)
		}
	}
	return families
}
