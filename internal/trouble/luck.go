package trouble

// Luck is how often a try fails although a later one is served, outside any pause. It tells a
// request that has been unlucky from one that will never pass.
type luck struct{ failed, tries float64 }

const (
	// luckMemory is about how many of the latest tries count.
	luckMemory = 500
	// remote is the chance of a run of failures below which luck no longer explains it.
	remote = 1e-5
)

// add enters a request that was served after some failures.
func (l *luck) add(failures int) {
	if l.failed, l.tries = l.failed+float64(failures), l.tries+float64(failures+1); l.tries > luckMemory {
		l.failed, l.tries = l.failed/2, l.tries/2
	}
}

// share returns the share of tries that fail, or 0 if hardly any has.
func (l *luck) share() float64 {
	if l.failed < 1 {
		return 0
	}
	return min(l.failed/l.tries, mostUsual)
}
