package mirror

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
)

// A history is most of a stored state, and as plain JSON took most of the time of a fleet's
// update. So it is stored as base64 of signed varints: Base, and then by how much each mark's
// At and N exceed those before.

// This stops compiling if a field is added that the functions below would drop.
var _ = struct {
	Base  int64
	Marks []mark
}(history{})

// MarshalText implements [encoding.TextMarshaler].
func (h history) MarshalText() ([]byte, error) {
	packed := binary.AppendVarint(make([]byte, 0, 16+8*len(h.Marks)), h.Base)
	last := mark{0, h.Base}
	for _, m := range h.Marks {
		packed = binary.AppendVarint(binary.AppendVarint(packed, int64(m.At-last.At)), m.N-last.N)
		last = m
	}
	return base64.RawStdEncoding.AppendEncode(nil, packed), nil
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *history) UnmarshalText(text []byte) error {
	packed, err := base64.RawStdEncoding.AppendDecode(nil, text)
	next := func() int64 {
		n, size := binary.Varint(packed)
		if size <= 0 {
			err = errors.New("a history has a broken number")
			return 0
		}
		packed = packed[size:]
		return n
	}
	*h = history{Base: next()}
	for last := (mark{0, h.Base}); len(packed) > 0 && err == nil; {
		last.At += Time(next())
		last.N += next()
		h.Marks = append(h.Marks, last)
	}
	return err
}
