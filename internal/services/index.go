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
type IndexConfig struct {
	HeavyReads *wsrf.Queue // shared by the properties of every service
}

func indexServices(config Config) []service {
	return []service{{stubs.PortTypeIndex, false, stubs.IndexHandlers(newIndex(config))}}
}

func newIndex(config Config) *index {
	x := &index{Config: config}
	x.Properties = config.properties(stubs.PortTypeIndex, x.open)
	return x
}

func (x *index) open(ctx context.Context) (wsrf.Resource, error) {
	return func(_ xml.Name, out *wsrf.Values) error {
		w := x.wire()
		add := func(member stubs.EndpointReference, content *etree.Element) error {
			return out.Add(stubs.ElementEntry.Encode(stubs.Entry{MemberServiceEPR: &member, Content: stubs.Elements{content}}))
		}
		for _, listed := range x.Groups.Sites().Resources() {
			if err := add(stubs.EndpointReference{Address: stubs.URI(listed.URL.String())}, stubs.ElementSiteResource.Encode(w.siteResource(listed))); err != nil {
				return err
			}
		}
		return x.Groups.Each(ctx, callerOf(ctx).User, func(view access.View) error {
			return add(w.reference(view.ID), stubs.ElementGroupEntry.Encode(w.entry(view)))
		})
	}, nil
}

func (x *index) FindGroups(ctx context.Context, in *stubs.FindGroups) (*stubs.FindGroupsResponse, error) {
	search := groups.Search{Covering: in.Resource, Name: access.GroupName(in.Name), NameContains: in.NameContains, MineOnly: in.MineOnly}
	found, next, err := x.Groups.Find(ctx, callerOf(ctx), search, readPage(in.PageSize, in.PageToken))
	return &stubs.FindGroupsResponse{Groups: mapAll(found, x.wire().summary), NextPageToken: stubs.PageToken(next)}, err
}
