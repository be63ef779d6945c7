package services

import (
	"context"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/peers/issuer"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// The operations for token users and invitations. The table of permissions refuses them where no issuer is listed.

// maxDescribedUsers bounds one DescribeUsers.
const maxDescribedUsers = 500

func (m *groupManager) GetIssuers(context.Context, *stubs.GetIssuers) (*stubs.GetIssuersResponse, error) {
	return &stubs.GetIssuersResponse{Issuers: mapAll(m.Auth.Issuers, func(i *issuer.Issuer) stubs.TokenIssuer {
		return stubs.TokenIssuer{Address: stubs.URI(i.URL), ClientID: i.ClientID, Audiences: i.Audiences, Scopes: i.Scopes}
	})}, nil
}

func (m *groupManager) DescribeUsers(ctx context.Context, in *stubs.DescribeUsers) (*stubs.DescribeUsersResponse, error) {
	if len(in.Users) > maxDescribedUsers {
		return nil, refusal.InvalidValue.Errorf("the request names %d users; the limit is %d", len(in.Users), maxDescribedUsers)
	}
	labels, err := m.Auth.Labels(ctx, in.Users)
	out := &stubs.DescribeUsersResponse{}
	for _, user := range in.Users {
		label, ok := labels[user]
		if !ok {
			continue
		}
		described := stubs.TokenUser{User: user, Name: label.Name, Issuer: label.Issuer}
		if caller := callerOf(ctx); user == caller.User {
			described.Groups = caller.Token.Groups
		}
		out.TokenUsers = append(out.TokenUsers, described)
	}
	return out, err
}

func (m *groupManager) CreateInvitation(ctx context.Context, in *stubs.CreateInvitation) (*stubs.CreateInvitationResponse, error) {
	if err := callOf(ctx).refuseCarrier("an invitation"); err != nil {
		return nil, err
	}
	id, err := groupAt(in.Group)
	if err != nil {
		return nil, err
	}
	code, made, err := m.Groups.Invite(ctx, callerOf(ctx), id, time.Duration(in.Lifetime))
	if err != nil {
		return nil, err
	}
	out := &stubs.CreateInvitationResponse{Invitation: m.wire().invitation(made), Code: string(code)}
	if m.InvitationLink != nil {
		out.Link = stubs.URI(m.InvitationLink(code).String())
	}
	return out, nil
}

func (m *groupManager) ListInvitations(ctx context.Context, in *stubs.ListInvitations) (*stubs.ListInvitationsResponse, error) {
	id, err := groupAt(in.Group)
	if err != nil {
		return nil, err
	}
	all, err := m.Groups.Invitations(ctx, callerOf(ctx), id)
	return &stubs.ListInvitationsResponse{Invitations: mapAll(all, m.wire().invitation)}, err
}

func (m *groupManager) CancelInvitation(ctx context.Context, in *stubs.CancelInvitation) (*stubs.CancelInvitationResponse, error) {
	id, err := groupAt(in.Group)
	if err != nil {
		return nil, err
	}
	return &stubs.CancelInvitationResponse{}, m.Groups.Uninvite(ctx, callerOf(ctx), id, access.InvitationID(in.ID))
}

func (m *groupManager) AcceptInvitation(ctx context.Context, in *stubs.AcceptInvitation) (*stubs.AcceptInvitationResponse, error) {
	if err := callOf(ctx).refuseCarrier("an invitation"); err != nil {
		return nil, err
	}
	joined, err := m.Groups.Accept(ctx, callerOf(ctx), groups.InvitationCode(in.Code))
	return &stubs.AcceptInvitationResponse{Group: m.wire().summary(joined)}, err
}

func (w wire) invitation(i access.InvitationView) stubs.Invitation {
	return stubs.Invitation{ID: string(i.ID()), Group: w.named(i.Group), Maker: i.Maker, Created: i.Created, Ends: i.Ends, UsedBy: i.UsedBy}
}
