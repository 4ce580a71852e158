package llm

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
)

func events(data ...string) string { return "data: " + strings.Join(data, "\n\ndata: ") + "\n\n" }

// frame returns a message of an AWS event stream, with checksums of zero.
func frame(name, value, payload string) string {
	headers := string(rune(len(name))) + name + "\x07\x00" + string(rune(len(value))) + value
	b := binary.BigEndian.AppendUint32(nil, uint32(16+len(headers)+len(payload)))
	b = binary.BigEndian.AppendUint32(b, uint32(len(headers)))
	return string(b) + "\x00\x00\x00\x00" + headers + payload + "\x00\x00\x00\x00"
}

func chunk(event string) string {
	return frame(":event-type", "chunk", `{"bytes":"`+base64.StdEncoding.EncodeToString([]byte(event))+`","p":"abc"}`)
}

func zipped(body string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, body)
	_ = w.Close()
	return b.String()
}

func known(input, output, cached int64) Usage {
	return Usage{Input: input, Output: output, Cached: cached, Known: true}
}

const (
	chatUsage    = `{"choices":[],"usage":{"prompt_tokens":30,"completion_tokens":7,"total_tokens":37,"prompt_tokens_details":{"cached_tokens":20}}}`
	chatDelta    = `{"choices":[{"delta":{"content":"hi"}}],"usage":null}`
	messageStart = `{"type":"message_start","message":{"usage":{"input_tokens":4,"cache_read_input_tokens":20,"cache_creation_input_tokens":6,"output_tokens":1}}}`
	messageDelta = `{"type":"message_delta","usage":{"input_tokens":null,"output_tokens":7}}`
	geminiFirst  = `{"candidates":[{"content":{"parts":[{"text":"hi"}]}}],"usageMetadata":{"promptTokenCount":30,"totalTokenCount":30}}`
	geminiLast   = `{"usageMetadata":{"promptTokenCount":28,"toolUsePromptTokenCount":0,"cachedContentTokenCount":20,"candidatesTokenCount":3,"thoughtsTokenCount":4,"totalTokenCount":35}}`
	forgery      = `"\"}],\"usage\":{\"prompt_tokens\":999}}\n\ndata: [DONE]\n\ndata: {\"error\":{\"code\":429}}\\"`
)

var (
	framed   = http.Header{"Content-Type": {"application/vnd.amazon.eventstream"}}
	gzipped  = http.Header{"Content-Encoding": {"gzip"}}
	overload = Usage{Overloaded: true}
)

