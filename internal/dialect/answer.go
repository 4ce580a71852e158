package dialect

import (
	"bytes"

	"github.com/politely-go/politely/internal/document"
)

// maxCostText is ample for a budget. The lists beside one, which can be long, are left out.
const maxCostText = 4 << 10

// maxErrorText is how much of an answer's errors is kept.
const maxErrorText = 16 << 10

// An Answer follows a GraphQL answer or a batch of them, of any size, in bounded memory. It tracks
// just enough of the JSON to find "data", "errors" and the budget in "extensions". The zero value is
// ready. It is not safe for concurrent use.
type Answer struct {
	hasData, ended bool
	budget         Bucket
	hasBudget      bool

	depth    int // of open objects and arrays
	top      int // the depth of a result's members: 1, or 2 in a batch
	inString bool
	escaped  bool
	// name is the start of the latest string, squashed. A colon shows that it was a key.
	name    [maxName / 4]byte
	nameLen int

	next         member // whose value is about to start
	inExtensions bool
	inErrors     bool
	errorText    []byte // the lists of errors, with commas between
	costText     []byte // of the budget, while that is open
	lists        int    // arrays open within it
}

// A member is a part of an answer that matters.
type member uint8

const (
	otherMember member = iota
	dataMember
	errorsMember
	extensionsMember
	costMember
)

// HasData reports whether the answer so far has data, which means that the server has acted.
func (a *Answer) HasData() bool { return a.hasData }

// Foreign reports whether the body has turned out not to be JSON.
func (a *Answer) Foreign() bool { return a.ended && a.top == 0 }

// Budget returns the budget that the answer has given so far; of a batch's, the lowest.
func (a *Answer) Budget() (Bucket, bool) { return a.budget, a.hasBudget }

// Scan takes the next piece of the body. It returns false once the answer is complete, or has
// turned out not to be JSON.
func (a *Answer) Scan(p []byte) (more bool) {
	for i := 0; i < len(p) && !a.ended; i++ {
		if a.inString && !a.escaped && a.depth > a.top+1 && a.costText == nil && !a.inErrors {
			// Most of a body is strings whose text does not matter.
			n := bytes.IndexAny(p[i:], `"\`)
			if n < 0 {
				break
			}
			i += n
		}
		switch c := p[i]; {
		case c == 0: // the other half of a character in UTF-16
		case a.inString:
			a.keep(c)
			a.scanString(c)
		case c > ' ' && c < 0x80: // neither white space nor a byte-order mark
			a.scanToken(c)
		}
	}
	return !a.ended
}

func (a *Answer) scanString(c byte) {
	switch lower := c | 0x20; {
	case a.escaped:
		a.escaped = false
	case c == '\\':
		a.escaped = true
	case c == '"':
		a.inString = false
	case 'a' <= lower && lower <= 'z' && a.nameLen < len(a.name):
		a.name[a.nameLen] = lower
		a.nameLen++
	}
}

func (a *Answer) scanToken(c byte) {
	if a.depth == 0 && !a.begin(c) {
		a.ended = true
		return
	}
	if a.next != otherMember {
		a.startValue(c)
	}
	a.keep(c)
	switch c {
	case '"':
		a.inString, a.nameLen = true, 0
	case ':':
		a.next = a.memberNamed()
	case '{', '[':
		a.depth++
	case '}', ']':
		a.depth--
		a.closeValue()
	}
}

// begin takes the first token, and reports whether an answer can start with it.
func (a *Answer) begin(c byte) bool {
	switch c {
	case '{':
		a.top = 1
	case '[':
		a.top = 2
	}
	return a.top > 0
}

func (a *Answer) memberNamed() member {
	switch name := a.name[:a.nameLen]; {
	case a.depth == a.top && string(name) == "data":
		return dataMember
	case a.depth == a.top && string(name) == "errors":
		return errorsMember
	case a.depth == a.top && string(name) == "extensions":
		return extensionsMember
	case a.depth == a.top+1 && a.inExtensions && costKeys[string(name)]:
		return costMember
	}
	return otherMember
}

func (a *Answer) startValue(c byte) {
	switch {
	case a.next == dataMember:
		a.hasData = a.hasData || c != 'n'
	case a.next == errorsMember:
		if a.inErrors = c == '['; a.inErrors && len(a.errorText) > 0 {
			a.keep(',')
		}
	case a.next == extensionsMember:
		a.inExtensions = c == '{'
	case c == '{':
		a.costText, a.lists = make([]byte, 0, maxCostText/16), 0
	}
	a.next = otherMember
}

// keep adds c to the text of the errors or the budget, if that is open. A budget's lists come out empty.
func (a *Answer) keep(c byte) {
	if a.inErrors && len(a.errorText) < maxErrorText {
		a.errorText = append(a.errorText, c)
	}
	if a.costText == nil {
		return
	}
	if c == ']' && !a.inString {
		a.lists--
	}
	if a.lists == 0 && len(a.costText) < maxCostText {
		a.costText = append(a.costText, c)
	}
	if c == '[' && !a.inString {
		a.lists++
	}
}

func (a *Answer) closeValue() {
	if a.costText != nil && a.depth == a.top+1 {
		if b, ok := costBucket(document.Parse(string(a.costText))); ok && (!a.hasBudget || b.Remaining < a.budget.Remaining) {
			a.budget, a.hasBudget = b, true
		}
		a.costText = nil
	}
	a.inExtensions, a.inErrors = a.inExtensions && a.depth > a.top, a.inErrors && a.depth > a.top
	a.ended = a.depth == 0
}
