package dialect

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"io"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/politely-go/politely/internal/document"
)

func compress(w io.WriteCloser, out *bytes.Buffer, s string) string {
	_, _ = io.WriteString(w, s) // A bytes.Buffer does not fail.
	w.Close()
	return out.String()
}

func gzipped(s string) string {
	var out bytes.Buffer
	return compress(gzip.NewWriter(&out), &out, s)
}

func zlibbed(s string) string {
	var out bytes.Buffer
	return compress(zlib.NewWriter(&out), &out, s)
}

func deflated(s string) string {
	var out bytes.Buffer
	w, _ := flate.NewWriter(&out, flate.DefaultCompression) // The level is valid.
	return compress(w, &out, s)
}

func encodedAs(enc encoding.Encoding) func(string) string {
	return func(s string) string {
		encoded, err := enc.NewEncoder().String(s)
		if err != nil {
			panic(err)
		}
		return encoded
	}
}

var (
	jsonKey    = regexp.MustCompile(`"\w+":`)
	jsonScalar = regexp.MustCompile(`": (\d+|false)`)
)

func unchanged(s string) string { return s }

// disguises change how a body is sent, and not what it says.
var disguises = []struct {
	name, headers string
	apply         func(string) string
}{
	{"byte-order mark", "", func(s string) string { return "\ufeff" + s }},
	{"gzip", "Content-Encoding: gzip", gzipped},
	{"gzip, undeclared", "", gzipped},
	{"gzip, declared but undone", "Content-Encoding: gzip", unchanged},
	{"gzip, cut short", "", func(s string) string { z := gzipped(s); return z[:len(z)-6] }},
	{"deflate", "Content-Encoding: deflate", zlibbed},
	{"deflate, undeclared", "", zlibbed},
	{"raw deflate", "Content-Encoding: deflate", deflated},
	{"raw deflate, undeclared", "", deflated},
	{"UTF-16LE", "", encodedAs(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM))},
	{"UTF-16BE", "", encodedAs(unicode.UTF16(unicode.BigEndian, unicode.UseBOM))},
	{"UTF-16LE, unmarked", "", encodedAs(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM))},
	{"UTF-16BE, unmarked", "Content-Type: text/plain; charset=utf-16", encodedAs(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM))},
	{"UTF-32LE", "", encodedAs(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM))},
	{"UTF-32BE", "", encodedAs(utf32.UTF32(utf32.BigEndian, utf32.UseBOM))},
	{"UTF-16 in gzip", "", func(s string) string { return gzipped(encodedAs(unicode.UTF16(unicode.BigEndian, unicode.UseBOM))(s)) }},
	{"wrong charset", "Content-Type: application/json; charset=utf-16", unchanged},
	{"wrong type", "Content-Type: text/html", unchanged},
	{"CRLF", "", func(s string) string { return "\r\n" + strings.ReplaceAll(s, "\n", "\r\n") }},
	{"upper-case keys", "", func(s string) string { return jsonKey.ReplaceAllStringFunc(s, strings.ToUpper) }},
	{"numbers as strings", "", func(s string) string { return jsonScalar.ReplaceAllString(s, `": "$1"`) }},
}

func TestDisguisedBodiesReadTheSame(t *testing.T) {
	for _, d := range disguises {
		for _, c := range documentedRefusals {
			if got, _ := refuse(429, d.headers, d.apply(c.body)); !reflect.DeepEqual(got, c.want) {
				t.Errorf("%s, %s:\n got %+v\nwant %+v", d.name, c.name, got, c.want)
			}
		}
	}
}

func TestLegacyCharsets(t *testing.T) {
	for _, c := range []struct {
		headers, message string
		enc              encoding.Encoding
	}{
		{"Content-Type: text/plain; charset=ISO-8859-1", "Débit dépassé", charmap.ISO8859_1},
		{"Content-Type: text/plain; charset=utf-8", "Débit dépassé", charmap.Windows1252},
		{"", "Quota épuisé", charmap.Windows1252},
		{"", "Quota consommé", charmap.Windows1252},
		{"Content-Type: text/plain; charset=Shift_JIS", "回数 制限", japanese.ShiftJIS},
	} {
		if got, _ := refuse(429, c.headers, encodedAs(c.enc)(c.message)); got.Message != c.message {
			t.Errorf("%q: Message = %q, want %q", c.headers, got.Message, c.message)
		}
	}
}

func TestBodiesShowTheirOwnCharset(t *testing.T) {
	for body, want := range map[string]string{
		"Débit dépassé\xff": "Débit dépassé",
		encodedAs(japanese.ShiftJIS)(`<?xml version="1.0" encoding="Shift_JIS"?><message>回数 制限</message>`): "回数 制限",
	} {
		if got, _ := refuse(429, "", body); got.Message != want {
			t.Errorf("Message = %q, want %q", got.Message, want)
		}
	}
}

func TestHostileBodiesAreStillRefusals(t *testing.T) {
	const wait = `"retry_after": 7`
	for _, c := range []struct {
		name, body string
		want       time.Duration
	}{
		{"cut short", `{` + wait + `, "message": "Too f`, 7 * time.Second},
		{"long", `{` + wait + `, "message": "` + strings.Repeat("a ", document.MaxBody) + `"}`, 7 * time.Second},
		{"deep, then shallow", `{"a":` + strings.Repeat("[", 5000) + strings.Repeat("]", 5000) + `,` + wait + `}`, 7 * time.Second},
		{"too deep", strings.Repeat(`{"a":`, 100) + `{` + wait + `}`, 0},
		{"deep XML", strings.Repeat("<a>", 20000), 0},
		{"inflates past the cap", gzipped(`{` + strings.Repeat(" ", document.MaxBody) + wait + `}`), 0},
		{"unknown compression", "\x1b\x03\x01\xf8\x25\x02\x82\x04\x07", 0},
	} {
		got, ok := refuse(429, "", c.body)
		if !ok || got.Wait != c.want || got.Message != "" {
			t.Errorf("%s: got %+v, %v; want only a wait of %v", c.name, got, ok, c.want)
		}
	}
}
