package fleet

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
)

// Version is the format that this release writes, and the newest that it reads.
//
// A value is a line of JSON, whose "version" every release can read, and then a [record]. A fact that
// older releases may drop without harm needs no new version. Any other change does, with a conversion
// in package old and a sample in testdata.
const Version = 3

// Errors for a value that cannot be used.
var (
	ErrCorrupt = errors.New("the stored value is corrupt")
	ErrNewer   = errors.New("the stored value is from a newer release")
)

type header struct {
	Version int `json:"version"`
	// CRC is the IEEE checksum of the body.
	CRC uint32 `json:"crc32"`
}

// seal puts a header before a body.
func seal(version int, body []byte) []byte {
	value := fmt.Appendf(make([]byte, 0, len(body)+48), "{\"version\":%d,\"crc32\":%d}\n", version, crc32.ChecksumIEEE(body))
	return append(value, body...)
}

// unseal checks a value's header, and returns its version and body.
func unseal(value []byte) (version int, body []byte, _ error) {
	first, body, _ := bytes.Cut(value, []byte("\n"))
	var h header
	// A later release may give the header's other fields other types.
	err := json.Unmarshal(first, &h)
	switch {
	case h.Version > Version:
		return 0, nil, fmt.Errorf("%w: its format is %d, and this release reads up to %d", ErrNewer, h.Version, Version)
	case err != nil || h.Version < 1:
		return 0, nil, fmt.Errorf("%w: it has no header", ErrCorrupt)
	case h.CRC != crc32.ChecksumIEEE(body):
		return 0, nil, fmt.Errorf("%w: its checksum is wrong", ErrCorrupt)
	}
	return h.Version, body, nil
}

// CheckVersion returns an error that wraps [ErrNewer] if a value has to be left alone.
func CheckVersion(value []byte) error {
	if _, _, err := unseal(value); errors.Is(err, ErrNewer) {
		return err
	}
	return nil
}
