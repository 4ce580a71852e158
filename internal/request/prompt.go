package request

import (
	"io"

	"github.com/politely-go/politely/internal/identity"
	"github.com/politely-go/politely/internal/llm"
)

// Measure finds the size of the request's prompt, if it has one, unless that has been done.
func (r *Request) Measure() {
	if r.measured {
		return
	}
	r.measured = true
	identity.ReadBody(r.HTTP, func(body io.Reader) {
		if p, ok := llm.ReadPrompt(r.HTTP.URL.Path, body); ok {
			r.Paced.Prompt = &p
		}
	})
}
