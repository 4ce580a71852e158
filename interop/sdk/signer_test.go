package sdk_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/interop/sdk"
)

func newSigner(base http.RoundTripper) sdk.Signer {
	return sdk.Signer{Credentials: aws.Credentials{AccessKeyID: "AKIDEXAMPLE", SecretAccessKey: "secret"}, Service: "execute-api", Region: "eu-west-1", Base: base}
}

// signedAPI takes a request whose signature covers its body, and is at most five minutes old.
func signedAPI(m meter) http.Handler {
	s := newSigner(nil)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, readErr := io.ReadAll(r.Body)
		signedAt, dateErr := time.Parse("20060102T150405Z", r.Header.Get("X-Amz-Date"))
		want := r.Clone(r.Context())
		want.Header = http.Header{"Content-Type": r.Header["Content-Type"]}
		signErr := v4.NewSigner().SignHTTP(r.Context(), s.Credentials, want, fmt.Sprintf("%x", sha256.Sum256(body)), s.Service, s.Region, signedAt)
		if errors.Join(readErr, dateErr, signErr) != nil || time.Since(signedAt) > 5*time.Minute || r.Header.Get("Authorization") != want.Header.Get("Authorization") {
			http.Error(w, "the signature is wrong or has expired", http.StatusForbidden)
		} else if s := m.charge("account"); s.refused {
			refuse(w, s, `{"message": "Too Many Requests"}`)
		}
	})
}

func order(t *testing.T, c *http.Client) (status int) {
	t.Helper()
	resp, err := c.Post("https://api.test/orders", "application/json", strings.NewReader(`{"item": 1}`))
	must(t, err)
	defer resp.Body.Close()
	return resp.StatusCode
}

func TestSignedRequestIsRetriedOnLoopback(t *testing.T) {
	t.Parallel()
	m := newMeter(t, 2, time.Second)
	c := sdk.NewSigningClient(newSigner(onLoopback(t, signedAPI(m))))
	for range 3 {
		if status := order(t, c); status != http.StatusOK {
			t.Errorf("the status is %d", status)
		}
	}
}

func TestSignatureIsFreshAfterAWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMeter(t, 1, time.Hour)
		base := inMemory(t, signedAPI(m))
		m.charge("account")
		if status := order(t, sdk.NewSigningClient(newSigner(base))); status != http.StatusOK {
			t.Errorf("signed beneath us, the status is %d", status)
		}
		above := &http.Client{Transport: newSigner(politely.NewTransport(base))}
		resp, err := above.Post("https://api.test/orders", "application/json", strings.NewReader(`{"item": 1}`))
		if err == nil {
			resp.Body.Close()
		}
		if !errors.Is(err, politely.ErrRateLimited) {
			t.Errorf("signed above us, the error is %v, want the refusal that the signature did not outlast", err)
		}
	})
}
