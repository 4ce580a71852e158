package inspect

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"

	"github.com/politely-go/politely/internal/human"
)

const (
	// maxSaved is how much of a saved response is looked at. The rest can only be more of its body.
	maxSaved = 1 << 20
	// maxFolded is how long a header's value may grow over several lines.
	maxFolded = 8 << 10
)

var (
	statusLine = regexp.MustCompile(`^(?i:HTTP)/\d(?:\.\d)?[ \t]+([1-5]\d\d)(?:\s|$)`)
	fieldLine  = regexp.MustCompile("^([\\w!#$%&'*+.^`|~-]+)[ \t]*:(.*)$")
)

// Saved reads a response as curl -i writes it. Of several, as after a redirect, it takes the last.
// Its times count from its Date header, or else from now.
func Saved(r io.Reader, now time.Time) (Findings, error) {
	raw, err := io.ReadAll(io.LimitReader(r, maxSaved))
	if err != nil {
		return Findings{}, err
	}
	resp, err := parseSaved(unstyle(decode(raw)))
	if err != nil {
		return Findings{}, err
	}
	defer resp.Body.Close()
	date, err := http.ParseTime(resp.Header.Get("Date"))
	if err == nil {
		now = date
	}
	f := read(resp, now)
	f.Undated = err != nil && slices.ContainsFunc(f.Budgets, func(b Budget) bool { return !b.Reset.IsZero() })
	return f, nil
}

// decode drops a byte order mark, and undoes the UTF-16 that Windows PowerShell saves in.
func decode(raw []byte) string {
	var order binary.ByteOrder
	switch {
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe}):
		order = binary.LittleEndian
	case bytes.HasPrefix(raw, []byte{0xfe, 0xff}):
		order = binary.BigEndian
	default:
		return strings.TrimPrefix(string(raw), "\ufeff")
	}
	var units []uint16
	for i := 2; i+1 < len(raw); i += 2 {
		units = append(units, order.Uint16(raw[i:]))
	}
	return string(utf16.Decode(units))
}

// terminalCode matches the colours and links that curl gives headers on a terminal.
var terminalCode = regexp.MustCompile(`\x1b\[[\d;]*m|\x1b\]8;[^\x1b]*\x1b\\`)

// unstyle drops what a terminal, or a web page that the text was copied from, has added.
func unstyle(text string) string {
	return strings.ReplaceAll(terminalCode.ReplaceAllString(text, ""), "\u00a0", " ")
}

// parseSaved differs from [http.ReadResponse] as curl's output does from the wire: the version may
// be "2", and the body is no longer framed as the header says.
func parseSaved(text string) (*http.Response, error) {
	var resp *http.Response
	for {
		head := strings.TrimLeft(text, " \t\r\n")
		m := statusLine.FindStringSubmatch(head)
		if m == nil {
			break
		}
		status, _ := strconv.Atoi(m[1]) // It is three digits.
		_, afterStatus := cutLine(head)
		header, rest, err := parseHeader(afterStatus)
		if err != nil {
			return nil, err
		}
		resp, text = &http.Response{StatusCode: status, Header: header}, rest
	}
	if resp == nil {
		return nil, errors.New(`the input does not start with a line such as "HTTP/1.1 200 OK": save the response with curl -i`)
	}
	resp.Body, resp.ContentLength = io.NopCloser(strings.NewReader(text)), int64(len(text))
	if graphQLAnswer.MatchString(text) {
		resp.Request = graphQLRequest
	}
	return resp, nil
}

func parseHeader(text string) (header http.Header, rest string, err error) {
	header = make(http.Header)
	var last []string        // the values of the field before
	margin := indentOf(text) // A response that was pasted may be indented as a whole.
	for {
		var line string
		line, text = cutLine(text)
		content := strings.TrimSpace(line)
		switch m := fieldLine.FindStringSubmatch(content); {
		case content == "":
			return header, text, nil
		case indentOf(line) > margin && len(last[len(last)-1]) < maxFolded:
			last[len(last)-1] += " " + content
		case m != nil:
			header.Add(m[1], strings.TrimSpace(m[2]))
			last = header.Values(m[1])
		default:
			return nil, "", fmt.Errorf("%q is not a header: a blank line must come before the body", human.Text(content, 40))
		}
	}
}

func indentOf(line string) int { return len(line) - len(strings.TrimLeft(line, " \t")) }

// cutLine cuts at the first line end of any system.
func cutLine(text string) (line, rest string) {
	i := strings.IndexAny(text, "\r\n")
	if i < 0 {
		return text, ""
	}
	// Windows may have turned the wire's CR LF into CR CR LF.
	if after, ok := strings.CutPrefix(strings.TrimLeft(text[i:], "\r"), "\n"); ok {
		return text[:i], after
	}
	return text[:i], text[i+1:]
}

// A saved response lacks its request, which is what tells politely.Parse to read the body of a
// success. So one is supplied where the body has the shape of GraphQL's.
var (
	graphQLAnswer  = regexp.MustCompile(`^\s*\{\s*"(data|errors|extensions)"\s*:`)
	graphQLRequest = &http.Request{Method: http.MethodPost, URL: &url.URL{Path: "/graphql"}, Header: http.Header{}}
)
