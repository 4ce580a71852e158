package fleet

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet/old"
	"github.com/politely-go/politely/internal/instant"
)

// A record is the body of a value, with its checkpoint and events still packed. Most updates only read
// the end of the log, and add to it.
type record struct {
	// shift is how much more the record's clock reads than the store's. It lets a record move to a
	// store with another clock without touching its times.
	shift time.Duration
	// checkpoint has all that happened up to the entry numbered covered.
	checkpoint []byte
	covered    uint64
	// log is never empty once it is stored, and first is the number of its first entry.
	log   []entry
	first uint64

	// converted stands in for the checkpoint if the value had an older format.
	converted *checkpoint
}

// An entry is one update.
type entry struct {
	member uint64
	at     instant.Time
	// rewrites is set if the checkpoint that came with it has more than the log tells.
	rewrites bool
	// credits is how many it took.
	credits int64
	want    want
	events  []byte
}

// A cursor names an entry. Its number alone would not tell it from one that a store which went back
// has in its place.
type cursor struct {
	number, member uint64
	at             instant.Time
}

// The flags of a stored entry.
const (
	flagRewrites = 1 << iota
	flagWant
)

// entryBytes is about what an entry takes without its events.
const entryBytes = 16

func (r *record) encode() []byte {
	b := make([]byte, 0, len(r.checkpoint)+r.logBytes(r.first-1)+64)
	b = binary.AppendVarint(b, int64(r.shift))
	b = binary.AppendVarint(binary.AppendVarint(b, int64(r.covered)), int64(r.first))
	b = appendBytes(b, r.checkpoint)
	var last instant.Time
	for i := range r.log {
		e, flags := &r.log[i], int64(0)
		if e.rewrites {
			flags |= flagRewrites
		}
		if e.want != (want{}) {
			flags |= flagWant
		}
		b = binary.AppendVarint(binary.AppendVarint(b, flags), int64(e.member))
		b = binary.AppendVarint(binary.AppendVarint(b, int64(e.at-last)), e.credits)
		if last = e.at; flags&flagWant != 0 {
			b = binary.AppendVarint(binary.AppendVarint(b, int64(e.want.Lane)), int64(e.at-e.want.Since))
		}
		b = appendBytes(b, e.events)
	}
	return seal(Version, b)
}

// decode reads a value of any format so far. The record shares its memory.
func decode(value []byte) (*record, error) {
	version, body, err := unseal(value)
	if err != nil {
		return nil, err
	}
	if version < Version {
		v, err := old.Convert(version, body, 0)
		if err != nil {
			return nil, corrupt(err)
		}
		return &record{shift: v.Shift, converted: convert(v), covered: 1, first: 1, log: []entry{{at: v.Updated, rewrites: true}}}, nil
	}

	in := reader{rest: body}
	r := &record{shift: time.Duration(in.number()), covered: uint64(in.number()), first: uint64(in.number()), checkpoint: in.bytes()}
	for last := instant.Time(0); len(in.rest) > 0; {
		flags := in.number()
		e := entry{member: uint64(in.number()), at: last + instant.Time(in.number()), credits: in.number(), rewrites: flags&flagRewrites != 0}
		if last = e.at; flags&flagWant != 0 {
			e.want = want{Lane: digest.ID(in.number()), Since: e.at - instant.Time(in.number())}
		}
		e.events = in.bytes()
		r.log = append(r.log, e)
	}
	if in.failed || len(r.log) == 0 || r.covered+1 < r.first || r.covered > r.end().number {
		return nil, corrupt(errBroken)
	}
	return r, nil
}

// end returns the cursor of the last entry, or with an empty log of the place before the first.
func (r *record) end() cursor {
	if len(r.log) == 0 {
		return cursor{number: r.first - 1}
	}
	last := &r.log[len(r.log)-1]
	return cursor{r.first + uint64(len(r.log)) - 1, last.member, last.at}
}

// after returns the entries that are numbered above n.
func (r *record) after(n uint64) []entry { return r.log[min(n+1-r.first, uint64(len(r.log))):] }

// has reports whether the log has the entry that c names.
func (r *record) has(c cursor) bool {
	rest := r.after(c.number - 1)
	return len(rest) > 0 && rest[0].member == c.member && rest[0].at == c.at
}

// leads reports whether the log alone takes a mirror from c to its end.
func (r *record) leads(c cursor) bool {
	return r.has(c) && !slices.ContainsFunc(r.after(c.number), func(e entry) bool { return e.rewrites })
}

// now returns the record's clock when the store's reads t. It never goes back. If the store's has, the
// record is shifted to match, and must be stored for time to go on.
func (r *record) now(t time.Time) (now instant.Time, shifted bool) {
	now, last := instant.Time(t.UnixNano()).Add(r.shift), r.end().at
	// A small step back is the error in reading the store's clock, and must not add up.
	if back := last.Sub(now); back > time.Second {
		r.shift, shifted = r.shift+back, true
	}
	return max(now, last), shifted
}

// logBytes returns the size of the entries that are numbered above n.
func (r *record) logBytes(n uint64) (size int) {
	for _, e := range r.after(n) {
		size += entryBytes + len(e.events)
	}
	return size
}

// Every update reads and writes a whole value, so its size is the price of a request.
const (
	// valueBytes is what the log fills a value up to, if it has that much of the last keptFor.
	valueBytes = 30 << 10
	keptFor    = 2 * Renewal
	// tailBytes is how much of the log may be left for a newcomer to enter, before a checkpoint takes it in.
	tailBytes = 8 << 10
)

// shorten drops the entries that the checkpoint covers, unless others may have yet to read them.
func (r *record) shorten(now instant.Time) {
	size, room := r.logBytes(r.first-1), max(valueBytes-len(r.checkpoint), tailBytes)
	for len(r.log) > 1 && r.first <= r.covered && (size > room || now.Sub(r.log[0].at) > keptFor) {
		size -= entryBytes + len(r.log[0].events)
		r.log, r.first = r.log[1:], r.first+1
	}
	if size > room && len(r.log) == 1 {
		r.log[0].events, r.log[0].rewrites = nil, true
	}
}

// takenSince returns how many credits the members other than self have taken after t.
func (r *record) takenSince(t instant.Time, self uint64) (n int64) {
	for i := len(r.log) - 1; i >= 0 && r.log[i].at > t; i-- {
		if r.log[i].member != self {
			n += r.log[i].credits
		}
	}
	return n
}
