package services

import (
	"context"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (m *groupManager) CreateLink(ctx context.Context, in *stubs.CreateLink) (*stubs.CreateLinkResponse, error) {
	if err := callOf(ctx).refuseCarrier("a link"); err != nil {
		return nil, err
	}
	group, err := optionalGroupAt(in.Group)
	if err != nil {
		return nil, err
	}
	order := access.LinkOrder{Resource: in.Resource, Until: in.Until, Label: in.Label}
	link, key, err := m.Groups.CreateLink(ctx, callerOf(ctx), group, order)
	if err != nil {
		return nil, err
	}
	return &stubs.CreateLinkResponse{Address: stubs.URI(m.GuestBase.Link(key, link.Link).String()), Link: m.wire().link(link)}, nil
}

func (m *groupManager) ListLinks(ctx context.Context, _ *stubs.ListLinks) (*stubs.ListLinksResponse, error) {
	links, err := m.Groups.Links(ctx, callerOf(ctx))
	return &stubs.ListLinksResponse{Links: mapAll(links, m.wire().link)}, err
}

func (m *groupManager) RevokeLink(ctx context.Context, in *stubs.RevokeLink) (*stubs.RevokeLinkResponse, error) {
	link, err := m.Groups.RevokeLink(ctx, callerOf(ctx), access.LinkID(in.ID))
	return &stubs.RevokeLinkResponse{Link: m.wire().link(link)}, err
}

func (w wire) link(l groups.LinkView) stubs.Link {
	return stubs.Link{
		ID: stubs.LinkID(l.ID), Group: w.named(l.In), Resource: l.Resource, Label: l.Label, Borrower: l.Holder,
		Created: l.Created, Ends: l.Ends, Reason: l.Problem,
	}
}
