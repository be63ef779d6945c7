package services

import (
	"context"

	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/index"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// export answers an upstream's poll, in pages that it will not find too large.
func (x *defaultIndex) export(ctx context.Context, search groups.Search, page groups.Page) (*stubs.FindGroupsResponse, error) {
	if search != (groups.Search{}) {
		return nil, refusal.InvalidValue.Errorf("a request with Export takes no filter; leave out one or the other")
	}
	caller := callerOf(ctx)
	views, next, err := x.Index.Export(ctx, caller, page)
	if err != nil {
		return nil, err
	}
	out, total := &stubs.FindGroupsResponse{NextPageToken: stubs.PageToken(next)}, 0
	for i, view := range views {
		entry := x.wire().entry(view)
		size := exportSize(entry, index.ExportPageBytes)
		if size > index.ExportPageBytes { // a group this large ends the page, so a request waits at most once
			done, err := x.heavyReads.Wait(ctx, caller.User)
			if err != nil {
				return nil, err
			}
			defer done()
			size = exportSize(entry, index.ExportGroupBytes)
		}
		if size > index.ExportGroupBytes {
			x.Log.Warn("a group is too large for an upstream index, which gets it without its members and shares", "group", entry.Group.Address)
			entry = stubs.GroupEntry{Group: entry.Group}
		}
		out.GroupEntries = append(out.GroupEntries, entry)
		if total += size; total > index.ExportPageBytes {
			if i+1 < len(views) {
				out.NextPageToken = stubs.PageToken(view.ID)
			}
			break
		}
	}
	return out, nil
}

// exportSize counts only until it has passed the limit.
func exportSize(entry stubs.GroupEntry, limit int) int {
	size := encodedSize(stubs.ElementGroupEntry, stubs.GroupEntry{Group: entry.Group})
	for i := 0; i < len(entry.Members) && size <= limit; i++ {
		size += encodedSize(stubs.ElementMember, entry.Members[i])
	}
	for i := 0; i < len(entry.SharedResources) && size <= limit; i++ {
		size += encodedSize(stubs.ElementSharedResource, entry.SharedResources[i])
	}
	return size
}

func encodedSize[T any](element stubs.Element[T], value T) int {
	return len(xmltree.Marshal(element.Encode(value)))
}
