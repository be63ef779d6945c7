package index

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// What one container may put into the index: twice the size that gridshare is built for. Its newer groups are left out.
const (
	maxRemoteGroups = 20_000
	maxRemoteBytes  = 48 << 20
)

// maxSummaryBytes is about twice what the longest conditions, description and DNs take.
const maxSummaryBytes = 32 << 10

// importer stores the groups that one poll of a container returns.
type importer struct {
	*Service
	registration store.Registration
	unseen       map[string]store.RemoteStamp
	seen         map[string]bool
	bytes        int
	full         bool
	refused      error // why the first refused group was refused
}

func (s *Service) newImporter(ctx context.Context, r store.Registration) (*importer, error) {
	stamps, err := s.stamps(ctx, r.ID)
	if err != nil {
		return nil, err
	}
	in := &importer{Service: s, registration: r, unseen: map[string]store.RemoteStamp{}, seen: map[string]bool{}}
	// An interrupted poll adds groups and deletes none. Delete the excess here, or such polls could fill the database.
	kept, bytes := 0, 0
	for ; kept < min(len(stamps), maxRemoteGroups) && bytes+stamps[kept].Bytes <= maxRemoteBytes; kept++ {
		bytes += stamps[kept].Bytes
		in.unseen[stamps[kept].Address] = stamps[kept]
	}
	return in, s.deleteGroups(ctx, stamps[kept:])
}

// storePage stores those groups of a page that have changed.
func (in *importer) storePage(ctx context.Context, page []stubs.GroupEntry) error {
	var changed []store.RemoteRows
	for _, entry := range page {
		rows, err := in.admit(entry)
		if in.full {
			break
		} else if err != nil {
			in.refused = cmp.Or(in.refused, fmt.Errorf("%.200q: %w", entry.Group.Address, err))
			continue
		}
		old := in.unseen[rows.Address]
		delete(in.unseen, rows.Address)
		if old.Digest != rows.Digest {
			rows.ID = cmp.Or(old.ID, groups.NewID[store.RemoteGroupID]())
			changed = append(changed, rows)
		}
	}
	if len(changed) == 0 {
		return nil
	}
	return in.withLease(ctx, in.registration, func(tx *store.Tx, _ store.Registration) (err error) {
		for i := 0; err == nil && i < len(changed); i++ {
			err = tx.PutRemoteGroup(in.registration.ID, changed[i])
		}
		return err
	})
}

// admit checks a group, returns its rows, and counts them against the container's limits.
func (in *importer) admit(entry stubs.GroupEntry) (store.RemoteRows, error) {
	rows, err := rowsOf(entry)
	if err == nil {
		err = in.check(entry.Group, len(rows.Record))
	}
	if err != nil {
		return rows, err
	}
	var members, shares []store.RemoteRecord
	for _, m := range rows.Members {
		members = append(members, m.Record)
	}
	for _, s := range rows.Shares {
		shares = append(shares, s.Record)
	}
	digest := sha256.New()
	for _, record := range slices.Concat([]store.RemoteRecord{rows.Record}, members, shares) {
		digest.Write(record)
		rows.Bytes += len(record)
	}
	rows.Address, rows.Digest = string(entry.Group.Address), hex.EncodeToString(digest.Sum(nil))
	if in.unseen[rows.Address].Digest != rows.Digest {
		// One record that could not be read back would fail every search that met it.
		_, err := decode[groupRecord](rows.Record)
		_, err = decodeAll[memberRecord](members, err)
		if _, err = decodeAll[shareRecord](shares, err); err != nil {
			return rows, err
		}
	}
	in.seen[rows.Address] = true
	in.bytes += rows.Bytes
	in.full = len(in.seen) > maxRemoteGroups || in.bytes > maxRemoteBytes
	return rows, nil
}

// check takes only a container's own groups. So no container speaks for another, and indexes cannot form a loop.
func (in *importer) check(g stubs.GroupSummary, summaryBytes int) error {
	switch {
	case !isGroupOf(in.registration.Container, g.Address):
		return errors.New("it is not the address of a group on that container")
	case in.seen[string(g.Address)]:
		return errors.New("it comes twice")
	case g.Policy.Unlisted:
		return errors.New("it is unlisted")
	case summaryBytes > maxSummaryBytes:
		return errors.New("its summary is too large")
	}
	return access.GroupName(g.Name).Check()
}

// isGroupOf reports whether uri is exactly the address of a group on the container. The default port may be left out.
func isGroupOf(container address.Base, uri stubs.URI) bool {
	u, err := url.Parse(string(uri))
	if err != nil {
		return false
	}
	_, id, _ := address.Split(u.Path)
	at, err := address.ParseBase("https://" + u.Host)
	return err == nil && groups.IsID(id) && at.Group(access.GroupID(id)).String() == string(uri) && container.Names(string(uri), u.Path)
}

func (in *importer) finish(ctx context.Context) error {
	if in.refused != nil {
		in.Log.Warn("a registered container offers groups that are not taken", "container", in.registration.Container, "first", in.refused)
	}
	if in.full {
		in.Log.Warn("a registered container has more groups than the index takes, so its newest are left out",
			"container", in.registration.Container, "taken", len(in.seen)-1)
	}
	return in.deleteGroups(ctx, slices.Collect(maps.Values(in.unseen)))
}

func (s *Service) stamps(ctx context.Context, of store.RegistrationID) (stamps []store.RemoteStamp, err error) {
	err = s.DB.View(ctx, func(tx *store.Tx) error {
		stamps, err = tx.RemoteStamps(of)
		return err
	})
	return stamps, err
}

// deleteGroups works in batches, so that it does not hold up the recording of loans.
func (s *Service) deleteGroups(ctx context.Context, stamps []store.RemoteStamp) error {
	for len(stamps) > 0 {
		var ids []store.RemoteGroupID
		for bytes := 0; len(stamps) > 0 && len(ids) < batchGroups && bytes < batchBytes; stamps = stamps[1:] {
			ids, bytes = append(ids, stamps[0].ID), bytes+stamps[0].Bytes
		}
		if err := s.DB.Update(ctx, func(tx *store.Tx) error { return tx.DeleteRemoteGroups(ids) }); err != nil {
			return err
		}
	}
	return nil
}
