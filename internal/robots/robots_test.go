package robots

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func wantDelay(t *testing.T, what, file, agent string, want time.Duration) {
	t.Helper()
	if got, err := Read(strings.NewReader(file), agent); got != want || err != nil {
		t.Errorf("%s: got %v and %v, want %v", what, got, err, want)
	}
}

func TestGroups(t *testing.T) {
	// A bar stands for the end of a line.
	for file, want := range map[string]time.Duration{
		"":                             0,
		"User-agent: *|Crawl-delay: 2": 2,
		"User-agent: *|Crawl-delay: 9|User-agent: MyBot|Crawl-delay: 2":       2,
		"User-agent: mybot/2.0|Crawl-delay: 2|User-agent: *|Crawl-delay: 9":   2,
		"User-agent: *|Crawl-delay: 9|User-agent: MyBot|Crawl-delay: 0":       0,
		"User-agent: *|Crawl-delay: 2|User-agent: MyBot|Disallow: /x":         0,
		"User-agent: *|Crawl-delay: 2|User-agent: MyBot|Crawl-delay: soon":    0,
		"User-agent: MyBot||User-agent: Other|Crawl-delay: 2":                 2,
		"User-agent: Other, MyBot|Crawl-delay: 2":                             2,
		"User-agent: MyBot|Disallow:|User-agent: Other|Crawl-delay: 9":        0,
		"User-agent: MyBot|Crawl-delay: 2|User-agent: Other|Crawl-delay: 9":   2,
		"User-agent: MyBot|Crawl-delay: 2|User-agent: MyBot|Crawl-delay: 1":   2,
		"User-agent: Bot|User-agent: MyBot2|User-agent:|Crawl-delay: 9":       0,
		"Crawl-delay: 9|User-agent: *|Disallow: /":                            0,
		"Disallow: /|what is this|User-agent: *|Sitemap: /s|Crawl-delay: 2":   2,
		"User-agent: * # all|# Crawl-delay: 9|Crawl-delay: 2#9":               2,
		"\tUSER AGENT :*|  crawldelay\t:\t2  ":                                2,
		" |<!DOCTYPE html><pre>|User-agent: *|Crawl-delay: 9|</pre>":          0,
		"Warning: no cache|<HTML>|User-agent: *|Crawl-delay: 9|</HTML>":       0,
		"User-agent: *|Crawl-delay: 2|<!-- served from a cache -->":           2,
		"User-agent: *|Crawl-delay: 9|User-agent: MyBot":                      0,
		"<br /><b>Notice</b>: no cache|User-agent: *|Crawl-delay: 2":          2,
		"User-agent *|Crawl-delay 2":                                          2,
		"User–Agents = “MyBot”|Crawl_Delay： 2;":                               2,
		"User-agent: * Disallow: /x|Crawl-delay: 2":                           2,
		"User-agent: *bot|Crawl-delay: 9":                                     0,
		"User-agent: MyBot*|Crawl-delay: 2":                                   2,
		"User-agent: MyBot|Dissallow: /x|User-agent: Other|Crawl-delay: 9":    0,
		"User-agent: MyBot|Disallow /x|User-agent: Other|Crawl-delay: 9":      0,
		"User-agent: *|Allow: /|User agent strings are logged|Crawl-delay: 2": 2,
		"User-agent: Mozilla/5.0 (compatible; MyBot/2.0)|Crawl-delay: 2":      2,
		"# <html> is not served here|User-agent: *|Crawl-delay: 2":            2,
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			wantDelay(t, file, strings.ReplaceAll(file, "|", end), "MyBot", want*time.Second)
		}
	}
}

func TestAgents(t *testing.T) {
	const file = "User-agent: Mozilla\nUser-agent: Scrapy\nCrawl-delay: 9\nUser-agent: My-Bot\nCrawl-delay: 2\nUser-agent: *\nCrawl-delay: 1"
	for _, agent := range []string{
		"my-bot", "MY-BOT/1.0", "My-Bot (+https://example.com)", "Mozilla/5.0 (compatible; My-Bot/1.0; +https://example.com)",
		"Mozilla/5.0 (X11; Linux x86_64) Chrome/120.0 My-Bot/1.0 (a crawler)", "Mozilla/5.0 My-Bot +https://example.com",
		"Mozilla/5.0 (X11; Linux) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/120.0 Safari/537.36 (My-Bot/1.0; +https://example.com)",
		"Mozilla/5.0 AppleWebKit/537.36 (KHTML, like Gecko; compatible; My-Bot/1.0) Chrome/120.0 Safari/537.36",
		"Mozilla/5.0 (Linux; Android 14; Pixel 8) My-Bot/1.0 Chrome/120.0 Mobile Safari/537.36",
		"Go-http-client/1.1 (my-bot)", "My-Bot/1.0 Scrapy/2.11", "My-Bot/1.0+https://example.com",
	} {
		wantDelay(t, agent, file, agent, 2*time.Second)
	}
	for _, agent := range []string{
		"Other/1.0 (much like My-Bot)", "Other (+https://my-bot/; my-bot@example.com)", "Mozilla/5.0 (compatible; Other)", "My-Bot-News",
	} {
		wantDelay(t, agent, file, agent, time.Second)
	}
}

