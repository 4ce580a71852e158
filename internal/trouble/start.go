package trouble

import "time"

// A slowStart bounds the requests in flight while it is unknown how many the host takes, since all
// that are in flight when a limit closes get refused. The zero value bounds nothing.
type slowStart struct {
	room float64
	// cautious makes the room grow by an eighth in each round trip, where it would double.
	cautious bool
}

const (
	// firstRoom is how many may be in flight at first. Few jobs have more workers.
	firstRoom = 16
	// doubling is how long a host has to refuse the requests in flight, before as many again follow.
	doubling = 250 * time.Millisecond
)

// pass enters a success.
func (s *slowStart) pass() {
	switch {
	case s.room == 0:
	case s.cautious:
		s.room += 1.0 / 8
	default:
		s.room++
	}
}
