package index

import (
	"context"
	"fmt"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// The sizes of batches. They bound how long a transaction lasts, and how much a reader holds in memory.
const (
	batchRegistrations = 32
	batchGroups        = 200
	batchBytes         = 1 << 20 // a batch of remote groups ends with the one that passes this
)

// Entry is a registration with what its registrant said. A container's has no content but its groups.
type Entry struct {
	store.Registration
	Member  stubs.EndpointReference
	Content *etree.Element // a wsrf-sg:Content
}

func entryOf(r store.Registration) (Entry, error) {
	var request stubs.Add
	el, err := xmltree.Parse([]byte(r.Request), xmltree.BulkLimits)
	if err == nil {
		request, err = stubs.ElementAdd.Decode(el)
	}
	if err != nil {
		// The cause is not wrapped, or it would be reported as a fault in the caller's request.
		return Entry{}, fmt.Errorf("unreadable registration %s: %s", r.ID, err.Error())
	}
	content := stubs.ElementContent.Encode(request.Content)
	xmltree.CopyAttributes(content, xmltree.Child(el, stubs.ElementContent.Name))
	return Entry{r, request.MemberEPR, content}, nil
}

// Show returns one entry. Every user may see it.
func (s *Service) Show(ctx context.Context, id store.RegistrationID) (Entry, error) {
	var r store.Registration
	err := s.DB.View(ctx, func(tx *store.Tx) (err error) {
		r, err = s.live(tx, id)
		return err
	})
	if err != nil {
		return Entry{}, err
	}
	return entryOf(r)
}

// Each calls fn with every entry, oldest first, until fn fails. They are read in batches, so fn may take its time.
func (s *Service) Each(ctx context.Context, fn func(Entry) error) error {
	for after := store.RegistrationID(""); ; {
		var batch []store.Registration
		err := s.DB.View(ctx, func(tx *store.Tx) (err error) {
			batch, err = tx.Registrations(s.now(), after, batchRegistrations)
			return err
		})
		if err != nil {
			return err
		}
		for _, r := range batch {
			if after = r.ID; !s.lists(r) {
				continue
			}
			entry, err := entryOf(r)
			if err == nil {
				err = fn(entry)
			}
			if err != nil {
				return err
			}
		}
		if len(batch) < batchRegistrations {
			return nil
		}
	}
}

// EachGroup is Each for the groups of a registered container.
func (s *Service) EachGroup(ctx context.Context, r store.Registration, fn func(stubs.GroupEntry) error) error {
	query := store.RemoteQuery{Of: []store.RegistrationID{r.ID}, Now: s.now()}
	for more := s.listsGroupsOf(r); more; {
		var batch []store.RemoteGroup
		var entries []stubs.GroupEntry
		err := s.DB.View(ctx, func(tx *store.Tx) (err error) {
			batch, more, err = remoteBatch(tx, query, batchGroups)
			entries = make([]stubs.GroupEntry, len(batch))
			for i := 0; err == nil && i < len(batch); i++ {
				entries[i], err = wholeGroup(tx, batch[i])
			}
			return err
		})
		for i := 0; err == nil && i < len(batch); i++ {
			query.After, err = batch[i].ID, fn(entries[i])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func wholeGroup(tx *store.Tx, g store.RemoteGroup) (entry stubs.GroupEntry, err error) {
	if entry.Group, err = decode[groupRecord](g.Record); err != nil {
		return entry, err
	}
	if entry.Members, err = decodeAll[memberRecord](tx.RemoteMembers(g.ID, gsi.DN{})); err != nil {
		return entry, err
	}
	entry.SharedResources, err = decodeAll[shareRecord](tx.RemoteShares(g.ID, resource.URL{}))
	return entry, err
}

// remoteBatch returns up to limit groups, and whether more follow.
func remoteBatch(tx *store.Tx, query store.RemoteQuery, limit int) (batch []store.RemoteGroup, more bool, err error) {
	query.Limit = limit + 1
	found, err := tx.RemoteGroups(query)
	count := 0
	for bytes := 0; count < min(len(found), limit) && bytes < batchBytes; count++ {
		bytes += found[count].Bytes
	}
	return found[:count], count < len(found), err
}

// listsGroupsOf reports whether a container's groups are shown. They are not once it has missed several polls.
func (s *Service) listsGroupsOf(r store.Registration) bool {
	return s.lists(r) && s.now().Before(r.Polled.Add(missedRounds*s.Interval+pollTimeout))
}
