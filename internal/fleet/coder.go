package fleet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/instant"
)

var errBroken = errors.New("its log is broken")

func corrupt(err error) error { return fmt.Errorf("%w: %w", ErrCorrupt, err) }

func appendBytes(b, text []byte) []byte {
	return append(binary.AppendVarint(b, int64(len(text))), text...)
}

// A reader takes varints, and bytes that follow their length. Once it has failed, it gives zeros.
type reader struct {
	rest   []byte
	failed bool
}

func (r *reader) fail() { *r = reader{failed: true} }

func (r *reader) number() int64 {
	n, size := binary.Varint(r.rest)
	if size <= 0 {
		r.fail()
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

func (r *reader) bytes() (b []byte) {
	n := r.number()
	if n < 0 || n > int64(len(r.rest)) {
		r.fail()
		return nil
	}
	b, r.rest = r.rest[:n], r.rest[n:]
	return b
}

// A coder packs items as rows of numbers, or unpacks them. It goes either way, so each type has one
// function that lists its fields, and the two ways cannot differ.
//
// A row is stored as its changes to the row above: for each, how many columns further on it is, and by
// how much the number differs. A zero ends it. Most answers then take a few bytes. A text is its number
// among the texts so far, and one that is new follows its row.
type coder struct {
	reading bool
	in      reader
	out     []byte

	row []int64
	// next is the column in hand, and changed the one after the last change.
	next, changed int
	texts         []string
	// written is how many of the texts are in out.
	written int
}

// These keep a hostile value from asking for memory.
const maxColumns, maxItems = 1 << 16, 1 << 10

// item codes one row, whose fields code lists.
func (c *coder) item(code func()) {
	c.next, c.changed = 0, 0
	for c.reading {
		step := c.in.number()
		if step < 0 || step > int64(maxColumns-c.changed) {
			c.in.fail()
		}
		if step == 0 || c.in.failed {
			break
		}
		c.changed += int(step)
		*c.cell(c.changed - 1) += c.in.number()
	}
	if code(); !c.reading {
		c.out = append(c.out, 0)
		for ; c.written < len(c.texts); c.written++ {
			c.out = appendBytes(c.out, []byte(c.texts[c.written]))
		}
	}
}

func (c *coder) cell(column int) *int64 {
	if column >= len(c.row) {
		c.row = append(c.row, make([]int64, column+32-len(c.row))...)
	}
	return &c.row[column]
}

func number[T ~int | ~int64 | ~uint8 | ~uint64](c *coder, field *T) {
	above := c.cell(c.next)
	c.next++
	if n := int64(*field); c.reading {
		*field = T(*above)
	} else if n != *above {
		c.out = binary.AppendVarint(binary.AppendVarint(c.out, int64(c.next-c.changed)), n-*above)
		*above, c.changed = n, c.next
	}
}

// bounded codes a number that is read back as no less than least, and no more than most.
func bounded[T ~int | ~int64](c *coder, field *T, least, most T) {
	if number(c, field); c.reading {
		*field = min(max(*field, least), most)
	}
}

func (c *coder) length(field *time.Duration) { bounded(c, field, 0, instant.Longest) }

// truths codes booleans as the bits of one number.
func (c *coder) truths(fields ...*bool) {
	var bits int64
	for i, f := range fields {
		if *f {
			bits |= 1 << i
		}
	}
	if number(c, &bits); c.reading {
		for i, f := range fields {
			*f = bits&(1<<i) != 0
		}
	}
}

func (c *coder) share(field *float64) {
	bits := math.Float64bits(*field)
	if number(c, &bits); c.reading {
		if *field = math.Float64frombits(bits); !(*field >= 0 && *field <= 1) {
			c.in.fail()
		}
	}
}

func (c *coder) date(field *time.Time) {
	var t instant.Time
	if !field.IsZero() {
		t = instant.Of(*field)
	}
	if number(c, &t); c.reading {
		if *field = (time.Time{}); t != 0 {
			*field = time.Unix(0, int64(t))
		}
	}
}

func (c *coder) text(field *string) {
	var n int
	if !c.reading && *field != "" {
		if n = slices.Index(c.texts, *field) + 1; n == 0 {
			c.texts = append(c.texts, *field)
			n = len(c.texts)
		}
	}
	if bounded(c, &n, 0, len(c.texts)+1); !c.reading {
		return
	}
	if n > len(c.texts) {
		c.texts = append(c.texts, string(c.in.bytes()))
	}
	if *field = ""; n > 0 {
		*field = c.texts[n-1]
	}
}

// list codes a slice. In reading it reuses the slice's memory.
func list[T any](c *coder, field *[]T, code func(*coder, *T)) {
	n := min(len(*field), maxItems)
	if bounded(c, &n, 0, maxItems); c.reading {
		*field = slices.Grow((*field)[:0], n)[:n]
	}
	for i := range n {
		code(c, &(*field)[i])
	}
}

// optional codes a pointer, which may be nil.
func optional[T any](c *coder, field **T, code func(*coder, *T)) {
	present := *field != nil
	if c.truths(&present); c.reading {
		if *field = nil; present {
			*field = new(T)
		}
	}
	if present {
		code(c, *field)
	}
}
