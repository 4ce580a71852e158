package scope

import (
	"iter"
	"maps"
	"slices"
	"unsafe"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
)

// A Map is the kinds of budget that one origin reports, and which requests they come with. The zero
// value knows nothing and is ready to use.
type Map struct {
	kinds map[digest.ID]*Kind
	// A cell is found under its own key, and stands for new ones under broader keys. The table has two
	// generations, of which the older is dropped when the newer is full.
	cells, older map[digest.ID]*Cell
	// latest is the cell that was found last, which the next request is likely to be of.
	latest *Cell
}

// A Cell is requests that differ only in their minor facets, and the kinds that their answers reported.
type Cell struct {
	Facets facet.Values
	// Kinds has those of the latest answer first. Many servers report only the tightest of an endpoint's
	// budgets, so the earlier ones stay.
	Kinds []*Kind
}

const (
	major      = facet.All &^ facet.Minor
	generation = 2048
	// maxKinds is how many kinds a cell has at most, if its last answer reported fewer.
	maxKinds = 8
)

// CellID returns the ID of a request's cell.
func CellID(v *facet.Values) digest.ID { return v.Key(major) }

// broader returns the keys under which a cell stands for new ones, the most telling first.
func broader(v *facet.Values) [5]digest.ID {
	const caller = 1<<facet.Class | 1<<facet.Credential
	return [...]digest.ID{
		v.Key(major &^ facet.Selector.Set()),
		v.Key(facet.Class.Set() | facet.Endpoint | facet.Selector.Set()),
		v.Key(caller).With(v.Section()),
		v.Key(caller),
		v.Key(facet.Class.Set()),
	}
}

func (c *Cell) holds(v *facet.Values) bool {
	const n = facet.ID // The major facets come first.
	return *(*[n]digest.ID)(c.Facets[:]) == *(*[n]digest.ID)(v[:])
}

func (m *Map) get(key digest.ID) *Cell {
	if c := m.cells[key]; c != nil {
		return c
	}
	return m.older[key]
}

func (m *Map) put(key digest.ID, c *Cell) {
	if m.cells == nil || len(m.cells) >= generation {
		m.older, m.cells = m.cells, make(map[digest.ID]*Cell)
	}
	m.cells[key] = c
}

// Any reports whether the server has reported a budget.
func (m *Map) Any() bool { return len(m.kinds) > 0 }

// Find returns the cell of a request if that is known, and otherwise the one most like it, or nil.
func (m *Map) Find(v *facet.Values) (c *Cell, known bool) {
	if !m.Any() {
		return nil, false
	}
	if m.latest != nil && m.latest.holds(v) {
		return m.latest, true
	}
	if c = m.get(CellID(v)); c != nil {
		m.latest = c
		return c, true
	}
	for _, key := range broader(v) {
		if c = m.get(key); c != nil {
			break
		}
	}
	return c, false
}

// Kind returns the kind of a bucket, which it adds if need be. lead is the [Kind.Lead], or nil for itself.
func (m *Map) Kind(b *dialect.Bucket, lead *Kind) *Kind {
	id := digest.ID(b.Limit).With(digest.ID(b.Window)).Text(b.Name)
	if b.Unit != dialect.Requests {
		id = id.Text(b.Unit)
	}
	if lead != nil {
		id = id.With(lead.ID)
	}
	k := m.kinds[id]
	if k == nil {
		k = &Kind{ID: id, Name: b.Name, Unit: b.Unit, Limit: b.Limit, Window: b.Window, Lead: lead}
		if lead == nil {
			k.Lead = k
		}
		if m.kinds == nil {
			m.kinds = make(map[digest.ID]*Kind)
		}
		m.kinds[id] = k
	}
	return k
}

// Learn enters the kinds that an answer reported, which may be none.
func (m *Map) Learn(v *facet.Values, kinds []*Kind) {
	c, known := m.Find(v)
	if known && len(kinds) <= len(c.Kinds) && slices.Equal(kinds, c.Kinds[:len(kinds)]) || !m.Any() {
		return
	}
	if !known {
		c = &Cell{Facets: *v}
	}
	earlier := slices.DeleteFunc(c.Kinds, func(k *Kind) bool { return slices.Contains(kinds, k) })
	c.Kinds = slices.Concat(kinds, earlier[:min(len(earlier), max(maxKinds-len(kinds), 0))])
	// One that draws on nothing speaks for no other, since a wrong charge costs less than a missing one.
	if m.put(CellID(v), c); len(kinds) > 0 {
		for _, key := range broader(v) {
			m.put(key, c)
		}
	}
}

// Kinds yields every kind, in no particular order.
func (m *Map) Kinds() iter.Seq[*Kind] { return maps.Values(m.kinds) }

// Divides returns the facets that any kind has been found to be divided by.
func (m *Map) Divides() (set facet.Set) {
	for _, k := range m.kinds {
		set |= k.Divides() | k.excepted
	}
	return set
}

// Retain forgets the kinds that are not in use, and the cells that had one.
func (m *Map) Retain(used map[*Kind]bool) {
	before := len(m.kinds)
	if maps.DeleteFunc(m.kinds, func(_ digest.ID, k *Kind) bool { return !used[k] }); len(m.kinds) == before {
		return
	}
	stale := func(_ digest.ID, c *Cell) bool {
		return !m.Any() || slices.ContainsFunc(c.Kinds, func(k *Kind) bool { return !used[k] })
	}
	maps.DeleteFunc(m.cells, stale)
	maps.DeleteFunc(m.older, stale)
	m.latest = nil
}

// Footprint estimates the bytes of memory that m refers to.
func (m *Map) Footprint() int {
	const perKey, perRoute = 80, 48 // with a key's share of a cell
	n := perKey * (len(m.cells) + len(m.older))
	for _, k := range m.kinds {
		n += int(unsafe.Sizeof(*k)) + cap(k.samples)*int(unsafe.Sizeof(Sample{})) + perRoute*len(k.routes)
	}
	return n
}
