package main

import (
	"maps"
	"slices"
	"strings"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/limittext"
	"github.com/politely-go/politely/profile"
)

var profiles = map[string]politely.Profile{
	"cloudsmith":           profile.Cloudsmith(profile.CloudsmithStandard),
	"cloudsmith-premium":   profile.Cloudsmith(profile.CloudsmithPremium),
	"cloudsmith-downloads": profile.CloudsmithDownloads(),
	"hivelocity":           profile.Hivelocity(),
	"kataven":              profile.Kataven(),
	"managed-dev":          profile.ManagedDev(),
	"warmhub":              profile.WarmHub(profile.WarmHubFree),
	"warmhub-pro":          profile.WarmHub(profile.WarmHubPro),
	"warmhub-enterprise":   profile.WarmHub(profile.WarmHubEnterprise),
}

func profileNames() string { return strings.Join(slices.Sorted(maps.Keys(profiles)), ", ") }

// countable are the units whose cost a request shows. The proxy's callers cannot state another.
var countable = []string{"", "tokens", "input-tokens", "output-tokens"}

// knownLimits returns the options for the flags -limit and -profile.
func knownLimits(limits []string, profileName string) ([]politely.Option, error) {
	var options []politely.Option
	for _, text := range limits {
		size, err := limittext.Parse(text)
		if err != nil {
			return nil, usageError{err}
		}
		if !slices.Contains(countable, size.Unit) {
			return nil, usagef("invalid limit %q: the proxy counts requests and tokens, not %s", text, size.Unit)
		}
		limit, err := politely.ParseLimit(text)
		if err != nil {
			return nil, usageError{err}
		}
		options = append(options, politely.WithLimits(limit))
	}
	if profileName == "" {
		return options, nil
	}
	p, ok := profiles[strings.ReplaceAll(strings.ToLower(profileName), ".", "-")]
	if !ok {
		return nil, usagef("-profile: %q is not one of %s; other APIs need none", profileName, profileNames())
	}
	return append(options, politely.WithProfile(p)), nil
}
