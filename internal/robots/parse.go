// Package robots finds the Crawl-delay that a site asks of a crawler in its robots.txt, and
// remembers it.
//
// Groups are those of RFC 9309, which leaves Crawl-delay itself to custom. The usual parser,
// temoto/robotstxt, does not fit: it rejects a whole file for one faulty line, and compiles
// every path rule, of which we need none.
package robots

import (
	"cmp"
	"io"
	"iter"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	// maxSize is as much as RFC 9309 obliges a crawler to read.
	maxSize = 500 << 10
	// maxDelay is how long a file is kept, and so the longest that it can speak for.
	maxDelay = keepFile
)

// Read returns the delay that a file asks of an agent, or 0. The groups that name the agent replace
// those for "*", and of several delays in them the longest counts. Only the whole lines in the
// first 500 KiB are read, and an HTML page asks for none.
//
// It fails only if r does.
func Read(r io.Reader, agent string) (time.Duration, error) {
	file, err := io.ReadAll(io.LimitReader(r, maxSize+1))
	if err != nil {
		return 0, err
	}
	text := strings.ToLower(decode(file))
	if len(file) > maxSize {
		text = text[:strings.LastIndexAny(text, lineEnds)+1]
	}
	if isHTML(text) {
		return 0, nil
	}
	ours := append(names(agent), Name(agent), "*")
	delays := delaysFor(ours, text)
	for _, name := range ours {
		if delay, ok := delays[name]; ok {
			return delay, nil
		}
	}
	return 0, nil
}

// decode returns a file as UTF-8. All that we look for is ASCII, which legacy code pages keep,
// and which wider encodings pad with zeros.
func decode(file []byte) string {
	if decoded, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), file); err == nil {
		file = decoded
	}
	// Files that were joined have byte-order marks in the middle, and DOS ends one with Ctrl-Z.
	padding := strings.NewReplacer("\x00", "", "\ufeff", "", "\x1a", "")
	return strings.ToValidUTF8(padding.Replace(string(file)), " ")
}

// isHTML reports whether a line of a file opens a page. Its Content-Type is no guide, since real
// files are mislabelled too.
func isHTML(text string) bool {
	for line := range lines(text) {
		if line = strings.TrimSpace(line); strings.HasPrefix(line, "<") && pageTag.MatchString(line) {
			return true
		}
	}
	return false
}

var pageTag = regexp.MustCompile(`<(?:!doctype html|html|head|body)\b`)

const lineEnds = "\r\n"

func lines(text string) iter.Seq[string] {
	return strings.FieldsFuncSeq(text, func(r rune) bool { return strings.ContainsRune(lineEnds, r) })
}

// delaysFor returns the longest delay for each of the names that has a group.
func delaysFor(names []string, text string) map[string]time.Duration {
	var (
		delays  = make(map[string]time.Duration)
		group   = make(map[string]bool) // those of names that it has
		heading bool                    // it has had no rule yet, so another agent joins it
	)
	for line := range lines(text) {
		key, value := record(line)
		if key == agentKey && !heading {
			clear(group)
		}
		var delay time.Duration
		switch key {
		case otherKey:
			continue
		case agentKey:
			for agent := range strings.SplitSeq(value, ",") {
				if name := Name(agent); slices.Contains(names, name) {
					group[name] = true
				}
			}
		case delayKey:
			delay = parseDelay(value)
		}
		for name := range group {
			delays[name] = max(delays[name], delay)
		}
		heading = key == agentKey
	}
	return delays
}

// A key is the kind of a line.
type key uint8

const (
	otherKey key = iota
	agentKey
	delayKey
	ruleKey
)

// recordStart has a group for each key. Like Google's parser, it allows for common misspellings
// and for a colon that was forgotten.
var recordStart = regexp.MustCompile(`^(?:(user[\pP\pZ]*agents?)|(crawl[\pP\pZ]*delay)|(allow|diss?all?[oa]w|diasllow))(?:([\s\pZ]*[:：=;])|[\s\pZ]|$)`)

// record splits a line that is in lower case.
func record(line string) (key, string) {
	line, _, _ = strings.Cut(line, "#")
	line = strings.TrimSpace(line)
	m := recordStart.FindStringSubmatch(line)
	if m == nil {
		return otherKey, ""
	}
	k := key(slices.IndexFunc(m[1:], func(s string) bool { return s != "" }) + 1)
	value, colon := strings.TrimSpace(line[len(m[0]):]), m[4] != ""
	if !colon && k != delayKey && len(strings.Fields(value)) > 1 {
		return otherKey, "" // a sentence
	}
	return k, value
}

var (
	delayValue = regexp.MustCompile(`^["'“‘+]?(\d*[.,]?\d+(?:e[+-]?\d+)?)([.,]\d)?[\s\pZ]*([a-z]*)`)
	delayUnits = map[string]time.Duration{
		"ms": time.Millisecond, "msec": time.Millisecond, "millisecond": time.Millisecond,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hr": time.Hour, "hour": time.Hour,
	}
)

// parseDelay reads a delay such as "10", "0.5", "0,5", "10 seconds" or "2 min", or returns 0.
func parseDelay(value string) time.Duration {
	m := delayValue.FindStringSubmatch(value)
	if m == nil || m[2] != "" {
		return 0
	}
	n, err := strconv.ParseFloat(strings.Replace(m[1], ",", ".", 1), 64)
	if err != nil {
		return 0
	}
	unit := cmp.Or(delayUnits[m[3]], delayUnits[strings.TrimSuffix(m[3], "s")], time.Second)
	return time.Duration(math.Round(min(n*float64(unit), float64(maxDelay))))
}
