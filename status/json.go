package status

import (
	"encoding/json"
	"io"
	"slices"
	"time"

	"github.com/politely-go/politely"
)

// These types fix the names in the JSON, which leaves out what is unknown.

type report struct {
	Time    time.Time      `json:"time"`
	Origins []originReport `json:"origins"`
	Budgets []budgetReport `json:"budgets"`
}

type originReport struct {
	Transport int     `json:"transport"`
	Origin    string  `json:"origin"`
	Requests  int64   `json:"requests"`
	Attempts  int64   `json:"attempts"`
	Refused   int64   `json:"refused"`
	Failed    int64   `json:"failed"`
	GaveUp    int64   `json:"gave_up"`
	Waiting   int     `json:"waiting"`
	InFlight  int     `json:"in_flight"`
	Waited    float64 `json:"waited_seconds"`
}

type budgetReport struct {
	Transport   int                  `json:"transport"`
	Origin      string               `json:"origin"`
	ID          string               `json:"id"`
	Name        string               `json:"name,omitempty"`
	Covers      string               `json:"covers"`
	Source      politely.Source      `json:"source"`
	Scope       politely.BudgetScope `json:"scope"`
	Unit        string               `json:"unit"`
	Limit       *int64               `json:"limit,omitempty"`
	Remaining   *int64               `json:"remaining,omitempty"`
	Window      float64              `json:"window_seconds,omitempty"`
	Reset       time.Time            `json:"reset,omitzero"`
	PausedUntil time.Time            `json:"paused_until,omitzero"`
	Waiting     int                  `json:"waiting"`
	InFlight    int                  `json:"in_flight"`
	Reason      politely.Reason      `json:"reason,omitempty"`
}

func writeJSON(w io.Writer, s snapshot) error {
	r := report{Time: s.now, Origins: []originReport{}, Budgets: []budgetReport{}}
	for _, o := range s.origins {
		r.Origins = append(r.Origins, originReport{
			Transport: o.transport, Origin: o.Origin, Requests: o.Requests, Attempts: o.Attempts, Refused: o.Refused,
			Failed: o.Failed, GaveUp: o.GaveUp, Waiting: o.Waiting, InFlight: o.InFlight, Waited: o.Waited.Seconds(),
		})
	}
	for _, b := range slices.Concat(s.budgets...) {
		r.Budgets = append(r.Budgets, budgetReport{
			Transport: b.transport, Origin: b.Origin, ID: b.ID, Name: b.Name, Covers: b.Covers, Source: b.Source, Scope: b.Scope,
			Unit: b.Unit, Limit: known(b.Limit), Remaining: known(b.Remaining), Window: b.Window.Seconds(), Reset: b.Reset,
			PausedUntil: b.PausedUntil, Waiting: b.Waiting, InFlight: b.InFlight, Reason: b.obstacle(),
		})
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(r)
}

func known(n int64) *int64 {
	if n < 0 {
		return nil
	}
	return &n
}
