package store

import (
	"encoding/json"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// RemoteRecord describes another container's group, or one of its members or shares. Package index defines its keys.
type RemoteRecord = json.RawMessage

// RemoteGroupID names a remote group in this database only. IDs sort by arrival.
type RemoteGroupID string

// RemoteStamp lets a poll tell whether a stored group has changed, and how large it is.
type RemoteStamp struct {
	ID      RemoteGroupID
	Address string // exactly as the container spells it
	Digest  string
	Bytes   int
}

func (s *RemoteStamp) fields() []any { return []any{&s.ID, &s.Address, &s.Digest, &s.Bytes} }

// RemoteStamps returns the stamps of a container's groups, oldest first.
func (tx *Tx) RemoteStamps(of RegistrationID) ([]RemoteStamp, error) {
	return selectAll(tx, (*RemoteStamp).fields, `SELECT id, address, digest, bytes FROM remote_groups WHERE registration_id = $1 ORDER BY id`, of)
}

// RemoteRows is a whole group: its records, each with the values that queries find it by.
type RemoteRows struct {
	RemoteStamp
	Name    access.GroupName
	Ends    time.Time
	Record  RemoteRecord
	Members []RemoteMember
	Shares  []RemoteShare
}

// RemoteMember is one member of a remote group.
type RemoteMember struct {
	User   gsi.DN
	Record RemoteRecord
}

// RemoteShare is one share in a remote group.
type RemoteShare struct {
	Resource resource.URL
	Record   RemoteRecord
}

// PutRemoteGroup stores a group in place of any with its ID.
func (tx *Tx) PutRemoteGroup(of RegistrationID, g RemoteRows) error {
	if err := tx.DeleteRemoteGroups([]RemoteGroupID{g.ID}); err != nil {
		return err
	}
	err := tx.insert("remote_groups", `id, address, digest, bytes, registration_id, name, ends, record`,
		append(g.fields(), of, g.Name, g.Ends, string(g.Record)))
	for i := 0; err == nil && i < len(g.Members); i++ {
		m := g.Members[i]
		err = tx.insert("remote_members", `group_id, ordinal, dn, record`, []any{g.ID, i, m.User, string(m.Record)})
	}
	for i := 0; err == nil && i < len(g.Shares); i++ {
		s := g.Shares[i]
		err = tx.insert("remote_shares", `group_id, ordinal, resource, record`, []any{g.ID, i, s.Resource, string(s.Record)})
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
	Name         access.GroupName
	NameContains string
	After        RemoteGroupID
	Limit        int
}

// RemoteGroup is a group without its members and shares.
type RemoteGroup struct {
	ID     RemoteGroupID
	Bytes  int // with its members and shares
	Record RemoteRecord
}

// RemoteGroups returns the groups that match, in the order of their IDs.
func (tx *Tx) RemoteGroups(q RemoteQuery) ([]RemoteGroup, error) {
	var f filter
	registration := `registration_id`
	if len(q.Of) > 1 || !q.Member.IsZero() || !q.Covering.IsZero() || q.Name != "" {
		registration += ` || ''` // or SQLite would use this column's index, and read every group of each container
	}
	f.and(registration + ` IN (` + bindAll(&f, q.Of) + `)`)
	f.and(`(ends = 0 OR ends > ` + f.bind(q.Now) + `)`)
	if !q.Member.IsZero() {
		f.and(`id IN (SELECT group_id FROM remote_members WHERE dn = ` + f.bind(q.Member) + `)`)
	}
	if !q.Covering.IsZero() {
		f.and(`id IN (SELECT group_id FROM remote_shares WHERE resource IN (` + bindAll(&f, urlsCovering(q.Covering)) + `))`)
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
	return selectAll(tx, func(g *RemoteGroup) []any { return []any{&g.ID, &g.Bytes, (*[]byte)(&g.Record)} }, query, f.args...)
}

// RemoteMembers returns one user's membership of a group, or everyone's for the zero DN.
func (tx *Tx) RemoteMembers(id RemoteGroupID, user gsi.DN) ([]RemoteRecord, error) {
	var f filter
	f.and(`group_id = ` + f.bind(id))
	if !user.IsZero() {
		f.and(`dn = ` + f.bind(user))
	}
	return selectAll(tx, recordField, `SELECT record FROM remote_members WHERE `+f.where()+` ORDER BY ordinal`, f.args...)
}

// RemoteShares returns a group's shares that cover a resource, or all of them for the zero URL.
func (tx *Tx) RemoteShares(id RemoteGroupID, covering resource.URL) ([]RemoteRecord, error) {
	var f filter
	f.and(`group_id = ` + f.bind(id))
	if !covering.IsZero() {
		f.and(`resource IN (` + bindAll(&f, urlsCovering(covering)) + `)`)
	}
	return selectAll(tx, recordField, `SELECT record FROM remote_shares WHERE `+f.where()+` ORDER BY ordinal`, f.args...)
}

func recordField(r *RemoteRecord) []any { return []any{(*[]byte)(r)} }
