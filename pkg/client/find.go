package client

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/pkg/stubs"
)

var (
	// ErrNoGroup means that no group has the name given, or that none of the user's groups shares the resource.
	ErrNoGroup = errors.New("no group")
	// ErrAmbiguousName means that a name fits several groups. The error lists their URLs.
	ErrAmbiguousName = errors.New("several groups have the name")
)

// CreateGroup makes a group with the user as its owner. It fills in an empty RequestID, so that a lost reply never
// makes a second group. If the policy requires a proxy, she is suspended until she calls [Group.Delegate].
func (c *Client) CreateGroup(ctx context.Context, request stubs.CreateGroup) (*Group, error) {
	if request.RequestID == "" {
		request.RequestID = rand.Text()
	}
	reply, err := c.manager(c.home).CreateGroup(ctx, &request)
	if err != nil {
		return nil, err
	}
	return c.newGroup(reply.Group)
}

// Groups yields the groups in the index that the user may see and that match every filter set.
// It fetches a page only when it needs one, and ends after an error.
func (c *Client) Groups(ctx context.Context, filter stubs.FindGroups) iter.Seq2[*Group, error] {
	index := stubs.NewIndexClient(c.transport, c.Endpoint(stubs.PortTypeIndex))
	return paged(filter.PageToken, func(token stubs.PageToken) ([]*Group, stubs.PageToken, error) {
		request := filter
		request.PageToken = token
		page, err := index.FindGroups(ctx, &request)
		if err != nil {
			return nil, "", err
		}
		groups := make([]*Group, len(page.Groups))
		for i, summary := range page.Groups {
			if groups[i], err = c.newGroup(summary); err != nil {
				return nil, "", err
			}
		}
		return groups, page.NextPageToken, nil
	})
}

// Group looks a group up by its URL or its name. Among groups of one name, those that the user has joined win,
// though never one on another server over one on hers.
func (c *Client) Group(ctx context.Context, nameOrURL string) (*Group, error) {
	nameOrURL = strings.TrimSpace(nameOrURL)
	if nameOrURL == "" {
		return nil, fmt.Errorf("%w has an empty name", ErrNoGroup)
	}
	if !strings.Contains(nameOrURL, "/") {
		return c.groupNamed(ctx, stubs.GroupName(nameOrURL))
	}
	g, err := c.newGroup(stubs.GroupSummary{Address: stubs.URI(nameOrURL)})
	if err != nil {
		return nil, err
	}
	return g.Refresh(ctx)
}

func (c *Client) groupNamed(ctx context.Context, name stubs.GroupName) (*Group, error) {
	var found []*Group
	for g, err := range c.Groups(ctx, stubs.FindGroups{Name: name}) {
		if err != nil {
			return nil, err
		}
		found = append(found, c.withMembership(ctx, g))
	}
	atHome := slices.ContainsFunc(found, func(g *Group) bool { return !g.hearsay })
	wins := func(g *Group) bool { return g.Joined() && (!atHome || !g.hearsay) }
	if slices.ContainsFunc(found, wins) {
		found = slices.DeleteFunc(found, func(g *Group) bool { return !wins(g) })
	}
	switch len(found) {
	case 0:
		return nil, fmt.Errorf("%w that you can see is named %.80q; list them with: gridshare group list", ErrNoGroup, name)
	case 1:
		return found[0], nil
	}
	var choices strings.Builder
	for _, g := range found {
		fmt.Fprintf(&choices, "\n%s (owner %s)", g.Address, g.Owner)
	}
	return nil, fmt.Errorf("%w %s; give the URL of one:%s", ErrAmbiguousName, name, &choices)
}

// withMembership asks a group on another server for the user's place in it, which the index may not know.
// One that does not answer stays as the index has it: the trouble shows if the group is then used.
func (c *Client) withMembership(ctx context.Context, g *Group) *Group {
	if g.Membership != nil || !g.hearsay {
		return g
	}
	current, err := g.Refresh(ctx)
	if err != nil {
		return g
	}
	current.Matches = g.Matches
	return current
}
