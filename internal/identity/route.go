package identity

import (
	"net/url"
	"strings"

	"github.com/politely-go/politely/internal/mirror"
)

// Host returns a URL's host in lower case, with its port unless that is the default.
func Host(u *url.URL) string {
	host := strings.ToLower(u.Host)
	if u.Scheme == "https" {
		return strings.TrimSuffix(host, ":443")
	}
	return strings.TrimSuffix(host, ":80")
}

// Route returns the ID of a path, added to id, with the segments that name one of many
// things collapsed: /users/7/posts and /users/8/posts are one route.
func Route(id mirror.ID, path string) mirror.ID {
	for path != "" {
		var segment string
		segment, path, _ = strings.Cut(path, "/")
		switch {
		case segment == "":
		case isID(segment):
			id = id.With(1)
		default:
			id = id.Text(segment)
		}
	}
	return id | 1 // 0 stands for the host as a whole.
}

// isID reports whether a segment is a number, or has more digits than a word such as
// "v2", "oauth2" or "ec2" would, or is too long for a word.
func isID(segment string) bool {
	digits := 0
	for i := range len(segment) {
		if segment[i]-'0' < 10 {
			digits++
		}
	}
	return digits == len(segment) || digits > 2 || digits > 0 && len(segment) >= 16 || len(segment) >= 40
}
