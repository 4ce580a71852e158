package trouble

import (
	"maps"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/instant"
)

// Suspects are the pages and routes that have not been served since they failed.
type suspects struct {
	byID map[digest.ID]suspect
	// served is when the latest request to be served had left.
	served instant.Time
	// row counts the pages that have failed since a request was served.
	row int
}

type suspect struct {
	failed instant.Time
	// strikes is how often it has failed again although others were served in between.
	strikes int
}

// maxSuspects bounds the table. One that is forgotten only has to earn its strikes again.
const maxSuspects = 512

// has reports whether a target's page is a suspect.
func (s *suspects) has(t Target) bool {
	_, ok := s.byID[t.Page]
	return ok
}

// clear enters a success, and returns the strikes that its page had.
func (s *suspects) clear(a *Answer) (strikes int) {
	if s.served, s.row = max(s.served, a.Sent), 0; len(s.byID) > 0 {
		strikes = s.byID[a.Page].strikes
		delete(s.byID, a.Page)
		delete(s.byID, a.Route)
	}
	return strikes
}

// acquit drops the suspects that have no strikes, but for one page, since the host was to blame.
func (s *suspects) acquit(but digest.ID) {
	maps.DeleteFunc(s.byID, func(id digest.ID, e suspect) bool { return e.strikes == 0 && id != but })
}

// accuse enters a failure. It returns the most strikes that its page or its route has, and whether
// this is one.
func (s *suspects) accuse(a *Answer) (strikes int, alone bool) {
	if s.byID == nil || len(s.byID) >= maxSuspects {
		s.byID = make(map[digest.ID]suspect)
	}
	for _, id := range [...]digest.ID{a.Page, a.Route} {
		if id == 0 {
			continue
		}
		e, known := s.byID[id]
		if known && s.served >= e.failed {
			e.strikes, alone = e.strikes+1, true
		}
		if id == a.Page && (!known || s.served >= e.failed) {
			s.row++
		}
		e.failed = a.Heard
		s.byID[id], strikes = e, max(strikes, e.strikes)
	}
	return strikes, alone
}