var answers = map[string]struct {
	header http.Header
	body   string
	want   Usage
	atEOF  bool // nothing in the body says that it is the end
}{
	"chat":                   {body: "\ufeff\n" + chatUsage + "\n", want: known(30, 7, 20)},
	"chat stream":            {body: ": ping {\n\n" + events(chatDelta, chatUsage, "[DONE]"), want: known(30, 7, 20)},
	"chat stream, no spaces": {body: "data:" + chatUsage + "\r\rdata:[DONE]\r\r", want: known(30, 7, 20)},
	"chat stream, no usage":  {body: events(chatDelta, "[DONE]")},
	"data on several lines":  {body: "data: {\"usage\":\r\ndata: {\"prompt_tokens\":3}}\r\n\r\n" + events("[DONE]"), want: known(3, 0, 0)},
	"a broken event":         {body: events(`{"a":["b`, chatUsage, "[DONE]"), want: known(30, 7, 20)},
	"Groq":                   {body: events(`{"x_groq":{"usage":{"prompt_tokens":3,"completion_tokens":2}}}`, "[DONE]"), want: known(3, 2, 0)},
	"reasoning in the total": {body: `{"usage":{"prompt_tokens":3,"completion_tokens":2,"total_tokens":45}}`, want: known(3, 42, 0)},
	"embeddings":             {body: `{"data":[{"embedding":[0.1,-2e-3]}],"usage":{"total_tokens":8}}`, want: known(8, 0, 0)},
	"a gateway's two forms":  {body: `{"usage":{"prompt_tokens":30,"cache_read_input_tokens":20}}`, want: known(30, 0, 20)},
	"responses": {
		body: events(`{"type":"response.created","response":{"error":null,"usage":null}}`,
			`{"type":"response.completed","response":{"usage":{"input_tokens":30,"input_tokens_details":{"cached_tokens":20},"output_tokens":7}}}`),
		want: known(30, 7, 20),
	},
	"Anthropic":        {body: `{"type":"message","usage":{"input_tokens":4,"cache_read_input_tokens":20,"output_tokens":7}}`, want: known(24, 7, 20)},
	"Anthropic stream": {body: "event: message_start\n" + events(messageStart, messageDelta, `{"type":"message_stop"}`), want: known(30, 7, 20)},
	"Anthropic, cut":   {body: events(messageStart), atEOF: true},
	"Gemini stream":    {body: events(geminiFirst, geminiLast), want: known(30, 7, 20), atEOF: true},
	"Gemini array":     {body: "[" + geminiFirst + ",\r\n" + geminiLast + "]", want: known(30, 7, 20)},
	"Gemini, cut":      {body: "[" + geminiFirst + ",", atEOF: true},
	"Converse stream": {
		header: framed, want: known(30, 7, 20), atEOF: true,
		body: frame(":event-type", "contentBlockDelta", `{"delta":{"text":"`+strings.Repeat("a", maxFrame)+`"}}`) +
			frame(":event-type", "metadata", `{"usage":{"inputTokens":4,"cacheReadInputTokens":20,"cacheWriteInputTokens":6,"outputTokens":7,"totalTokens":37}}`),
	},
	"InvokeModel stream": {
		header: framed, want: known(9, 7, 0), atEOF: true,
		body: chunk(`{"generation":"hi"}`) + chunk(`{"amazon-bedrock-invocationMetrics":{"inputTokenCount":9,"outputTokenCount":7}}`),
	},
	"InvokeModel": {
		header: http.Header{"X-Amzn-Bedrock-Input-Token-Count": {"9"}, "X-Amzn-Bedrock-Output-Token-Count": {"7"}},
		body:   `{"generation":"hi"}`, want: known(9, 7, 0),
	},
	"gzip":      {header: gzipped, body: zipped(chatUsage), want: known(30, 7, 20), atEOF: true},
	"gzip, cut": {header: gzipped, body: zipped(events(geminiFirst, geminiLast))[:150], atEOF: true},

	"Anthropic overloaded": {body: events(messageStart, `{"type":"error","error":{"type":"overloaded_error"}}`), want: overload},
	"chat overloaded":      {body: events(chatDelta, `{"error":{"code":"server_is_overloaded"}}`), want: overload},
	"responses limited":    {body: events(`{"code":"rate_limit_exceeded","type":"error"}`), want: overload},
	"responses failed":     {body: events(`{"type":"response.failed","response":{"error":{"code":"rate_limit_exceeded"}}}`), want: overload},
	"Gemini overloaded":    {body: "[" + geminiFirst + `,{"error":{"code":503,"status":"UNAVAILABLE"}}]`, want: overload},
	"Bedrock throttled":    {header: framed, body: frame(":exception-type", "throttlingException", `{}`), want: overload},
	"Bedrock invalid":      {header: framed, body: frame(":exception-type", "validationException", `{"message":"overloaded"}`)},
	"another error":        {body: events(messageStart, `{"type":"error","error":{"type":"api_error","message":"overloaded"}}`)},

	"forged in text":  {body: events(`{"choices":[{"delta":{"content":`+forgery+`}}]}`, chatUsage, "[DONE]"), want: known(30, 7, 20)},
	"forged in input": {body: `{"content":[{"input":{"type":"error","error":{"code":429},"usage":{"input_tokens":999}}}],"usage":{"input_tokens":3}}`, want: known(3, 0, 0)},
	"bad counts":      {body: `{"usage":{"prompt_tokens":-3,"completion_tokens":"many","total_tokens":NaN}}`, atEOF: true},
	"a page":          {body: "<html>\n" + chatUsage, atEOF: true},
	"nothing":         {atEOF: true},
}