func TestAnAddressWillDoForAName(t *testing.T) {
	wantDelay(t, "its own group", "User-agent: me@example.com\nCrawl-delay: 2", "Me@example.com", 2*time.Second)
}

func TestValues(t *testing.T) {
	for value, want := range map[string]time.Duration{
		"10": 10 * time.Second, "010": 10 * time.Second, "10s": 10 * time.Second, "10 Seconds": 10 * time.Second,
		"0.5": time.Second / 2, ".5": time.Second / 2, "0,5": time.Second / 2, "1.001": 1001 * time.Millisecond,
		"99999999999999999999": maxDelay, "1e300": maxDelay,
		"": 0, "-5": 0, "NaN": 0, "Inf": 0, "1e400": 0, "1e-400": 0, "ten": 0, "1.2.3": 0,
		"500ms": time.Second / 2, "2 minutes": 2 * time.Minute, `"10"`: 10 * time.Second, "10.": 10 * time.Second, "10 // slow": 10 * time.Second,
	} {
		wantDelay(t, value, "User-agent: *\nCrawl-delay: "+value, "MyBot", want)
	}
}

func TestEncodings(t *testing.T) {
	for name, enc := range map[string]encoding.Encoding{
		"UTF-8 with a mark": unicode.UTF8BOM,
		"UTF-16LE":          unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":          unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16, unmarked":  unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-32":            utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"Windows-1252":      charmap.Windows1252,
	} {
		file, err := enc.NewEncoder().String("User-agent: * # für alle\r\nCrawl-delay:\u00a01.5\r\n")
		if err != nil {
			t.Fatal(err)
		}
		wantDelay(t, name, file, "MyBot", 1500*time.Millisecond)
	}
}

func TestSize(t *testing.T) {
	const start = "User-agent: *\nCrawl-delay: 2\n"
	largest := start + strings.Repeat("#", maxSize-len(start))
	wantDelay(t, "500 KiB", largest, "MyBot", 2*time.Second)
	wantDelay(t, "a byte more", largest+"#", "MyBot", 2*time.Second)
	wantDelay(t, "a line beyond", largest+"\nCrawl-delay: 9\n", "MyBot", 2*time.Second)
	const last = "\nCrawl-delay: 30"
	wantDelay(t, "a line that is cut", largest[:maxSize-len(last)+1]+last+"0\n", "MyBot", 2*time.Second)
	wantDelay(t, "a line that just fits", largest[:maxSize-len(last)]+last+"\n", "MyBot", 30*time.Second)
}

func TestFileThatIsCutShort(t *testing.T) {
	r := io.MultiReader(strings.NewReader("User-agent: *\nCrawl-delay: 1"), iotest.ErrReader(io.ErrUnexpectedEOF))
	if delay, err := Read(r, "MyBot"); delay != 0 || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v and %v, want the reader's error", delay, err)
	}
}

func FuzzRead(f *testing.F) {
	f.Add("\ufeffUser-agent: a\r\nCrawl-delay: 1e9 # x", "a")
	f.Fuzz(func(t *testing.T, file, agent string) {
		if delay, err := Read(strings.NewReader(file), agent); delay < 0 || delay > maxDelay || err != nil {
			t.Errorf("got %v and %v", delay, err)
		}
	})
}

func TestCache(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c Cache
		look := func(when string, wantDelay time.Duration, wantFetch, wantPending bool) <-chan struct{} {
			t.Helper()
			delay, fetch, pending := c.Lookup(1)
			if delay != wantDelay || fetch != wantFetch || (pending != nil) != wantPending {
				t.Fatalf("%s: got the delay %v, fetch %t and pending %t", when, delay, fetch, pending != nil)
			}
			return pending
		}
		look("at first", 0, true, false)
		pending := look("during the first fetch", 0, false, true)
		c.Finish(1, Abandoned, 0)
		<-pending
		look("after that was abandoned", 0, true, false)
		c.Finish(1, Hurried, 0)
		look("after a caller in a hurry", 0, true, false)
		look("during that fetch", 0, false, true)
		c.Finish(1, Hurried, 0)
		look("after a second one", 0, false, false)
		time.Sleep(keepFailure)
		look("a little later", 0, true, false)
		c.Finish(1, Answered, time.Second)

		time.Sleep(keepFile - time.Second)
		look("within the day", time.Second, false, false)
		time.Sleep(time.Second)
		look("after a day", time.Second, true, false)
		look("during a later fetch", time.Second, false, false)
		c.Finish(1, Failed, 0)
		look("after that failed", time.Second, false, false)
		time.Sleep(keepFailure)
		look("a little later", time.Second, true, false)
		c.Finish(1, Answered, 0)
		look("once the delay is lifted", 0, false, false)
	})
}

func TestCacheIsBoundedAndKeepsWhatIsInUse(t *testing.T) {
	var c Cache
	for site := range uint64(5 * generation) {
		c.Lookup(site)
		c.Finish(site, Answered, time.Second)
		if delay, _, _ := c.Lookup(0); delay != time.Second {
			t.Fatalf("the site in use was forgotten after %d others", site)
		}
	}
	if n := len(c.recent) + len(c.older) + len(c.fetching); n > 2*generation {
		t.Errorf("the cache holds %d sites", n)
	}
}
