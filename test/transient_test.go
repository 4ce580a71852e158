package test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func postThing(ctx context.Context, c *http.Client, lines ...string) outcome {
	return do(c, newRequest(ctx, http.MethodPost, thingsURL, strings.NewReader("{}"), lines...))
}

func TestOnlyKnownFailuresAreRetried(t *testing.T) {
	bubble(t, "a login that fails beneath us is tried once", func(t *testing.T) {
		revoked := errors.New(`oauth2: "invalid_grant" "Token has been expired or revoked."`)
		s := serve(t, reply{err: revoked}, reply{})
		fetch(t.Context(), s.client(), thingsURL).wantError(t, revoked).wantTook(t, 0, 0)
		s.wantRequests(t, 1)
	})

	bubble(t, "a 408 is retried where a repeat is allowed", func(t *testing.T) {
		timedOut := func() *http.Client { return serve(t, reply{status: http.StatusRequestTimeout}, reply{}).client() }
		fetch(t.Context(), timedOut(), thingsURL).want(t, http.StatusOK).wantTook(t, 0, 2*time.Second)
		postThing(t.Context(), timedOut(), "Idempotency-Key: 7").want(t, http.StatusOK)
		postThing(t.Context(), timedOut()).want(t, http.StatusRequestTimeout)
	})

	bubble(t, "a wait in a 503's body is kept on first contact", func(t *testing.T) {
		loading := reply{status: http.StatusServiceUnavailable, body: `{"error":"Model is currently loading","estimated_time":20}`}
		s := serve(t, loading, reply{})
		fetch(t.Context(), s.client(), thingsURL).want(t, http.StatusOK).wantTook(t, 20*time.Second, 22*time.Second)
		s.wantRequests(t, 2)
	})
}

// goAway speaks just enough HTTP/2 to end a connection with an error, once a request has begun.
func goAway(conn net.Conn, lastStream byte) {
	const preface, frameHead, headersFrame, settingsFrame, goAwayFrame, enhanceYourCalm = 24, 9, 1, 4, 7, 11
	defer conn.Close() //nolint:errcheck // It is in memory.
	_, err := io.CopyN(io.Discard, conn, preface)
	for head := make([]byte, frameHead); err == nil && head[3] != headersFrame; {
		if _, err = io.ReadFull(conn, head); err == nil {
			_, err = io.CopyN(io.Discard, conn, int64(head[1])<<8|int64(head[2]))
		}
	}
	go io.Copy(io.Discard, conn) //nolint:errcheck // It ends with the connection.
	_, _ = conn.Write([]byte{
		0, 0, 0, settingsFrame, 0, 0, 0, 0, 0,
		0, 0, 8, goAwayFrame, 0, 0, 0, 0, 0, 0, 0, 0, lastStream, 0, 0, 0, enhanceYourCalm,
	})
	time.Sleep(time.Millisecond)
}

func TestGoAway(t *testing.T) {
	// afterGoAway returns a client whose first attempt meets one, and whose next is served.
	afterGoAway := func(t *testing.T, lastStream byte) (*http.Client, *stub) {
		t.Helper()
		h2 := &http.Transport{Protocols: new(http.Protocols), DialContext: func(context.Context, string, string) (net.Conn, error) {
			ours, theirs := net.Pipe()
			go goAway(theirs, lastStream)
			return ours, nil
		}}
		h2.Protocols.SetUnencryptedHTTP2(true)
		t.Cleanup(func() { time.Sleep(time.Minute) })
		next := serve(t, reply{})
		var tried atomic.Bool
		return over(roundTripFunc(func(r *http.Request) (*http.Response, error) {
			if tried.Swap(true) {
				return next.RoundTrip(r)
			}
			return h2.RoundTrip(r)
		})), next
	}

	bubble(t, "a write above the last stream goes again", func(t *testing.T) {
		client, next := afterGoAway(t, 0)
		postThing(t.Context(), client).want(t, http.StatusOK)
		wantEqual(t, "its body", next.seen()[0].content, "{}")
	})

	bubble(t, "one that the server may have processed does not", func(t *testing.T) {
		client, next := afterGoAway(t, 1)
		if err := postThing(t.Context(), client).err; err == nil || !strings.Contains(err.Error(), "GOAWAY") {
			t.Errorf("got %v, want the error of a GOAWAY", err)
		}
		next.wantRequests(t, 0)
	})

	bubble(t, "but a read does", func(t *testing.T) {
		client, _ := afterGoAway(t, 1)
		fetch(t.Context(), client, thingsURL).want(t, http.StatusOK)
	})
}
