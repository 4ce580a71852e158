// Package identity tells whose request it is, where it goes and what it selects. Only reading a
// body allocates.
package identity

import (
	"crypto/sha256"
	"encoding/binary"
	"hash/maphash"
	"iter"
	"net/http"
	"slices"
	"strings"

	"github.com/politely-go/politely/internal/digest"
)

// Credential returns what identifies the caller to the server, or "" for an anonymous
// request. Taking two callers for one only slows them, while taking one for many would
// leave it unpaced, so it goes by names that can mean nothing else.
func Credential(r *http.Request) string {
	credential, _ := Caller(r)
	return credential
}

// Caller returns the [Credential], and whether that is a token or signature, which a caller can mint
// for each request, and not a key or an account's name, which it is given.
func Caller(r *http.Request) (credential string, minted bool) {
	if v := r.Header["Authorization"]; len(v) > 0 && v[0] != "" {
		return stable(v[0])
	}
	var first string
	for name, v := range r.Header {
		// Of several, the first by name, since a map's order changes.
		if len(v) > 0 && v[0] != "" && (first == "" || name < first) && namesSecret(name) {
			first = name
		}
	}
	if first != "" {
		credential, minted = stable(r.Header[first][0])
		return credential, minted && namesToken(first)
	}
	var signer string
	for name, value := range params(r.URL.RawQuery) {
		switch {
		case value == "":
		case namesSecret(name):
			return value, namesToken(name)
		case signer == "" && slices.ContainsFunc(signerNames[:], func(word string) bool { return endsIn(name, word) }):
			signer, _, _ = strings.Cut(value, "%2F") // AWS appends the date.
			signer = paramValue(signer)
		}
	}
	if signer == "" && r.URL.User != nil {
		signer = r.URL.User.String()
	}
	return signer, false
}

// params yields the names and values of a query or form, undecoded.
func params(query string) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for rest := query; rest != ""; {
			var pair string
			pair, rest, _ = strings.Cut(rest, "&")
			if name, value, _ := strings.Cut(pair, "="); !yield(name, value) {
				return
			}
		}
	}
}

// namesToken reports whether a name that [namesSecret] accepts is that of a token or authorization.
func namesToken(name string) bool { return endsIn(name, "token") || endsIn(name, "authorization") }

// signerNames end the parameters that name the signer of a presigned URL.
var signerNames = [...]string{"amzcredential", "googcredential", "accesskeyid", "oauthconsumerkey"}

// secretNames are the endings of the names that carry a credential, without separators.
var secretNames = [...]string{
	"authorization", "apikey", "apitoken", "accesskey", "accesstoken", "authkey", "authtoken",
	"privatetoken", "subscriptionkey", "servertoken", "appkey", "appid", "clientid",
}

func namesSecret(name string) bool {
	if len(name) < len("appid") {
		return false
	}
	switch name[len(name)-1] | ' ' {
	case 'n', 'y', 'd':
	default:
		return false
	}
	for _, ending := range secretNames {
		if endsIn(name, ending) {
			return !endsIn(name, "proxyauthorization")
		}
	}
	return false
}

// endsIn reports whether name ends in a lower-case word, whatever its case and hyphens.
func endsIn(name, word string) bool {
	i := len(name)
	for j := len(word) - 1; j >= 0; j-- {
		for i > 0 && (name[i-1] == '-' || name[i-1] == '_') {
			i--
		}
		if i == 0 || name[i-1]|' ' != word[j] {
			return false
		}
		i--
	}
	return true
}

// signerParams name the signer in schemes that sign each request: AWS and those that copy it,
// OAuth 1, Digest, Hawk, HTTP signatures and Akamai's.
var signerParams = [...]string{
	"Credential=", "oauth_token=", "oauth_consumer_key=", "username=", "keyId=", " id=", "client_token=", "Access=", "q-ak=",
}

// stable returns the part of an Authorization value that stays the same between requests, and
// whether it has had to take that to be a token.
func stable(value string) (_ string, token bool) {
	if token, ok := strings.CutPrefix(value, "Bearer "); ok {
		return token, !issued(token)
	}
	for _, param := range signerParams {
		if _, rest, ok := strings.Cut(value, param); ok {
			if signer := paramValue(rest); signer != "" {
				return signer, false
			}
		}
	}
	if before, signed := cutSignature(value); signed {
		return before, true
	}
	scheme, rest, _ := strings.Cut(value, " ")
	if account, _, ok := strings.Cut(rest, ":"); ok && account != "" && signs(scheme) {
		return account, true // What stands there in a homemade scheme may be a timestamp.
	}
	return value, !strings.EqualFold(scheme, "Basic") && !issued(value) && !issued(rest)
}

