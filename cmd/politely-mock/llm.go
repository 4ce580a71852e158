package main

import (
	"errors"
	"flag"
	"strconv"

	"github.com/politely-go/politely/mock"
)

var (
	llmAPIs = map[string]func(mock.LLM) mock.API{"openai": mock.OpenAI, "anthropic": mock.Anthropic}
	tariffs = []mock.Tariff{mock.Booked, mock.Refunded, mock.Larger, mock.AsProduced}
)

// llmFlags is what the flags say of an LLM API.
type llmFlags struct {
	mock.LLM
	lastFlag string // the last of its flags that was given
}

// define adds the flags that only the LLM APIs take.
func (l *llmFlags) define(flags *flag.FlagSet) {
	define := func(name, usage string, set func(string) error) {
		flags.Func(name, "openai, anthropic: "+usage, func(value string) error {
			l.lastFlag = name
			return set(value)
		})
	}
	define("tariff", "`how` tokens are charged: "+list(tariffs)+" (default: the first)", func(s string) error {
		l.Tariff = mock.Tariff(s)
		return nil
	})
	define("report", "`when` the budget headers are written: arrival, or end unless it streams (default: arrival)", func(s string) error {
		if l.ReportAtEnd = s == "end"; !l.ReportAtEnd && s != "arrival" {
			return errors.New("want arrival or end")
		}
		return nil
	})
	define("round-to", "headers round what remains to a multiple of these `tokens` (default: 1)", setCount(&l.RoundTo))
	define("output", "the median length of an answer in `tokens` (default: 200)", setCount(&l.Output))
	define("speed", "the `tokens` written in a second (default: writing takes no time)", setCount(&l.Speed))
}

func setCount(n *int) func(string) error {
	return func(s string) (err error) {
		if *n, err = strconv.Atoi(s); err != nil || *n < 1 {
			return errors.New("want a whole number from 1")
		}
		return nil
	}
}
