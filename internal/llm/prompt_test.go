package llm

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

var blob = strings.Repeat("iVBORw0K/+", 400)

// The texts are "hello" (5 bytes) and "be brief" (8). BLOB stands for base64.
var prompts = map[string]struct {
	body string
	want Prompt
}{
	"chat": {
		`{"model":"m","messages":[{"role":"system","content":"be brief"},{"role":"user","content":"hello"}],"max_tokens":100,"user":"someone"}`,
		Prompt{Text: 13, MaxOutput: 100},
	},
	"chat without a cap": {`{"messages":[{"content":"hello"}],"max_tokens":null,"n":2}`, Prompt{Text: 5}},
	"chat with choices":  {`{"n":3,"max_completion_tokens":100,"messages":[{"content":"hello"}]}`, Prompt{Text: 5, MaxOutput: 300}},
	"chat with attachments": {
		`{"messages":[{"content":[{"type":"text","text":"hello"},{"type":"image_url","image_url":{"url":"data:image/png;base64,BLOB","detail":"low"}},
		{"input_audio":{"data":"BLOB","format":"wav"}},{"file":{"file_data":"BLOB"}},{"file":{"file_id":"f1"}}]}]}`,
		Prompt{Text: 5, Attachments: 4},
	},
	"a quoted cap": {`{"contents":"hello","generationConfig":{"maxOutputTokens":"70"}}`, Prompt{Text: 5, MaxOutput: 70}},
	"streamed":     {`{"messages":[{"content":"hello"}],"stream":true}`, Prompt{Text: 5, Stream: true}},
	"not streamed": {`{"messages":[{"content":"hello"}],"stream":false,"metadata":{"stream":true}}`, Prompt{Text: 5}},
	"base64 under other names": {
		`{"input":[{"type":"image_generation_call","result":"BLOB"},{"content":"hello","images":["data:image/png;base64,BLOB"]}]}`,
		Prompt{Text: 5, Attachments: 2},
	},
	"base64 as text": {`{"messages":[{"content":"BLOB"}]}`, Prompt{Text: len(blob)}},
	"tools": {
		`{"messages":[{"content":"hello"}],"tools":[{"name":"f","parameters":{"max_tokens":{"default":99999}}}]}`,
		Prompt{Text: 5 + len("tools"+"name"+"f"+"parameters"+"max_tokens"+"default"+"99999")},
	},
	"completions": {`{"prompt":["hello","be brief"],"max_tokens":10,"n":2,"best_of":3}`, Prompt{Text: 13, MaxOutput: 60}},
	"responses":   {`{"model":"m","input":"hello","instructions":"be brief"}`, Prompt{Text: 13}},
	"responses with items": {
		`{"model":"m","max_output_tokens":50,"input":[{"type":"reasoning","encrypted_content":"BLOB"},
		{"role":"user","content":[{"type":"input_text","text":"hello"},{"type":"input_image","image_url":"data:image/png;base64,BLOB"}]}]}`,
		Prompt{Text: 5, Attachments: 1, MaxOutput: 50},
	},
	"embeddings":              {`{"input":"hello","model":"text-embedding-3-small"}`, Prompt{Text: 5, NoOutput: true}},
	"embeddings of tokens":    {`{"input":[[9906,11],[1917]],"model":"m-embed"}`, Prompt{Text: 3 * bytesPerToken, NoOutput: true}},
	"embeddings of Gemini":    {`{"requests":[{"model":"m","content":{"parts":[{"text":"hello"}]}}]}`, Prompt{Text: 5, NoOutput: true}},
	"embeddings of Cohere":    {`{"texts":["hello"],"input_type":"search_query"}`, Prompt{Text: 5, NoOutput: true}},
	"Titan":                   {`{"inputText":"hello","textGenerationConfig":{"maxTokenCount":70}}`, Prompt{Text: 5, MaxOutput: 70}},
	"Llama":                   {`{"prompt":"hello","max_gen_len":70}`, Prompt{Text: 5, MaxOutput: 70}},
	"Gemini in snake case":    {`{"contents":{"parts":{"text":"hello"}},"generation_config":{"max_output_tokens":7.0}}`, Prompt{Text: 5, MaxOutput: 7}},
	"a cap within the prompt": {`{"messages":[{"content":"\"max_tokens\":9"}],"metadata":{"max_tokens":9}}`, Prompt{Text: 14}},
	"Anthropic": {
		`{"max_tokens":1024,"system":[{"type":"text","text":"be brief"}],"messages":[{"role":"user","content":[
		{"type":"image","source":{"type":"base64","media_type":"image/png","data":"BLOB"}},
		{"type":"document","source":{"type":"text","media_type":"text/plain","data":"be brief"}},
		{"type":"thinking","thinking":"hello","signature":"BLOB"},{"type":"redacted_thinking","data":"BLOB"}]}]}`,
		Prompt{Text: 21, Attachments: 1, MaxOutput: 1024},
	},
	"Gemini": {
		`{"systemInstruction":{"parts":[{"text":"be brief"}]},"contents":[{"role":"user","parts":[{"text":"hello","thoughtSignature":"BLOB"},
		{"inlineData":{"mimeType":"image/png","data":"BLOB"}},{"fileData":{"fileUri":"files/1"}}]}],"generationConfig":{"maxOutputTokens":200,"candidateCount":2}}`,
		Prompt{Text: 13, Attachments: 2, MaxOutput: 400},
	},
	"Converse": {
		`{"system":[{"text":"be brief"}],"messages":[{"role":"user","content":[{"text":"hello"},{"image":{"format":"png","source":{"bytes":"BLOB"}}}]}],"inferenceConfig":{"maxTokens":300}}`,
		Prompt{Text: 13, Attachments: 1, MaxOutput: 300},
	},
	"escapes":    {"\ufeff" + ` { "prompt" : "\u003c\u00e9\u4e16\ud83d\ude00\n\\é" }`, Prompt{Text: len("<é世😀\n\\é")}},
	"cut short":  {`{"max_tokens":5,"messages":[{"content":"hello`, Prompt{Text: 5, MaxOutput: 5}},
	"a vast cap": {`{"prompt":"hello","max_tokens":1e30,"n":1e30}`, Prompt{Text: 5, MaxOutput: maxCount}},
	"deep": {
		`{"messages":` + strings.Repeat(`{"a":[`, 100) + `"hello"` + strings.Repeat("]}", 100) + `,"max_tokens":5}`,
		Prompt{Text: 5, MaxOutput: 5},
	},
}