// cutSignature returns what stands before the signature of an Authorization value that names no signer,
// as Cosmos DB's "type=master&ver=1.0&sig=…", escaped or not. One with an expiry of its own is a token,
// which serves for many requests.
func cutSignature(value string) (before string, found bool) {
	if _, expires := findParam(value, "se"); expires {
		return "", false
	}
	for _, name := range [...]string{"sig", "signature"} {
		if i, ok := findParam(value, name); ok {
			return value[:i+len(name)], true
		}
	}
	return "", false
}

// findParam returns where the name of a parameter stands in a list of them, which may be escaped.
func findParam(list, name string) (int, bool) {
	for i := 0; i+len(name) < len(list); i++ {
		if list[i]|' ' != name[0] || !strings.EqualFold(list[i:i+len(name)], name) {
			continue
		}
		before, after := list[:i], list[i+len(name):]
		starts := i == 0 || strings.IndexByte(" ,;&", list[i-1]) >= 0 || strings.HasSuffix(before, "%26")
		if starts && (after[0] == '=' || strings.HasPrefix(after, "%3D") || strings.HasPrefix(after, "%3d")) {
			return i, true
		}
	}
	return 0, false
}

// issued reports whether a token has one of the prefixes that mark API keys, as "sk-" and "key_" do.
func issued(token string) bool {
	switch token[:min(len(token), 3)] {
	case "key", "api", "sk-", "sk_", "pk_", "rk_", "pat":
		return true
	}
	return false
}

// signs reports whether a scheme has the form "account:signature", as Azure's SharedKey, the
// older AWS and most homemade HMAC schemes do.
func signs(scheme string) bool {
	for _, word := range [...]string{"sharedkey", "sharedkeylite", "aws", "oss", "goog1", "apiauth", "amx", "signature", "hmac", "sha1", "sha256", "sha512"} {
		if len(scheme) >= len(word) && strings.EqualFold(scheme[len(scheme)-len(word):], word) {
			return true
		}
	}
	return false
}

// paramValue returns the value that text starts with. A bare one also ends at a slash, where
// AWS appends the date.
func paramValue(text string) string {
	ends := ",/;&"
	if quoted, ok := strings.CutPrefix(text, `"`); ok {
		text, ends = quoted, `"`
	}
	if end := strings.IndexAny(text, ends); end >= 0 {
		return text[:end]
	}
	return text
}

var seed = maphash.MakeSeed()

// Hash returns the ID of a credential, from which it cannot be recovered. With shared
// set the ID is the same in every process, which takes longer to compute.
func Hash(credential string, shared bool) digest.ID {
	switch {
	case credential == "":
		return 0
	case shared:
		sum := sha256.Sum256([]byte("politely\x00" + credential))
		return digest.ID(binary.BigEndian.Uint64(sum[:]))
	default:
		return digest.ID(maphash.String(seed, credential))
	}
}

// secretEndings end the names of what must not be shown, though it may not identify the caller.
var secretEndings = []string{"key", "token", "secret", "password", "auth", "credential", "signature", "sig"}

// ShortestKey is the length below which a value is not sought in text: blanking it out would only
// garble that.
const ShortestKey = 6

// Quotes reports whether text may hold a key from r's URL or headers. It does not allocate.
func Quotes(text string, r *http.Request) bool {
	if len(text) < ShortestKey {
		return false
	}
	quoted := func(source string) bool {
		for source != "" {
			end := strings.IndexAny(source, " /&=;")
			if end < 0 {
				end = len(source)
			}
			if end >= ShortestKey && strings.Contains(text, source[:end]) {
				return true
			}
			source = source[min(end+1, len(source)):]
		}
		return false
	}
	for _, values := range r.Header {
		if slices.ContainsFunc(values, quoted) {
			return true
		}
	}
	password, _ := r.URL.User.Password()
	return quoted(password) || quoted(r.URL.RawQuery) || quoted(r.URL.Path)
}

// Secrets returns every value in r that is a credential by its name or place. It allocates.
func Secrets(r *http.Request) []string {
	var secrets []string
	for _, values := range [...]map[string][]string{r.Header, r.URL.Query()} {
		for name, list := range values {
			if !namesSecret(name) && !slices.ContainsFunc(secretEndings, func(word string) bool { return endsIn(name, word) }) {
				continue
			}
			for _, v := range list {
				_, token, _ := strings.Cut(v, " ")
				signer, _ := stable(v)
				secrets = append(secrets, v, token, signer)
			}
		}
	}
	for _, cookie := range r.Cookies() {
		secrets = append(secrets, cookie.Value)
	}
	user, password, _ := r.BasicAuth()
	inURL, _ := r.URL.User.Password()
	return append(secrets, user, password, inURL)
}
