package mirror

// sharing tests the assumption that routes with equal limits draw on one budget. Some
// APIs give each endpoint a budget of its own, of the same size and with no name. Taken
// for one, those seem both to lose credit and to gain it well before the reset, which
// no single window does.
type sharing struct {
	Route ID   `json:"route,omitempty"` // the first route seen
	Mixed bool `json:"mixed,omitempty"` // there have been others
	// Cap is the most that the edge can be until the reset.
	Cap   int64 `json:"cap,omitempty"`
	Split bool  `json:"split,omitempty"`
}

func (s *sharing) observe(b *budget, a *answer) {
	if s.Route == 0 {
		s.Route, s.Cap = a.route, a.most
	}
	s.Mixed = s.Mixed || a.route != s.Route
	if b.Reset.Early <= a.now || a.Number == 0 {
		s.Cap = a.most
		return
	}
	const slack = 2 // A server may leave a request or two uncounted.
	window := b.Shape.Refuted && b.Shape.Varies && b.Shape.Form <= stepped
	if s.Mixed && window && !b.Named && b.Rival > 0 && a.least > s.Cap+slack {
		s.Split = true
	}
	if a.Number > b.Moved {
		s.Cap = min(s.Cap, a.most)
	}
}
