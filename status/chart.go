package status

import (
	"fmt"
	"strings"
)

// chartHeight is that of a chart's viewBox, whose width is maxSamples.
const chartHeight = 100

// A chart has SVG paths of the history, with the present at the right.
type chart struct {
	Sent, Refused, Waiting string
	// PeakRate, in requests a second, and PeakWaiting are what the tops of the plots stand for.
	PeakRate    float64
	PeakWaiting int64
}

func draw(samples []sample) chart {
	var peak sample
	for _, s := range samples {
		peak.attempts, peak.waiting = max(peak.attempts, s.attempts, s.refused), max(peak.waiting, s.waiting)
	}
	return chart{
		Sent:        area(samples, peak.attempts, func(s sample) int64 { return s.attempts }),
		Refused:     area(samples, peak.attempts, func(s sample) int64 { return s.refused }),
		Waiting:     area(samples, peak.waiting, func(s sample) int64 { return s.waiting }),
		PeakRate:    float64(peak.attempts) / samplePeriod.Seconds(),
		PeakWaiting: peak.waiting,
	}
}

// area returns the outline of a bar for each sample.
func area(samples []sample, peak int64, value func(sample) int64) string {
	const leastHeight = 3 // One refusal among thousands must still show.
	var path strings.Builder
	fmt.Fprintf(&path, "M%d %d", maxSamples-len(samples), chartHeight)
	for _, s := range samples {
		var height int64
		if v := value(s); v > 0 {
			height = max(chartHeight*v/peak, leastHeight)
		}
		fmt.Fprintf(&path, "V%dh1", chartHeight-height)
	}
	fmt.Fprintf(&path, "V%dz", chartHeight)
	return path.String()
}
