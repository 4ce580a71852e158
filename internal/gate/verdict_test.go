package gate

import "testing"

func TestPanelJoinsHolds(t *testing.T) {
	const now = 10
	for name, tt := range map[string]struct {
		holds   []Hold
		hurried bool
		want    Hold
	}{
		"all open":                     {holds: []Hold{Until(Spent, now, now), Precaution(Contact, 5, now)}},
		"the surest gives the cause":   {holds: []Hold{Until(Spent, 20, now), Until(Paused, 30, now)}, want: Hold{Paused, 30, 30, 30, 0, false}},
		"a precaution lengthens it":    {holds: []Hold{Until(Spent, 20, now), Precaution(Contact, 30, now)}, want: Hold{Spent, 30, 20, 20, 0, true}},
		"a hurry skips the precaution": {holds: []Hold{Until(Spent, 20, now), Precaution(Contact, 30, now)}, hurried: true, want: Hold{Spent, 20, 20, 20, 0, false}},
		"but not a wait for an answer": {holds: []Hold{Awaiting(Crowded, 30, now)}, hurried: true, want: Hold{Cause: Crowded, Wake: 30}},
		"a guess fails nobody":         {holds: []Hold{Until(Spent, 20, now).Guess()}, want: Hold{Spent, 20, 0, 20, 20, true}},
		"nor holds one in a hurry":     {holds: []Hold{Until(Spent, 20, now).Guess()}, hurried: true},
	} {
		p := Panel{Now: now, Hurried: tt.hurried}
		for _, h := range tt.holds {
			p.Add(h, Label{})
		}
		if p.Hold != tt.want {
			t.Errorf("%s: got %+v, want %+v", name, p.Hold, tt.want)
		}
	}
}
