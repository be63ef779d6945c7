package services

import (
	"context"
	"encoding/xml"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/wsrf"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// index is DefaultIndexService. A local group's entry is made from the group at each request, so it is never stale.
type index struct {
	Config
	wsrf.Properties
	registration
}

type registration interface {
	Add(context.Context, *stubs.Add) (*stubs.AddResponse, error)
}

// IndexConfig is what the index stands on.
type IndexConfig struct{}

func indexServices(config Config) []service {
	return []service{{stubs.PortTypeIndex, false, stubs.IndexHandlers(newIndex(config))}}
}

func newIndex(config Config) *index {
	x := &index{Config: config}
	x.Properties = wsrf.Properties{PortType: stubs.PortTypeIndex, Open: x.open}
	return x
}

func (x *index) open(ctx context.Context) (wsrf.Resource, error) {
	return func(property xml.Name) (entries []*etree.Element, err error) {
		if property != stubs.ElementEntry.Name {
			return nil, nil
		}
		w := x.wire()
		add := func(member stubs.EndpointReference, content *etree.Element) {
			entries = append(entries, stubs.ElementEntry.Encode(stubs.Entry{MemberServiceEPR: &member, Content: stubs.Elements{content}}))
		}
		for _, listed := range x.Groups.Sites().Resources() {
			add(stubs.EndpointReference{Address: stubs.URI(listed.URL.String())}, stubs.ElementSiteResource.Encode(w.siteResource(listed)))
		}
		err = x.Groups.Each(ctx, callerOf(ctx).User, func(view access.View) error {
			add(w.reference(view.ID), stubs.ElementGroupEntry.Encode(w.entry(view)))
			return nil
		})
		return entries, err
	}, nil
}

func (x *index) FindGroups(ctx context.Context, in *stubs.FindGroups) (*stubs.FindGroupsResponse, error) {
	search := groups.Search{Covering: in.Resource, Name: access.GroupName(in.Name), NameContains: in.NameContains, MineOnly: in.MineOnly}
	found, next, err := x.Groups.Find(ctx, callerOf(ctx), search, readPage(in.PageSize, in.PageToken))
	return &stubs.FindGroupsResponse{Groups: mapAll(found, x.wire().summary), NextPageToken: stubs.PageToken(next)}, err
}
