package idle

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func start(t *testing.T, body io.Reader) (*Watch, *http.Request) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPut, "http://api.test", body)
	if err != nil {
		t.Fatal(err)
	}
	w, watched := Start(req, time.Minute, nil)
	t.Cleanup(w.Stop)
	return w, watched
}

func TestBodyThatIsSentAgainCountsAsProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		w, req := start(t, strings.NewReader("abc"))
		again, _ := req.GetBody()
		for range 3 {
			time.Sleep(50 * time.Second)
			_, _ = again.Read(make([]byte, 1))
		}
		<-req.Context().Done()
		if took, err := time.Since(began), w.Answered(); took != 210*time.Second || !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("it ended after %v with %v, want a timeout after 3m30s", took, err)
		}
	})
}

func TestUploadKeepsAReadAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		w, req := start(t, strings.NewReader("abc"))
		_ = w.Answered()
		time.AfterFunc(50*time.Second, func() { _, _ = io.ReadAll(req.Body) })
		silent, _ := io.Pipe()
		_, err := io.ReadAll(w.Body(&http.Response{Body: silent}))
		if took := time.Since(began); took != 110*time.Second || !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("the Read ended after %v with %v, want a timeout after 1m50s", took, err)
		}
	})
}

func TestNoBodyStaysNone(t *testing.T) {
	for _, body := range []io.Reader{nil, http.NoBody} {
		if _, req := start(t, body); req.Body != nil && req.Body != http.NoBody {
			t.Errorf("the body %v became a %T", body, req.Body)
		}
	}
}
