package services

import (
	"context"
	"encoding/xml"
	"path"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/index"
	"github.com/gridshare/gridshare/internal/ws/wsrf"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// defaultIndex is DefaultIndexService. A local group's entry is made from the group at each request, so it is never stale.
type defaultIndex struct {
	Config
	wsrf.Properties
}

func indexServices(config Config) []service {
	x, e := &defaultIndex{Config: config}, &indexEntry{Config: config}
	x.Properties = config.properties(stubs.PortTypeIndex, x.open)
	e.Properties = config.properties(stubs.PortTypeIndexEntry, e.open)
	return []service{
		{stubs.PortTypeIndex, false, stubs.IndexHandlers(x)},
		{stubs.PortTypeIndexEntry, true, stubs.IndexEntryHandlers(e)},
	}
}

func (x *defaultIndex) open(ctx context.Context) (wsrf.Resource, error) {
	w := x.wire()
	return func(_ xml.Name, out *wsrf.Values) error { // Entry is its only property
		caller := callerOf(ctx)
		addGroups := func() error {
			return x.Groups.Each(ctx, caller.User, func(view access.View) error { return addGroup(out, w.entry(view)) })
		}
		if caller.Token != nil { // she sees the groups that admit her, and nothing else of the grid
			return addGroups()
		}
		for _, listed := range x.Groups.Sites().Resources() {
			member := stubs.EndpointReference{Address: stubs.URI(listed.URL.String())}
			if err := out.Add(ownEntry(member, stubs.ElementSiteResource.Encode(w.siteResource(listed)))); err != nil {
				return err
			}
		}
		if err := addGroups(); err != nil {
			return err
		}
		return x.Index.Each(ctx, func(e index.Entry) error {
			control := w.entryReference(e.ID)
			control.Metadata = stubs.Elements{stubs.ElementRegistration.Encode(stubs.Registration{Registrant: e.Registrant, Ends: e.Ends, Polled: e.Polled})}
			entry := stubs.ElementEntry.Encode(stubs.Entry{ServiceGroupEntryEPR: &control, MemberServiceEPR: &e.Member})
			return out.Within(entry, func() error { return x.addContent(ctx, out, e) })
		})
	}, nil
}

// addContent adds what a service registered, or an entry for each of a container's groups.
func (c Config) addContent(ctx context.Context, out *wsrf.Values, e index.Entry) error {
	return out.Within(e.Content, func() error {
		return c.Index.EachGroup(ctx, e.Registration, func(group stubs.GroupEntry) error { return addGroup(out, group) })
	})
}

// ownEntry is an entry that no registrant controls, and that has no Content if none is given.
func ownEntry(member stubs.EndpointReference, content ...*etree.Element) *etree.Element {
	return stubs.ElementEntry.Encode(stubs.Entry{MemberServiceEPR: &member, Content: content})
}

// addGroup adds a group's entry piece by piece, since one group can be larger than any reply.
func addGroup(out *wsrf.Values, entry stubs.GroupEntry) error {
	at := entry.Group.Address
	member := stubs.EndpointReference{Address: at, ReferenceParameters: stubs.Elements{stubs.ElementGroupKey.Encode(stubs.GroupKey(path.Base(string(at))))}}
	return out.Within(ownEntry(member), func() error {
		return out.Within(stubs.ElementContent.Encode(nil), func() error {
			return out.Within(stubs.ElementGroupEntry.Encode(stubs.GroupEntry{Group: entry.Group}), func() error {
				if err := addEach(out, stubs.ElementMember, entry.Members); err != nil {
					return err
				}
				return addEach(out, stubs.ElementSharedResource, entry.SharedResources)
			})
		})
	})
}

func (x *defaultIndex) FindGroups(ctx context.Context, in *stubs.FindGroups) (*stubs.FindGroupsResponse, error) {
	search := groups.Search{Covering: in.Resource, Name: access.GroupName(in.Name), NameContains: in.NameContains, MineOnly: in.MineOnly}
	page := readPage(in.PageSize, in.PageToken)
	if in.Export {
		return x.export(ctx, search, page)
	}
	found, err := x.Index.Find(ctx, callerOf(ctx), search, page)
	return &stubs.FindGroupsResponse{
		Groups: append(mapAll(found.Local, x.wire().summary), found.Remote...), NextPageToken: stubs.PageToken(found.Next),
	}, err
}
