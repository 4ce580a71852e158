package mirror

// sharing tests the assumption that routes with equal limits draw on one budget. Some
// APIs give each endpoint a budget of its own, of the same size and with no name. Taken
// for one, those seem both to lose credit and to gain it well before the reset, which
// no single window does.
type sharing struct {
	Route ID   `json:"route,omitempty"` // the first route seen
	Mixed bool `json:"mixed,omitempty"` // there have been others
	Split bool `json:"split,omitempty"`
}

func (s *sharing) observe(b *budget, a *answer) {
	if s.Route == 0 {
		s.Route = a.route
	}
	s.Mixed = s.Mixed || a.route != s.Route
	window := b.Shape.Refuted && b.Shape.Varies && b.Shape.Form <= stepped
	s.Split = s.Split || s.Mixed && window && !b.Named && b.Rival > 0 && b.Shape.gained(a)
}
