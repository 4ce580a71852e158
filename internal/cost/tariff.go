package cost

// A size is a call in tokens, as far as that is known.
type size struct {
	// in is the prompt, out the answer, and most the cap on that.
	in, out, most float64
}

// A tariff says what a call pays on arrival, and what it has paid in all when it is done.
type tariff func(size) (arrival, total float64)

// tariffs has the dearest first, which so wins a tie.
var tariffs = [...]tariff{
	func(s size) (float64, float64) { return s.in + s.most, s.in + s.most },         // booked
	func(s size) (float64, float64) { return s.in + s.most, s.in + s.out },          // booked and refunded
	func(s size) (float64, float64) { return max(s.in, s.most), max(s.in, s.most) }, // the larger
	func(s size) (float64, float64) { return s.in, s.in + s.out },                   // as produced
	func(s size) (float64, float64) { return s.in, s.in },                           // input only
	func(s size) (float64, float64) { return s.most, s.most },                       // output only, booked
	func(s size) (float64, float64) { return s.most, s.out },                        // output only, refunded
	func(s size) (float64, float64) { return 0, s.out },                             // output only, as produced
}

// price returns what a call pays. Where the caller has stated a cost, that takes the place of what the
// tariff would charge on arrival, and only a refund or a further charge is left to the tariff.
func (t tariff) price(s size, stated int64) (arrival, total float64) {
	arrival, total = t(s)
	if stated == 0 {
		return arrival, total
	}
	if total == arrival {
		total = float64(stated)
	}
	return float64(stated), total
}
