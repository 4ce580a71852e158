package politely_test

import (
	"reflect"
	"testing"
	"time"

	"github.com/politely-go/politely"
)

func TestParseLimitMakesWhatTheConstructorsDo(t *testing.T) {
	for text, want := range map[string]politely.Limit{
		"100/min":          politely.FixedWindow(100, time.Minute),
		"5/s burst 20":     politely.TokenBucket(5, time.Second, 20),
		"8 in flight":      politely.Concurrent(8),
		"90000 tokens/min": politely.FixedWindow(90000, time.Minute).In("tokens"),
	} {
		if got, err := politely.ParseLimit(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %+v and %v, want %+v", text, got, err, want)
		}
	}
	if got, err := politely.ParseLimit("100"); err == nil {
		t.Errorf("a number alone gives %+v, want an error", got)
	}
}