func TestReadPrompt(t *testing.T) {
	for name, c := range prompts {
		body := strings.ReplaceAll(c.body, "BLOB", blob)
		for _, r := range []io.Reader{strings.NewReader(body), iotest.OneByteReader(strings.NewReader(body))} {
			if got, ok := ReadPrompt("/", r); got != c.want || !ok {
				t.Errorf("%s: got %+v and %t, want %+v", name, got, ok, c.want)
			}
		}
	}
}

func TestWhatAPathSays(t *testing.T) {
	const input, chat = `{"input":["hello"],"model":"m"}`, `{"messages":[{"content":"hello"}]}`
	for _, c := range []struct {
		path, body string
		want       Prompt
	}{
		{"/v1/responses", input, Prompt{Text: 5}},
		{"/v1/embeddings", input, Prompt{Text: 5, NoOutput: true}},
		{"/model/amazon.titan-embed-text-v2:0/invoke", `{"inputText":"hello"}`, Prompt{Text: 5, NoOutput: true}},
		{"/openai/deployments/embedded-stream/chat/completions", chat, Prompt{Text: 5}},
		{"/v1beta/models/m:streamGenerateContent", `{"contents":[{"parts":[{"text":"hello"}]}]}`, Prompt{Text: 5, Stream: true}},
		{"/model/m/converse-stream", chat, Prompt{Text: 5, Stream: true}},
		{"/model/m/invoke-with-response-stream", chat, Prompt{Text: 5, Stream: true}},
		{"/v1/messages/count_tokens", chat, Prompt{}},
		{"/v1beta/models/m:countTokens", chat, Prompt{}},
		{"/v1/responses/input_tokens", input, Prompt{}},
	} {
		if got, ok := ReadPrompt(c.path, strings.NewReader(c.body)); got != c.want || ok != (c.want != Prompt{}) {
			t.Errorf("%s: got %+v and %t, want %+v", c.path, got, ok, c.want)
		}
	}
}

func TestUploadIsNotRead(t *testing.T) {
	body := strings.NewReader("--boundary\r\n" + strings.Repeat(blob, 100))
	if _, ok := ReadPrompt("/", body); ok || body.Size()-int64(body.Len()) > 4<<10 {
		t.Errorf("got %t, with %d of %d bytes unread", ok, body.Len(), body.Size())
	}
}

func TestOtherBodiesHaveNoPrompt(t *testing.T) {
	for _, body := range []string{
		"", "{}", "prompt=hello", `[{"prompt":"hello"}]`, `{"text":"hello","max_tokens":5}`, `{"messages":[]}`,
		`{"requests":[{"params":{"messages":[{"content":"a batch is charged later"}]}}]}`,
	} {
		if got, ok := ReadPrompt("/", strings.NewReader(body)); ok || got != (Prompt{}) {
			t.Errorf("%s: got %+v and %t", body, got, ok)
		}
	}
}

func FuzzReadPrompt(f *testing.F) {
	for _, c := range prompts {
		f.Add([]byte(c.body))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if p, _ := ReadPrompt("/", bytes.NewReader(body)); p.Text < 0 || p.Text > bytesPerToken*len(body) || p.MaxOutput < 0 || p.NoOutput && p.MaxOutput > 0 {
			t.Errorf("got %+v", p)
		}
	})
}
