package profile

import (
	"fmt"
	"time"

	"github.com/politely-go/politely"
)

// A WarmHubTier is the tier of a WarmHub org. The zero value is WarmHubFree.
type WarmHubTier int

// WarmHub's tiers.
const (
	WarmHubFree WarmHubTier = iota
	WarmHubPro
	WarmHubEnterprise
)

// The classes of WarmHub's operations. Its page gives no routes, so name them with
// [politely.ContextWithClass] or [politely.WithClassFunc]. By default a GET, HEAD or OPTIONS
// is a WarmHubRead, and any other request a WarmHubCommit.
const (
	WarmHubCommit             = "commit" // any write to things and assertions
	WarmHubShapeCreate        = "shape-create"
	WarmHubShapeChange        = "shape-change" // revise or remove; shares creation's budget
	WarmHubSubscriptionCreate = "subscription-create"
	WarmHubCredentialCreate   = "credential-create"
	WarmHubRepoCreate         = "repo-create"
	WarmHubRepoDelete         = "repo-delete"
	WarmHubOrgCreate          = "org-create"
	WarmHubPATCreate          = "pat-create"
	WarmHubRead               = "read"   // not limited
	WarmHubSimple             = "simple" // pause, resume, rename or revoke; not limited
)

// warmHubOrgs has each tier's limits for an org.
var warmHubOrgs = map[WarmHubTier]struct{ commits, shapes, subscriptions, credentials, repos int }{
	WarmHubFree:       {600, 40, 20, 20, 20},
	WarmHubPro:        {1000, 60, 30, 50, 50},
	WarmHubEnterprise: {5000, 200, 100, 200, 200},
}

// WarmHub returns the limits of WarmHub's API on a tier. With an unknown tier, every request
// fails with an error that says so.
//
// A credential stands for a user, and a group for an org. If a user has several tokens, join
// them with [politely.WithKeyFunc]; to tell orgs apart, use [politely.WithGroupFunc].
func WarmHub(tier WarmHubTier) politely.Profile {
	org, ok := warmHubOrgs[tier]
	if !ok {
		return unknown(fmt.Sprintf("WarmHub has no tier %d", tier))
	}
	minutely := func(n int) politely.Limit { return politely.TokenBucket(n, time.Minute, n).Authenticated() }
	hourly := func(n int) politely.Limit { return politely.FixedWindow(n, time.Hour).Authenticated() }

	limits := []politely.Limit{
		politely.TokenBucket(1000, time.Hour, 500).Anonymous().PerOrigin().Named("anonymous"),
		minutely(org.commits).PerGroup().For(WarmHubCommit).Named("org-commits"),
		minutely(org.shapes).PerGroup().For(WarmHubShapeCreate, WarmHubShapeChange).Named("shapes"),
		minutely(org.subscriptions).PerGroup().For(WarmHubSubscriptionCreate).Named("subscriptions"),
		hourly(org.credentials).PerGroup().For(WarmHubCredentialCreate).Named("credentials"),
		hourly(org.repos).PerGroup().For(WarmHubRepoCreate).Named("repos"),
		hourly(20).For(WarmHubRepoDelete).Named("repo-deletes"),
		hourly(10).For(WarmHubOrgCreate).Named("orgs"),
		hourly(20).For(WarmHubPATCreate).Named("pats"),
	}
	if tier == WarmHubFree {
		limits = append(limits, minutely(120).For(WarmHubCommit).Named("user-commits"))
	}
	return politely.Profile{Name: "WarmHub", Limits: limits, Classify: byMethod(WarmHubRead, WarmHubCommit)}
}
