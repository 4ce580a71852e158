package fleet

import (
	"bytes"
	"compress/flate"
	"encoding/json"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/politely-go/politely/internal/fleet/fact"
	"github.com/politely-go/politely/internal/fleet/old"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
)

// A checkpoint is what was observed and what was promised, as of one entry. It is stored as deflated JSON.
type checkpoint struct {
	Facts   fact.Set           `json:"facts"`
	Members map[uint64]*member `json:"members,omitempty"`
	history
}

// A history is what a fleet remembers beside its facts and members.
type history struct {
	// Regrouped is when the last outage ended, and Forgotten when the facts were last dropped on purpose.
	Regrouped instant.Time `json:"regrouped,omitempty"`
	Forgotten instant.Time `json:"forgotten,omitempty"`
	// Dropped is when the latest of the members that were dropped had last been seen.
	Dropped instant.Time `json:"dropped,omitempty"`
	Legacy  old.Legacy   `json:"legacy,omitzero"`
}

// convert returns the checkpoint for a value of an older format.
func convert(v *old.Value) *checkpoint {
	c := &checkpoint{Facts: v.Facts, Members: make(map[uint64]*member), history: history{Legacy: v.Legacy}}
	for id, seen := range v.Members {
		c.Members[id] = &member{Seen: seen}
	}
	return c
}

// A value is kept small by dropping, above each of these sizes, the facts of the given worth or less.
var sizes = [...]struct {
	bytes int
	worth fact.Worth
}{
	{16 << 10, fact.Idle},
	{256 << 10, fact.Learned},
	{1 << 20, fact.Binding},
}

// fit packs c, and first drops what it takes to keep that small.
func (c *checkpoint) fit(now instant.Time) ([]byte, error) {
	packed, err := c.pack()
	for _, size := range sizes {
		for err == nil && len(packed) > size.bytes && c.Facts.Trim(size.worth, now) {
			packed, err = c.pack()
		}
	}
	return packed, err
}

// deflaters spares each checkpoint the megabyte that a writer takes.
var deflaters = sync.Pool{New: func() any {
	w, _ := flate.NewWriter(nil, flate.BestSpeed) // Only a wrong level fails.
	return w
}}

func (c *checkpoint) pack() ([]byte, error) {
	var packed bytes.Buffer
	w := deflaters.Get().(*flate.Writer)
	defer deflaters.Put(w)
	w.Reset(&packed)
	if err := json.NewEncoder(w).Encode(c); err != nil {
		return nil, fmt.Errorf("encode the shared budgets: %w", err)
	}
	err := w.Close()
	return packed.Bytes(), err
}

func unpack(packed []byte) (*checkpoint, error) {
	const maxUnpacked = 64 << 20
	c := new(checkpoint)
	if err := json.NewDecoder(io.LimitReader(flate.NewReader(bytes.NewReader(packed)), maxUnpacked)).Decode(c); err != nil {
		return nil, corrupt(err)
	}
	c.Facts.Mend()
	c.Legacy = c.Legacy.Keep(0, 0)
	for _, m := range c.Members {
		if m == nil {
			return nil, corrupt(errBroken)
		}
		for _, g := range m.Grants {
			if g == nil || g.Request.Request == nil || min(g.Open, g.Held) < 0 || max(g.Open, g.Held) > MaxGrant {
				return nil, corrupt(errBroken)
			}
		}
	}
	return c, nil
}

// shift moves c to a clock that reads d more.
func (c *checkpoint) shift(d time.Duration) {
	c.Facts.Shift(d)
	c.Legacy = c.Legacy.Keep(0, d)
	fact.Shift(d, &c.Regrouped, &c.Forgotten, &c.Dropped)
	for _, m := range c.Members {
		fact.Shift(d, &m.Seen, &m.Wrote, &m.Want.Since)
		for _, g := range m.Grants {
			fact.Shift(d, &g.At)
		}
	}
}

// forget drops what servers had said, as of t.
func (c *checkpoint) forget(t instant.Time) {
	c.Facts.Forget()
	c.Legacy, c.Forgotten = old.Legacy{}, t
}

// merge makes c at least as strict as other, which must not be used again. What one has forgotten
// on purpose, the other does not bring back.
func (c *checkpoint) merge(other *checkpoint, now instant.Time) {
	// Two copies of one time differ by the error in reading the store's clock.
	const blur = 100 * time.Millisecond
	if d := c.Forgotten.Sub(other.Forgotten); d > blur {
		other.forget(c.Forgotten)
	} else if d < -blur {
		c.forget(other.Forgotten)
	}
	c.Facts.Merge(&other.Facts)
	c.Legacy.Merge(other.Legacy, 0, 0, now)
	for id, theirs := range other.Members {
		if ours := c.Members[id]; ours == nil || theirs.Seen > ours.Seen.Add(blur) {
			c.Members[id] = theirs
		}
	}
}

// regroup notes that an outage has just ended, during which nobody could be seen.
func (c *checkpoint) regroup(now instant.Time) {
	c.Regrouped = now
	for _, m := range c.Members {
		m.Seen = now - 1
	}
}

// A storedRequest is a request in a checkpoint, packed as in the log.
type storedRequest struct{ *mirror.Request }

// MarshalJSON implements [json.Marshaler].
func (r storedRequest) MarshalJSON() ([]byte, error) {
	var c coder
	c.item(func() { codeRequest(&c, r.Request) })
	return json.Marshal(c.out)
}

// UnmarshalJSON implements [json.Unmarshaler].
func (r *storedRequest) UnmarshalJSON(text []byte) error {
	c := coder{reading: true}
	if err := json.Unmarshal(text, &c.in.rest); err != nil {
		return err
	}
	r.Request = new(mirror.Request)
	if c.item(func() { codeRequest(&c, r.Request) }); c.in.failed {
		return errBroken
	}
	return nil
}
