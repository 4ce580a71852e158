package setting

import (
	"testing"

	"github.com/politely-go/politely/internal/worlds"
)

func TestEverySettingNamesFamiliesThatExist(t *testing.T) {
	for _, s := range All() {
		want := len(s.families)
		if s.Name == None {
			want = len(worlds.Families())
		}
		if got := len(s.Families()); got != want {
			t.Errorf("%s has %d families, want %d", s.Name, got, want)
		}
	}
}

func TestReserveCostsPaceAndLowersTheFloorToMatch(t *testing.T) {
	s, err := Named("reserve")
	if err != nil {
		t.Fatal(err)
	}
	f := s.Families()[0]
	w := f.Draw(0)
	w.Rules[0].Algorithm, w.Requests = "", 10*w.Rules[0].N
	if got := w.Run(t, s.Client, nil).Score(w.Yardstick(t)); got.Pace > 90 || f.Floor.Pace > 80 {
		t.Errorf("got %v against a floor of %v, in %v", got, f.Floor.Brief(), &w)
	}
}
