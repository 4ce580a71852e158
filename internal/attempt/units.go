package attempt

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/politely-go/politely/internal/dialect"
)

// checkUnits warns, once for each origin, of a cost in a unit that no budget counts. Such a cost is
// ignored, and mostly a slip of the pen.
func (c *Call) checkUnits(res *result) {
	if len(c.Paced.Costs) == 0 || res.resp == nil || res.resp.StatusCode >= http.StatusMultipleChoices || c.report.Answer != nil {
		return
	}
	var units []string
	for i := range c.Paced.Rules {
		units = append(units, c.Paced.Rules[i].Unit)
	}
	for i := range c.report.Buckets {
		units = append(units, c.report.Buckets[i].Unit)
	}
	history := &c.Budgets.History
	units = history.Units(units)
	for _, cost := range c.Paced.Costs {
		if cost.Unit != dialect.Requests && !slices.Contains(units, cost.Unit) && history.Mismatch() {
			c.Warn(fmt.Errorf("the cost in %q matches no budget; the units seen so far are %q", cost.Unit, units))
		}
	}
}
