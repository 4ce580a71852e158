package main

import (
	"regexp"
	"strings"
	"testing"

	"github.com/politely-go/politely/bench/internal/survey"
)

func output(t *testing.T, cfg config) string {
	t.Helper()
	var out strings.Builder
	if err := cfg.run(t, &out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestPrintsFiguresAndWorstWorlds(t *testing.T) {
	got := output(t, config{families: "ordinary,fast", clients: "politely,retryablehttp", seeds: survey.Seeds{First: 4, Last: 5}, worst: 1})
	for _, want := range []string{
		`(?m)^ordinary +politely +[\d.]+ / [\d.]+ / [\d.]+ +0 +0.02 / 99.4 / 99 +(holds|MISSED)`,
		`(?m)^fast +retryablehttp +[1-9][\d.]+ / .*\n  seed [45]: .* workers send \d+ of `,
	} {
		if !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("nothing matches %s in:\n%s", want, got)
		}
	}
}

func TestShowsEveryWorldUnderASetting(t *testing.T) {
	got := output(t, config{families: "fast", clients: "politely", setting: "reserve", seeds: survey.Seeds{Last: 2}, verbose: true})
	if strings.Count(got, "  seed ") != 3 || !strings.Contains(got, "0.02 / 72 / 67.5") {
		t.Errorf("want three worlds, and three quarters of the floor, in:\n%s", got)
	}
}

func TestTraceHasALineForEveryAttempt(t *testing.T) {
	got := output(t, config{families: "fast", clients: "failsafe", seeds: survey.Seeds{First: 8, Last: 8}, trace: true})
	count := func(status string) int {
		return len(regexp.MustCompile(`(?m)^( +[\d.]+){3} +`+status+` `).FindAllString(got, -1))
	}
	if !strings.Contains(got, "send 1000 of") || count("200") != 1000 || count("429") == 0 {
		t.Errorf("%d successes and %d refusals in a trace that begins:\n%.500s", count("200"), count("429"), got)
	}
}

func TestBadChoicesAreNamed(t *testing.T) {
	for want, cfg := range map[string]config{
		`unknown family "quick"`:  {families: "fast,quick", clients: "all"},
		`unknown setting "odd"`:   {families: "all", clients: "all", setting: "odd"},
		`"short" has no floor`:    {families: "short", clients: "all", setting: "even"},
		`unknown client "curl"`:   {families: "all", clients: "curl"},
		"-trace needs one family": {families: "all", clients: "politely", trace: true},
	} {
		if err := cfg.run(t, t.Output()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want one with %q", err, want)
		}
	}
	for _, text := range []string{"", "9-3", "-1", "a-b", "1-"} {
		if err := new(survey.Seeds).Set(text); err == nil {
			t.Errorf("%q was taken for seeds", text)
		}
	}
}
