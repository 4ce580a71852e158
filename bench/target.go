package main

import (
	"cmp"
	"fmt"

	"github.com/politely-go/politely/bench/internal/clients"
)

// A group is scenarios that share a table and their targets.
type group struct {
	name    string
	targets []target
	beside  *group // the group whose section of the page it shares, or nil
}

func (g *group) section() string { return cmp.Or(g.beside, g).name }

var (
	apis      = &group{name: "apis", targets: []target{{0, 96, everyRun}}}
	silent    = &group{name: "silent", targets: []target{{2.5, 92, everyRun}}}
	contested = &group{name: "contested", targets: []target{{1, 90, everyRun}}}
	blocking  = &group{name: "blocking", targets: []target{{0, 96, everyRun}}}

	realHeaders  = &group{name: "real/headers", targets: []target{{0, 92, overall}, {0, 80, eachServer}}}
	realSilent   = &group{name: "real/silent", targets: []target{{10, 75, eachServer}}}
	realGateways = &group{name: "real/gateways", targets: []target{{12, 60, overall}}}
	realCapped   = &group{name: "real/capped", targets: []target{{5, 85, eachServer}}, beside: realGateways}
)

// A target is the least that politely promises for a group. It never allows a lost request.
type target struct {
	refusals, pace float64
	over           extent
}

// An extent is what a target applies to.
type extent string

const (
	everyRun   extent = "in every run"
	eachServer extent = "on average, for each server"
	overall    extent = "on average, over the servers"
)

// A verdict is how politely fared against a target.
type verdict struct {
	target
	got score // the worst of what the target applies to
}

func (t target) judge(rows []row) verdict {
	sum := mean
	if t.over == everyRun {
		sum = worst
	}
	scores := make([]score, len(rows))
	for i, r := range rows {
		scores[i] = sum(r.scores(clients.Ours))
	}
	if t.over == overall {
		return verdict{t, mean(scores)}
	}
	return verdict{t, worst(scores)}
}

func (v verdict) holds() bool {
	return v.got.lost == 0 && v.got.refusals <= v.refusals && v.got.pace >= v.pace
}

func (v verdict) String() string {
	return fmt.Sprintf("Target: %v / %v%% %s. It %s, at %v.", v.refusals, v.pace, v.over, either(v.holds(), "holds", "is MISSED"), v.got)
}

func either(holds bool, yes, no string) string {
	if holds {
		return yes
	}
	return no
}
