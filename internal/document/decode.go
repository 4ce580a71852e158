package document

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxBody is how much of a body is read, before and after decompression.
const MaxBody = 64 << 10

// Decode returns body as UTF-8 text, or "" when it is not text. The bytes
// are believed before the headers, which error pages often get wrong.
func Decode(body []byte, contentType, contentEncoding string) string {
	body = decompress(body[:min(len(body), MaxBody)], contentEncoding)
	if enc := detectCharset(body, contentType); enc != nil {
		decoded, err := enc.NewDecoder().Bytes(body)
		if err != nil {
			return ""
		}
		body = decoded
	}
	text := strings.Trim(strings.ToValidUTF8(string(body), ""), "\ufeff\x00\x1a \t\r\n")
	if isBinary(text) {
		return ""
	}
	return text
}

// decompress returns as much as can be inflated of a body that may be cut
// short, and any other body as it is.
func decompress(body []byte, contentEncoding string) []byte {
	if r, err := gzip.NewReader(bytes.NewReader(body)); err == nil {
		plain, _ := inflate(r)
		return plain
	}
	if r, err := zlib.NewReader(bytes.NewReader(body)); err == nil {
		// Two bytes of text can pass for a zlib header.
		if plain, whole := inflate(r); whole || len(plain) > 0 && !utf8.Valid(body) {
			return plain
		}
	}
	if utf8.Valid(body) {
		return body
	}
	// Raw deflate has no header at all, so it must be declared or end exactly
	// where the body does.
	raw := bytes.NewReader(body)
	plain, whole := inflate(flate.NewReader(raw))
	declared := strings.EqualFold(contentEncoding, "deflate")
	if len(plain) > 0 && (declared || whole && raw.Len() == 0) {
		return plain
	}
	return body
}

func inflate(r io.Reader) (plain []byte, whole bool) {
	plain, err := io.ReadAll(io.LimitReader(r, MaxBody))
	return plain, err == nil
}

// charsetDeclaration matches in a content type, an XML declaration or an HTML meta tag.
var charsetDeclaration = regexp.MustCompile(`(?i)\b(?:charset|encoding)=["']?([\w-]+)`)

// detectCharset returns the encoding of body, or nil for UTF-8.
func detectCharset(body []byte, contentType string) encoding.Encoding {
	if enc := detectWide(body); enc != nil {
		return enc
	}
	if isUTF8(body) {
		return nil
	}
	for _, m := range charsetDeclaration.FindAllStringSubmatch(contentType+" "+string(body[:min(len(body), 1024)]), 2) {
		if enc, err := htmlindex.Get(m[1]); err == nil && enc != unicode.UTF8 {
			return enc
		}
	}
	// The web's default. It also keeps the ASCII of any other legacy charset.
	return charmap.Windows1252
}

// detectWide recognises UTF-16 and UTF-32 by a byte-order mark, or else by the
// zero bytes of the ASCII character that a document starts with.
func detectWide(b []byte) encoding.Encoding {
	if len(b) < 4 {
		return nil
	}
	switch {
	case b[0] == 0 && b[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case b[2] == 0 && b[3] == 0 && (b[1] == 0 || b[1] == 0xfe):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case b[0] == 0 || b[0] == 0xfe && b[1] == 0xff:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case b[1] == 0 || b[0] == 0xff && b[1] == 0xfe:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}

// isUTF8 is utf8.Valid, but forgives a stray byte or a last character cut
// short when enough other characters show the encoding.
func isUTF8(b []byte) bool {
	multibyte, invalid := 0, 0
	for len(b) > 0 {
		r, size := utf8.DecodeRune(b)
		switch {
		case size > 1:
			multibyte++
		case r == utf8.RuneError:
			invalid++
		}
		b = b[size:]
	}
	return invalid == 0 || multibyte > invalid
}

// isBinary reports whether text has as many control characters as random
// bytes do, as a body in an unknown compression has.
func isBinary(text string) bool {
	controls := 0
	for i := range len(text) {
		if c := text[i]; c < ' ' && !strings.ContainsRune("\t\n\r\x1b", rune(c)) {
			controls++
		}
	}
	return controls > 1 && controls > len(text)/25
}
