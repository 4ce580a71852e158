package main

import (
	"fmt"
	"os"
	"strings"
	"sync"

	"github.com/politely-go/politely"
)

const barWidth = 30

// A progress is a bar that is redrawn in place on a terminal. Elsewhere it takes a line for each
// tenth of the job. It is safe for concurrent use.
type progress struct {
	out      *os.File
	terminal bool
	total    int

	mu    sync.Mutex
	done  int
	bytes int64
}

func newProgress(out *os.File, total int) *progress {
	info, err := out.Stat()
	return &progress{out: out, terminal: err == nil && info.Mode()&os.ModeCharDevice != 0, total: total}
}

// advance counts a page as done.
func (p *progress) advance(size int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.done++
	p.bytes += size
	switch {
	case p.terminal:
		p.redrawLocked("")
	case 10*p.done/p.total > 10*(p.done-1)/p.total:
		fmt.Fprintln(p.out, p.lineLocked())
	}
}

// wait shows why the bar stands still, until the next page is done.
func (p *progress) wait(reason politely.Reason) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.terminal {
		p.redrawLocked(", waiting: " + string(reason))
	}
}

// finish ends the bar's line.
func (p *progress) finish() {
	if p.terminal {
		fmt.Fprintln(p.out)
	}
}

func (p *progress) redrawLocked(note string) {
	const eraseRest = "\x1b[K"
	fmt.Fprint(p.out, "\r", p.lineLocked(), note, eraseRest)
}

func (p *progress) lineLocked() string {
	filled := strings.Repeat("#", barWidth*p.done/p.total)
	return fmt.Sprintf("[%-*s] %d/%d pages, %d bytes", barWidth, filled, p.done, p.total, p.bytes)
}
