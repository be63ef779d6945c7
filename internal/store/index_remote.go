package store

import (
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// Another container's groups are kept in the contract's own types, whose JSON form is public and so does not change.

// RemoteGroupID names a remote group in this database only. IDs sort by arrival.
type RemoteGroupID string

// RemoteStamp is what a poll needs to know of a stored group.
type RemoteStamp struct {
	ID      RemoteGroupID
	Address stubs.URI
	Digest  string
	Bytes   int
}

func (s *RemoteStamp) fields() []any { return []any{&s.ID, &s.Address, &s.Digest, &s.Bytes} }

// RemoteStamps returns the stamps of a container's groups, oldest first.
func (tx *Tx) RemoteStamps(of RegistrationID) ([]RemoteStamp, error) {
	return selectAll(tx, (*RemoteStamp).fields, `SELECT id, address, digest, bytes FROM remote_groups WHERE registration_id = $1 ORDER BY id`, of)
}

// PutRemoteGroup stores a group in place of any with its ID.
func (tx *Tx) PutRemoteGroup(of RegistrationID, stamp RemoteStamp, entry stubs.GroupEntry) error {
	if err := tx.DeleteRemoteGroups([]RemoteGroupID{stamp.ID}); err != nil {
		return err
	}
	err := tx.insert("remote_groups", `id, address, digest, bytes, registration_id, name, ends, record`,
		append(stamp.fields(), of, entry.Group.Name, entry.Group.Ends, asJSON{&entry.Group}))
	for i := 0; err == nil && i < len(entry.Members); i++ {
		member := &entry.Members[i]
		err = tx.insert("remote_members", `group_id, ordinal, dn, record`, []any{stamp.ID, i, member.User, asJSON{member}})
	}
	for i := 0; err == nil && i < len(entry.SharedResources); i++ {
		share := &entry.SharedResources[i]
		err = tx.insert("remote_shares", `group_id, ordinal, resource, record`, []any{stamp.ID, i, share.Resource, asJSON{share}})
	}
	return err
}

// DeleteRemoteGroups drops one or more groups, with their members and shares.
func (tx *Tx) DeleteRemoteGroups(ids []RemoteGroupID) error {
	var f filter
	list := bindAll(&f, ids)
	return tx.do(`DELETE FROM remote_groups WHERE id IN (`+list+`)`, f.args...)
}

// RemoteQuery selects remote groups that have not ended. Every filter that is set must match.
type RemoteQuery struct {
	Of           []RegistrationID // at least one
	Now          time.Time
	Member       gsi.DN
	Covering     resource.URL
	Name         stubs.GroupName
	NameContains string
	After        RemoteGroupID
	Limit        int
}

// RemoteGroup is a group without its members and shares.
type RemoteGroup struct {
	ID      RemoteGroupID
	Bytes   int // with its members and shares
	Summary stubs.GroupSummary
}

// RemoteGroups returns the groups that match, in the order of their IDs.
func (tx *Tx) RemoteGroups(q RemoteQuery) ([]RemoteGroup, error) {
	var f filter
	registration := `registration_id`
	if len(q.Of) > 1 || !q.Member.IsZero() || !q.Covering.IsZero() || q.Name != "" {
		registration += ` || ''` // or SQLite would go by this column's index, through every group of each container
	}
	f.and(registration + ` IN (` + bindAll(&f, q.Of) + `)`)
	f.and(`(ends = 0 OR ends > ` + f.bind(q.Now) + `)`)
	if !q.Member.IsZero() {
		f.and(`id IN (SELECT group_id FROM remote_members WHERE dn = ` + f.bind(q.Member) + `)`)
	}
	if !q.Covering.IsZero() {
		f.and(`id IN (SELECT group_id FROM remote_shares WHERE resource IN (` + bindAll(&f, q.Covering.Ancestors()) + `))`)
	}
	if q.Name != "" {
		f.and(`name = ` + f.bind(q.Name))
	}
	if q.NameContains != "" {
		f.and(`replace(name, ` + f.bind(q.NameContains) + `, '') <> name`)
	}
	if q.After != "" {
		f.and(`id > ` + f.bind(q.After))
	}
	query := `SELECT id, bytes, record FROM remote_groups WHERE ` + f.where() + ` ORDER BY id LIMIT ` + f.bind(q.Limit)
	return selectAll(tx, func(g *RemoteGroup) []any { return []any{&g.ID, &g.Bytes, asJSON{&g.Summary}} }, query, f.args...)
}

// RemoteMembers returns one user's place in a group, or everyone's for the zero DN.
func (tx *Tx) RemoteMembers(id RemoteGroupID, user gsi.DN) ([]stubs.Member, error) {
	var f filter
	f.and(`group_id = ` + f.bind(id))
	if !user.IsZero() {
		f.and(`dn = ` + f.bind(user))
	}
	return selectAll(tx, jsonRecord[stubs.Member], `SELECT record FROM remote_members WHERE `+f.where()+` ORDER BY ordinal`, f.args...)
}

// RemoteShares returns a group's shares that cover a resource, or all of them for the zero URL.
func (tx *Tx) RemoteShares(id RemoteGroupID, covering resource.URL) ([]stubs.SharedResource, error) {
	var f filter
	f.and(`group_id = ` + f.bind(id))
	if !covering.IsZero() {
		f.and(`resource IN (` + bindAll(&f, covering.Ancestors()) + `)`)
	}
	return selectAll(tx, jsonRecord[stubs.SharedResource], `SELECT record FROM remote_shares WHERE `+f.where()+` ORDER BY ordinal`, f.args...)
}

// jsonRecord is the fields function of a query whose one column is JSON.
func jsonRecord[T any](v *T) []any { return []any{asJSON{v}} }
