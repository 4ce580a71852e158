package cost

import (
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/llm"
)

// A gauge estimates calls by the usage of those before them. The zero value has seen none.
type gauge struct {
	// These are fading sums over the prompts of text alone, for a line through their bytes and tokens.
	n, x, y, xx, xy float64
	// attachment is the tokens that one has lately added, or 0.
	attachment float64
	// output and answers are fading sums too.
	output, answers float64
}

const (
	// Before any usage, text is taken to be dense, an attachment a large image, and an answer that has no
	// cap a long one.
	bytesPerToken, perAttachment, uncapped = 3, 1000, 1000
	usualOutput                            = 300
	// fade is what is left of a sum after each answer.
	fade = 0.98
)

// text returns the tokens in a prompt of so many bytes. Each has some for its frame, besides the text.
func (g *gauge) text(bytes float64) float64 {
	if g.x == 0 {
		return bytes/bytesPerToken + g.y/max(g.n, 1)
	}
	if spread := g.n*g.xx - g.x*g.x; spread > g.x*g.x/16 {
		slope := (g.n*g.xy - g.x*g.y) / spread
		if frame := (g.y - slope*g.x) / g.n; slope > 0 && frame >= 0 {
			return frame + slope*bytes
		}
	} else if mean := g.x / g.n; bytes > 2*mean {
		// The lengths so far are too much alike to tell the frame from the text.
		return g.y/g.n + (bytes-mean)*min(g.y/g.x, 1.0/bytesPerToken)
	}
	return bytes * g.y / g.x
}

// estimate returns the size of a call that has yet to report its usage.
func (g *gauge) estimate(p *llm.Prompt) size {
	attachment := g.attachment
	if attachment == 0 {
		attachment = perAttachment
	}
	s := size{in: g.text(float64(p.Text)) + float64(p.Attachments)*attachment, most: float64(p.MaxOutput)}
	// Short answers are the first to be done, so the cap counts as one more.
	switch {
	case p.NoOutput:
		s.most = 0
	case p.MaxOutput == 0:
		s.out = (g.output + uncapped) / (g.answers + 1)
		s.most = s.out
	default:
		s.out = min((g.output+s.most/(1+g.answers))/(g.answers+1), s.most)
	}
	return s
}

// learn enters the usage of a call.
func (g *gauge) learn(p *llm.Prompt, u *llm.Usage) {
	x, y := float64(p.Text), float64(u.Input)
	if p.Attachments > 0 {
		each := max(y-g.text(x), 1) / float64(p.Attachments)
		g.attachment = max(each, (g.attachment+each)/2)
	} else {
		g.n, g.x, g.y, g.xx, g.xy = fade*g.n+1, fade*g.x+x, fade*g.y+y, fade*g.xx+x*x, fade*g.xy+x*y
	}
	if !p.NoOutput {
		g.output, g.answers = fade*g.output+float64(u.Output), fade*g.answers+1
	}
}

// assume enters a call that gave no usage. Few answers come near their cap, so it counts as one of the
// usual length. Headers correct the level all the same.
func (g *gauge) assume(p *llm.Prompt) {
	if !p.NoOutput {
		out := min(g.estimate(p).out, usualOutput)
		if g.n > 0 {
			out = g.estimate(p).out
		}
		g.output, g.answers = fade*g.output+out, fade*g.answers+1
	}
}

// Booking returns what a call is taken to cost in a unit of tokens where no server reports them: its
// prompt at a usual density, its cap on output, or both.
func Booking(p *llm.Prompt, unit string) int64 {
	const usualDensity = 4
	in := int64(p.Text/usualDensity + p.Attachments*perAttachment)
	switch unit {
	case dialect.InputTokens:
		return in
	case dialect.OutputTokens:
		return p.MaxOutput
	}
	return in + p.MaxOutput
}
