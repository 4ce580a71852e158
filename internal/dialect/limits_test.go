package dialect

import (
	"errors"
	"testing"
)

const limitsBody = `{"data": {
	"buckets": [
		{"class": "read", "limit": 1000, "remaining": 994, "reset": 1772366460},
		{"class": "create", "limit": 5, "remaining": 0, "reset": 1772366412}],
	"team_ceiling": {"limit": 5000, "remaining": 4980, "reset": 1772366460}},
	"request_id": "req_1"}`

func TestReadLimits(t *testing.T) {
	const want = "[read]: 994/1000, reset 1m0s | [create]: 0/5, reset 12s | [team]: 4980/5000, reset 1m0s"
	for _, d := range disguises {
		limits, err := ReadLimits(parseHeaders(d.headers), []byte(d.apply(limitsBody)))
		if err != nil || limits.Team == nil {
			t.Fatalf("%s: got %+v, %v", d.name, limits, err)
		}
		if got := describe(append(limits.Buckets, *limits.Team)); got != want || limits.RequestID != "req_1" {
			t.Errorf("%s: got %s, request %q", d.name, got, limits.RequestID)
		}
	}
}

func TestReadLimitsSkipsWhatItCannotUse(t *testing.T) {
	limits, err := ReadLimits(parseHeaders("X-Request-Id: req_2"), []byte(`{"buckets": [
		{"limit": 1}, {"class": "write", "limit": -1}, {"class": "read", "limit": 9, "remaining": null}, {"class": "read", "limit": 2}
	], "team_ceiling": null}`))
	if got := describe(limits.Buckets); err != nil || got != "[read]: ?/9" || limits.Team != nil || limits.RequestID != "req_2" {
		t.Errorf("got %+v, %v", limits, err)
	}
}

func TestReadLimitsRejectsOtherBodies(t *testing.T) {
	for _, body := range []string{"", "ok", "<html></html>", `{"data": {"buckets": []}}`, `{"limit": 5}`, `{"paging": {"limit": 5, "remaining": 80}}`} {
		if _, err := ReadLimits(nil, []byte(body)); !errors.Is(err, errNoLimits) {
			t.Errorf("%q: error = %v, want %v", body, err, errNoLimits)
		}
	}
}

func TestReadLimitsNamesABudgetByItsKey(t *testing.T) {
	for body, want := range map[string]string{
		`{"resources": {
			"core": {"limit": 60, "used": 0, "remaining": 60, "reset": 1772370000},
			"graphql": {"limit": 60, "used": 0, "remaining": 60, "reset": 1772370000},
			"code_search": {"limit": 10, "used": 3, "remaining": 7, "reset": 1772366460}},
		"rate": {"limit": 60, "used": 0, "remaining": 60, "reset": 1772370000}}`: "[core]: 60/60, reset 1h0m0s | [graphql]: 60/60, reset 1h0m0s | [code_search]: 7/10, reset 1m0s",
		`{"resources": {"users": {"/users/show": {"limit": 9, "remaining": 8, "reset": 1772366460}}}}`: "[/users/show]: 8/9, reset 1m0s",
		`{"limits": [{"name": "Search", "limit": 9, "used": 1, "window": "1m"}]}`:                      "[search]: 8/9, per 1m0s",
		`{"limit": 9, "remaining": 8, "reset_in": 5}`:                                                  "8/9, reset 5s",
	} {
		if limits, err := ReadLimits(nil, []byte(body)); err != nil || describe(limits.Buckets) != want {
			t.Errorf("%s:\n got %s, %v\nwant %s", body, describe(limits.Buckets), err, want)
		}
	}
}
