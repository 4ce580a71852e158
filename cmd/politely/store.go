package main

import (
	"errors"
	"os"
	"regexp"
	"strings"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/filestore"
	"github.com/politely-go/politely/redisstore"
)

func init() { logging.Disable() } // The transport logs an outage once, and go-redis at each try.

var hostAndPort = regexp.MustCompile(`^[^/\\]*:\d+(/\d+)?$`)

// openStore returns the store at a folder or a Redis URL. Redis need not be up yet.
func openStore(place string) (store politely.Store, closeStore func(), err error) {
	if hostAndPort.MatchString(place) {
		return nil, nil, errors.New("it looks like an address: write redis:// before it, or ./ for a folder")
	}
	if !strings.Contains(place, "://") {
		return filestore.New(place), func() {}, os.MkdirAll(place, 0o700)
	}
	options, err := redis.ParseURL(place)
	if err != nil { // Its text may quote the password.
		return nil, nil, errors.New("it must be a folder, or a URL such as redis://:password@localhost:6379/0")
	}
	client := redis.NewClient(options)
	return redisstore.New(client), func() { _ = client.Close() }, nil
}
