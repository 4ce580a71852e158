package test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
	"github.com/politely-go/politely/profile"
)

// sentAtOnce returns how many of n requests go without waiting. Each is a URL and header lines.
func sentAtOnce(t *testing.T, c *http.Client, n int, request func(i int) (url, header string)) (sent int) {
	t.Helper()
	for i := range n {
		if url, header := request(i); fetch(politely.ContextWithMaxWait(t.Context(), 0), c, url, header).err == nil {
			sent++
		}
	}
	return sent
}

func TestSignaturesAreKeyedByTheirAccount(t *testing.T) {
	for _, form := range []string{
		"Authorization: AWS4-HMAC-SHA256 Credential=%s/20260101/eu/s3/aws4_request, Signature=%x",
		"Authorization: AWS %s:%x",
		"Authorization: SharedKey %s:%x",
		"Authorization: HMAC-SHA256 %s:%x",
		"Authorization: EG1-HMAC-SHA256 client_token=%s;nonce=%x;",
		`Authorization: OAuth oauth_token="%s", oauth_nonce="%x"`,
		"?X-Amz-Credential=%s%%2F20260101%%2Feu&X-Amz-Signature=%x",
		"?oauth_consumer_key=%s&oauth_nonce=%x",
	} {
		bubble(t, form, func(t *testing.T) {
			sent := sentAtOnce(t, serve(t, reply{}).client(perMinute(5)), 100, func(i int) (string, string) {
				signed := fmt.Sprintf(form, []string{"ann", "bob"}[i%2], i)
				if strings.HasPrefix(signed, "?") {
					return thingsURL + signed, "Accept: */*"
				}
				return thingsURL, signed
			})
			wantEqual(t, "requests of two accounts", sent, 10)
		})
	}
}

func TestOneUseCredentialsArePacedAsOneCaller(t *testing.T) {
	for name, request := range map[string]func(int) (string, string){
		"bearer":    func(i int) (string, string) { return thingsURL, fmt.Sprint("Authorization: Bearer t", i) },
		"signature": func(i int) (string, string) { return thingsURL, fmt.Sprint("Authorization: Homemade s", i) },
		"header":    func(i int) (string, string) { return thingsURL, fmt.Sprint("X-Auth-Token: t", i) },
		"query":     func(i int) (string, string) { return fmt.Sprint(thingsURL, "?access_token=t", i), "Accept: */*" },
	} {
		bubble(t, name, func(t *testing.T) {
			var j journal
			c := serve(t, reply{}).client(perMinute(5), j.hook())
			wantBetween(t, "requests in the first minute", sentAtOnce(t, c, 100, request), 5, 15)
			time.Sleep(time.Minute)
			wantEqual(t, "requests in the second", sentAtOnce(t, c, 100, func(i int) (string, string) { return request(100 + i) }), 5)
			wantEqual(t, "the advice names the option", strings.Contains(j.only(t, politely.EventWarning).Err.Error(), "WithKeyFunc"), true)
		})
	}
}

func TestPoolOfRealKeysStaysApart(t *testing.T) {
	for _, keys := range []int{3, 12} {
		bubble(t, fmt.Sprint(keys, " in turn"), func(t *testing.T) {
			sent := sentAtOnce(t, serve(t, reply{}).client(perMinute(5)), 10*keys, func(i int) (string, string) {
				return thingsURL, fmt.Sprint("Authorization: Bearer t", i%keys)
			})
			wantEqual(t, "requests", sent, 5*keys)
		})
	}
	bubble(t, "100 in turn that look like API keys", func(t *testing.T) {
		sent := sentAtOnce(t, serve(t, reply{}).client(perMinute(5)), 1000, func(i int) (string, string) {
			return thingsURL, fmt.Sprint("Authorization: Bearer sk-", i%100)
		})
		wantEqual(t, "requests", sent, 500)
	})
	bubble(t, "100 at once", func(t *testing.T) {
		c := serve(t, reply{}).client(perMinute(5))
		var results []func() outcome
		for i := range 500 {
			results = append(results, launch(t.Context(), c, thingsURL, fmt.Sprint("Authorization: Bearer t", i%100)))
		}
		for _, result := range results {
			result().wantOK(t, 0)
		}
	})
}

func TestPauseCoversTheDeclaredLimitThatExplainsIt(t *testing.T) {
	send := func(ctx context.Context, c *http.Client, method string, lines ...string) outcome {
		return do(c, newRequest(politely.ContextWithoutRetries(ctx), method, thingsURL, nil, lines...))
	}
	// spend has another program use up a limit.
	spend := func(t *testing.T, m *mock.Mock, method string, lines ...string) {
		t.Helper()
		for m.Counts().Refused == 0 {
			send(t.Context(), m.Client(), method, lines...)
		}
	}

	bubble(t, "anonymous writes wait with a read", func(t *testing.T) {
		m := mustMock(t, mock.WarmHub())
		c := over(m, politely.WithProfile(profile.WarmHub(profile.WarmHubFree)))
		spend(t, m, http.MethodGet)
		send(t.Context(), c, http.MethodGet).wantLimited(t, http.StatusTooManyRequests)
		send(t.Context(), c, http.MethodGet, annsKey).wantOK(t, 0)
		send(t.Context(), c, http.MethodPost).want(t, http.StatusOK).wantTook(t, 4*time.Second, 5*time.Second)
	})

	for name, tier := range map[string]profile.WarmHubTier{"free": profile.WarmHubFree, "pro": profile.WarmHubPro} {
		bubble(t, "an org's other keys wait with one, on "+name, func(t *testing.T) {
			m := mustMock(t, mock.WarmHub(), append(together("a", "b", "c"), mock.WithTier(name), mock.WithLimit(mock.Limit{Name: "org-commits", N: 6}))...)
			c := over(m, politely.WithProfile(profile.WarmHub(tier)))
			spend(t, m, http.MethodPost, "Authorization: Bearer c")
			send(t.Context(), c, http.MethodPost, "Authorization: Bearer a").wantLimited(t, http.StatusTooManyRequests)
			send(t.Context(), c, http.MethodGet, "Authorization: Bearer b").wantOK(t, 0)
			send(t.Context(), c, http.MethodPost, "Authorization: Bearer b").want(t, http.StatusOK).wantTook(t, 10*time.Second, 11*time.Second)
		})
	}
}

func TestSignaturesOfNoSignerAreOneCaller(t *testing.T) {
	for _, form := range []string{"type%3Dmaster%26ver%3D1.0%26sig%3D", "type%3dmaster%26ver%3d1.0%26sig%3d", "type=master&ver=1.0&sig=", "HMAC v=1, Signature="} {
		bubble(t, form, func(t *testing.T) {
			s := serve(t, reply{})
			client := s.client(perMinute(5), politely.WithMaxWait(0))
			for i := range 20 {
				fetch(t.Context(), client, thingsURL, "Authorization: "+form+fmt.Sprint(1e9+i))
			}
			s.wantRequests(t, 5)
		})
	}
}
