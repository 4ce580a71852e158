package old

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/tally"
)

var errPacked = errors.New("it has a broken table")

// varints reads base64 of signed varints.
func varints(encoding *base64.Encoding, text []byte) (numbers []int64, _ error) {
	packed, err := encoding.AppendDecode(nil, text)
	for len(packed) > 0 && err == nil {
		n, size := binary.Varint(packed)
		if size <= 0 {
			return nil, errPacked
		}
		numbers, packed = append(numbers, n), packed[size:]
	}
	return numbers, err
}

// A log1 is a tally of format 1: the base, and then by how much each mark's time and total exceed those before.
type log1 struct{ tally.Log }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (l *log1) UnmarshalText(text []byte) error {
	numbers, err := varints(base64.RawStdEncoding, text)
	if err != nil || len(numbers)%2 == 0 {
		return errPacked
	}
	l.Log = tally.Log{Base: numbers[0]}
	last := tally.Mark{N: l.Base}
	for step := range slices.Chunk(numbers[1:], 2) {
		last = tally.Mark{At: last.At + instant.Time(step[0]), N: last.N + step[1]}
		l.Marks = append(l.Marks, last)
	}
	return nil
}

// maxColumns is the width of format 2's widest table.
const maxColumns = 14

// A table of format 2 is the number of columns, and then for each row by how much its numbers exceed those above.
type table [][maxColumns]int64

// UnmarshalText implements [encoding.TextUnmarshaler].
func (t *table) UnmarshalText(text []byte) error {
	numbers, err := varints(base64.StdEncoding, text)
	if err != nil || len(numbers) == 0 || numbers[0] < 1 || numbers[0] > maxColumns {
		return errPacked
	}
	var row [maxColumns]int64
	for steps := range slices.Chunk(numbers[1:], int(numbers[0])) {
		for i, step := range steps {
			row[i] += step
		}
		*t = append(*t, row)
	}
	return nil
}

// first returns the row of a table that has one at most.
func (t table) first() (row [maxColumns]int64) {
	if len(t) > 0 {
		row = t[0]
	}
	return row
}

// A log2 is a tally of format 2: a table of times and totals, whose first row has the base.
type log2 struct{ tally.Log }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (l *log2) UnmarshalText(text []byte) error {
	var t table
	err := t.UnmarshalText(text)
	l.Log = tally.Log{Base: t.first()[1]}
	for _, row := range t[min(1, len(t)):] {
		l.Marks = append(l.Marks, tally.Mark{At: instant.Time(row[0]), N: row[1]})
	}
	return err
}