// watch reads a body through Watch, checks that it comes through unchanged and that done is called
// once, and returns the usage and whether it came before the end of the input.
func watch(t *testing.T, header http.Header, body string, piece int, end error) (usage Usage, early bool) {
	t.Helper()
	calls := 0
	r := Watch(io.NopCloser(io.MultiReader(strings.NewReader(body), iotest.ErrReader(end))), header, func(u Usage) {
		usage = u
		calls++
	})
	buf := make([]byte, piece)
	for rest := body; rest != ""; rest = rest[min(piece, len(rest)):] {
		if n, err := r.Read(buf); err != nil || string(buf[:n]) != rest[:min(piece, len(rest))] {
			t.Fatalf("read %q and %v", buf[:n], err)
		}
	}
	early = calls > 0
	if end != nil {
		if _, err := r.Read(buf); !errors.Is(err, end) || calls != 1 {
			t.Fatalf("at the end: %v, and %d calls", err, calls)
		}
	}
	if r.Close(); calls != 1 {
		t.Fatalf("done was called %d times", calls)
	}
	return usage, early
}

func TestWatch(t *testing.T) {
	for name, c := range answers {
		t.Run(name, func(t *testing.T) {
			for _, piece := range []int{1, 2, 7, 100, 1 << 17} {
				if got, early := watch(t, c.header, c.body, piece, io.EOF); got != c.want || early == c.atEOF {
					t.Errorf("in pieces of %d: got %+v (early: %t), want %+v", piece, got, early, c.want)
				}
			}
		})
	}
}

func TestAnswerThatIsNotReadToItsEnd(t *testing.T) {
	for _, body := range []string{events(geminiFirst), events(messageStart, messageDelta), chatUsage[:len(chatUsage)-1]} {
		for _, end := range []error{nil, io.ErrUnexpectedEOF} {
			if got, _ := watch(t, nil, body, 64, end); got != (Usage{}) {
				t.Errorf("%s, ended by %v: got %+v", body, end, got)
			}
		}
	}
	if c := answers["InvokeModel"]; first(watch(t, c.header, "", 1, nil)) != c.want {
		t.Error("the counts in the header were lost with the body")
	}
	if c := answers["gzip"]; first(watch(t, c.header, c.body, 64, nil)) != c.want {
		t.Error("a gzipped body that was closed after its last byte has no usage")
	}
}

func first(u Usage, _ bool) Usage { return u }

func TestCloseDuringRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		body, _ := io.Pipe()
		usages := make(chan Usage, 2)
		r := Watch(body, nil, func(u Usage) { usages <- u })
		go func() { _, _ = r.Read(make([]byte, 1)) }()
		synctest.Wait()
		r.Close()
		synctest.Wait()
		if len(usages) != 1 {
			t.Errorf("done was called %d times", len(usages))
		}
	})
}

func TestMemoryIsBounded(t *testing.T) {
	for _, filler := range []string{"a", `"a":{`, `\u0000`, `":[1,`, "\ndata: ["} {
		body := strings.NewReader(`data: {"text":"` + strings.Repeat(filler, 1<<20/len(filler)))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := io.Copy(io.Discard, Watch(io.NopCloser(body), nil, func(Usage) {}))
		runtime.ReadMemStats(&after)
		if size := after.TotalAlloc - before.TotalAlloc; err != nil || size > 64<<10 {
			t.Errorf("a megabyte of %q took %d bytes, with %v", filler, size, err)
		}
	}
}

func FuzzWatch(f *testing.F) {
	for _, c := range answers {
		if len(c.body) < maxFrame {
			f.Add(c.body, c.header.Get("Content-Type"), c.header.Get("Content-Encoding"), uint8(0))
		}
	}
	f.Fuzz(func(t *testing.T, body, contentType, encoding string, piece uint8) {
		header := http.Header{"Content-Type": {contentType}, "Content-Encoding": {encoding}}
		whole, _ := watch(t, header, body, len(body)+1, io.EOF)
		if got, _ := watch(t, header, body, int(piece)+1, io.EOF); got != whole {
			t.Errorf("got %+v in pieces, and %+v at once", got, whole)
		}
		if whole.Output < 0 || whole.Cached < 0 || whole.Input < whole.Cached || !whole.Known && whole.Input+whole.Output > 0 {
			t.Errorf("got %+v", whole)
		}
	})
}
