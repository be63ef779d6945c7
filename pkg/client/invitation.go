package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/pkg/stubs"
)

// Invite makes an invitation that admits the first user who presents its code, under the group's policy. The code is a
// secret, and is given only now. A zero lifetime is the server's default.
func (g *Group) Invite(ctx context.Context, lifetime time.Duration) (*stubs.CreateInvitationResponse, error) {
	request := &stubs.CreateInvitation{Group: g.Address, Lifetime: stubs.Duration(lifetime)}
	reply, err := g.client.manager(g.container).CreateInvitation(ctx, request)
	return reply, explainOlderServer(err)
}

// Invitations returns those that have not ended, with who has used each.
func (g *Group) Invitations(ctx context.Context) ([]stubs.Invitation, error) {
	reply, err := g.client.manager(g.container).ListInvitations(ctx, &stubs.ListInvitations{Group: g.Address})
	if err != nil {
		return nil, explainOlderServer(err)
	}
	return reply.Invitations, nil
}

// CancelInvitation takes an invitation back. Whoever has used it stays a member.
func (g *Group) CancelInvitation(ctx context.Context, id string) error {
	_, err := g.client.manager(g.container).CancelInvitation(ctx, &stubs.CancelInvitation{Group: g.Address, ID: id})
	return explainOlderServer(err)
}

// AcceptInvitation presents an invitation's code to the client's server, and returns its group. If the policy requires
// a stored proxy, the user is then invited by name, and [Group.Join] makes her a member.
//
// A code names the server that made it, and is sent to no other.
func (c *Client) AcceptInvitation(ctx context.Context, code string) (*Group, error) {
	hosts := strings.Split(code, ",")[1:]
	if len(hosts) == 0 {
		return nil, errors.New("the invitation names no server, so it was not sent; copy all of it")
	}
	home, _ := parseHTTPS(string(c.home)) // parseServer has accepted it
	if !slices.ContainsFunc(hosts, func(host string) bool {
		return strings.EqualFold(strings.TrimSuffix(host, ":443"), strings.TrimSuffix(home.Host, ":443"))
	}) {
		return nil, fmt.Errorf("the invitation is not for your server, %s, so it was not sent; if you trust its own, use --server https://%.300s",
			origin(home), strings.Join(hosts, " or, with no certificate, https://"))
	}
	reply, err := c.manager(c.home).AcceptInvitation(ctx, &stubs.AcceptInvitation{Code: code})
	if err != nil {
		return nil, explainOlderServer(err)
	}
	return c.newGroup(reply.Group)
}
