package client

import (
	"context"
	"errors"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// errNoUser keeps a forgotten DN from meaning the caller, as it does on the wire.
var errNoUser = errors.New("the user's DN is empty")

// A Group is the user's handle on one group, which may live on another server than the client's.
// The summary dates from when the group was found, and no method changes it or decides by it.
//
// Whoever stores a proxy can act as its user. So a group that the index found on another server gets none, until the
// user has chosen that server by looking the group up by its URL.
type Group struct {
	stubs.GroupSummary

	client    *Client
	container container
	hearsay   bool // only the index led to its server
	service   *stubs.DynamicGroupClient
}

func (c *Client) newGroup(summary stubs.GroupSummary) (*Group, error) {
	address, at, err := parseGroupAddress(summary.Address)
	if err != nil {
		return nil, err
	}
	service := stubs.NewDynamicGroupClient(c.transport, stubs.EndpointReference{Address: address})
	return &Group{GroupSummary: summary, client: c, container: at, hearsay: summary.Remote, service: service}, nil
}

// Refresh returns a handle on the same group, with a fresh summary.
func (g *Group) Refresh(ctx context.Context) (*Group, error) {
	summary, err := property(ctx, g.service.ResourcePropertiesClient, stubs.ElementGroupSummary)
	if err != nil {
		return nil, err
	}
	current := *g
	current.GroupSummary = *summary
	if g.hearsay {
		current.Address, current.Remote = g.Address, true // or it could pass for a group at home
	}
	return &current, nil
}

// Joined reports whether the summary shows the user as a member, active or suspended.
func (g *Group) Joined() bool {
	return g.hasStatus(stubs.MemberStatusActive) || g.hasStatus(stubs.MemberStatusSuspended)
}

func (g *Group) hasStatus(status stubs.MemberStatus) bool {
	return g.Membership != nil && g.Membership.Status == status
}

// Show returns the group as it is now, with the members and shares that the user may see.
func (g *Group) Show(ctx context.Context) (*stubs.GroupEntry, error) {
	reply, err := g.service.GetResourcePropertyDocument(ctx, nil)
	if err != nil {
		return nil, err
	}
	document, err := decodeOnly(reply.Any, stubs.ElementDynamicGroupProperties)
	if err != nil {
		return nil, err
	}
	return &stubs.GroupEntry{Group: document.GroupSummary, Members: document.Members, SharedResources: document.SharedResources}, nil
}

// SetPolicy replaces the whole policy, and returns it with its defaults filled in.
func (g *Group) SetPolicy(ctx context.Context, policy stubs.GroupPolicy) (*stubs.GroupPolicy, error) {
	reply, err := g.service.SetGroupPolicy(ctx, &stubs.SetGroupPolicy{Policy: policy})
	if err != nil {
		return nil, err
	}
	return &reply.Policy, nil
}

// Delete destroys the group with its shares and stored proxies. Its ledger stays.
func (g *Group) Delete(ctx context.Context) (*stubs.OutstandingLoans, error) {
	reply, err := g.client.manager(g.container).DeleteGroup(ctx, &stubs.DeleteGroup{Group: g.Address})
	if err != nil {
		return nil, err
	}
	return &reply.Outstanding, nil
}

// Leave ends the user's own membership, request or invitation. Her shares and her stored proxy go with it.
func (g *Group) Leave(ctx context.Context) (*stubs.OutstandingLoans, error) {
	return g.RemoveMember(ctx, g.client.user)
}

// AddMember approves another user's request, extends her membership, or invites her.
func (g *Group) AddMember(ctx context.Context, user gsi.DN) (*stubs.Member, error) {
	if user.IsZero() {
		return nil, errNoUser
	}
	return g.addUser(ctx, stubs.AddUserToGroup{User: user})
}

func (g *Group) addUser(ctx context.Context, request stubs.AddUserToGroup) (*stubs.Member, error) {
	reply, err := g.service.AddUserToGroup(ctx, &request)
	if err != nil {
		return nil, err
	}
	return &reply.Member, nil
}

// RemoveMember ends a user's membership, request or invitation.
func (g *Group) RemoveMember(ctx context.Context, user gsi.DN) (*stubs.OutstandingLoans, error) {
	return g.removeUser(ctx, stubs.RemoveUserFromGroup{User: user})
}

// Ban removes a user, if she is there, and stops her from joining.
func (g *Group) Ban(ctx context.Context, user gsi.DN) (*stubs.OutstandingLoans, error) {
	return g.removeUser(ctx, stubs.RemoveUserFromGroup{User: user, Ban: true})
}

func (g *Group) removeUser(ctx context.Context, request stubs.RemoveUserFromGroup) (*stubs.OutstandingLoans, error) {
	if request.User.IsZero() {
		return nil, errNoUser
	}
	reply, err := g.service.RemoveUserFromGroup(ctx, &request)
	if err != nil {
		return nil, err
	}
	return &reply.Outstanding, nil
}

// LiftBan lets a banned user join again.
func (g *Group) LiftBan(ctx context.Context, user gsi.DN) error {
	_, err := g.service.LiftBan(ctx, &stubs.LiftBan{User: user})
	return err
}

// SetRole appoints or dismisses a manager. [stubs.RoleOwner] hands the group over, and leaves the old owner a manager.
func (g *Group) SetRole(ctx context.Context, user gsi.DN, role stubs.Role) (*stubs.Member, error) {
	reply, err := g.service.SetMemberRole(ctx, &stubs.SetMemberRole{User: user, Role: role})
	if err != nil {
		return nil, err
	}
	return &reply.Member, nil
}

// Unshare ends a lender's share of exactly this resource. The zero DN means the user's own.
func (g *Group) Unshare(ctx context.Context, what resource.URL, lender gsi.DN) (*stubs.OutstandingLoans, error) {
	reply, err := g.service.RemoveResourceFromGroup(ctx, &stubs.RemoveResourceFromGroup{Resource: what, Lender: lender})
	if err != nil {
		return nil, err
	}
	return &reply.Outstanding, nil
}

// SetRenewal starts, changes or, with nil, stops the renewal of the user's stored proxy from a MyProxy server.
// The order stands even when the first attempt fails, which the result's Renewal.LastError tells.
func (g *Group) SetRenewal(ctx context.Context, order *stubs.Renewal) (*stubs.Member, error) {
	reply, err := g.service.SetRenewal(ctx, &stubs.SetRenewal{Renewal: order})
	if err != nil {
		return nil, err
	}
	return &reply.Member, nil
}
