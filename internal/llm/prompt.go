// Package llm reads what a request to a language model, and its answer, say of their size.
//
// It knows the names that OpenAI, Azure, Anthropic, Gemini and Bedrock use, and so those of the many
// APIs that imitate them. A name counts only at its own place in the JSON, where neither a prompt
// nor the model's output can put it.
package llm

import (
	"bytes"
	"io"
	"regexp"
)

// A Prompt is the size of a request.
type Prompt struct {
	// Text is the bytes of UTF-8 in its messages, system prompt, tools and schemas.
	Text int
	// Attachments counts its images, sounds and files, whether sent along or referred to.
	Attachments int
	// MaxOutput is its cap on output tokens, over all the choices that it asks for. It is 0 if it
	// names none.
	MaxOutput int64
	// NoOutput reports that the answer will have no tokens, as with embeddings.
	NoOutput bool
	// Stream reports that the answer comes as it is produced, and so its header before it is known.
	Stream bool
}

// bytesPerToken is the size that a token stands for in a prompt that is sent as token numbers.
const bytesPerToken = 4

// What a URL's path, or a model's name, says of a call.
var (
	countsOnly = regexp.MustCompile(`(?i)(?:count|compute|input)[_-]?tokens$|/tokenize$`)
	streams    = regexp.MustCompile(`(?i)[:/]stream\w*$|-stream$`)
	noOutput   = regexp.MustCompile(`(?i)embed|moderation|/speech$`)
)

// ReadPrompt returns the size of the request with the given URL path and JSON body, and whether it
// has a prompt that will be charged. It reads in bounded memory, and stops early in a body of
// another kind. Of one that fails or is cut short, it returns what is there.
func ReadPrompt(path string, body io.Reader) (Prompt, bool) {
	if countsOnly.MatchString(path) {
		return Prompt{}, false
	}
	var r request
	s := scanner{visit: r.visit}
	s.scanObject(body)
	if !r.generates && !r.input {
		return Prompt{}, false
	}
	r.MaxOutput = min(r.MaxOutput*max(r.choices, 1), maxCount) * min(max(r.prompts, 1), maxCount)
	r.NoOutput = !r.generates && r.MaxOutput == 0 && (r.embeds || noOutput.MatchString(path))
	r.Stream = r.Stream || streams.MatchString(path)
	return r.Prompt, true
}

// A request is what the leaves of a body have shown so far.
type request struct {
	Prompt
	choices, prompts int64
	// Its text is to be continued if generates is set. An input may as well be for embedding.
	generates, input, embeds bool
}

func (r *request) visit(l *leaf) {
	r.Stream = r.Stream || string(l.path) == "stream" && string(l.head) == "true"
	if l.blank() {
		return
	}
	switch string(l.path) {
	case "maxtokens", "maxcompletiontokens", "maxoutputtokens", "maxtokenstosample", "maxgenlen",
		"generationconfig.maxoutputtokens", "textgenerationconfig.maxtokencount",
		"inferenceconfig.maxtokens", "inferenceconfig.maxnewtokens":
		r.MaxOutput = max(r.MaxOutput, l.count())
	case "n", "bestof", "generationconfig.candidatecount":
		r.choices = max(r.choices, l.count())
	case "model":
		r.embeds = r.embeds || noOutput.Match(l.head)
	case "texts", "content.parts.text", "requests.content.parts.text", "instances.content":
		r.input, r.embeds = true, true
		r.addContent(l)
	case "prompt":
		if l.listed && l.quoted {
			r.prompts++
		}
		fallthrough
	default:
		r.visitSection(l)
	}
}

func (r *request) visitSection(l *leaf) {
	switch section, rest, _ := bytes.Cut(l.path, []byte(".")); string(section) {
	case "messages", "contents", "prompt":
		r.generates = true
		r.addContent(l)
	case "input", "inputtext":
		r.input = true
		r.addContent(l)
	case "system", "systeminstruction", "instructions", "suffix":
		r.addContent(l)
	case "tools", "functions", "toolconfig", "responseformat", "text", "outputconfig":
		r.Text += l.keys + l.size // The model is shown a schema's keys too.
	case "generationconfig":
		if bytes.HasPrefix(rest, []byte("responseschema")) || bytes.HasPrefix(rest, []byte("responsejsonschema")) {
			r.Text += l.keys + l.size
		}
	}
}

// addContent counts a leaf of a message by the last keys of its path.
func (r *request) addContent(l *leaf) {
	in := func(names ...string) bool {
		for _, name := range names {
			if rest, ok := bytes.CutSuffix(l.path, []byte(name)); ok && bytes.HasSuffix(rest, []byte(".")) {
				return true
			}
		}
		return false
	}
	switch {
	case !l.quoted:
		r.Text += bytesPerToken
	case in("imageurl", "imageurl.url", "inputaudio.data", "filedata", "fileid", "fileurl", "documenturl",
		"inlinedata.data", "fileuri", "source.url", "source.bytes", "s3location.uri"):
		r.Attachments++
	case in("role", "type", "mimetype", "mediatype", "format", "detail"): // labels
	case in("signature", "thoughtsignature", "encryptedcontent", "redactedcontent", "content.data"): // sealed reasoning
	case l.size > maxWord && bytes.Contains(l.path, []byte(".")) && !in("text", "content") && encoded.Match(l.head):
		r.Attachments++ // under any other name
	default:
		r.Text += l.size
	}
}

// A value longer than maxWord that starts as encoded does is no text.
const maxWord = 64

var encoded = regexp.MustCompile(`^(?:[A-Za-z0-9+/=_-]+$|data:[\w/.+-]+;base64,)`)
