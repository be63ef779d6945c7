package store

import (
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// GroupQuery selects groups by their stored rows. Every field that is set must match.
// What has lapsed but is still stored matches too: the rules have the last word.
type GroupQuery struct {
	VisibleTo    gsi.DN // listed groups, and the unlisted ones that she has joined or is invited to, if they admit her kind
	Member       gsi.DN // groups where she has any place but a ban
	Covering     resource.URL
	SharesOn     string // groups with a share on a host whose name starts like this
	Name         access.GroupName
	NameContains string
	After        access.GroupID
	Limit        int // zero for all
}

// GroupIDs returns the groups that match, oldest first.
func (tx *Tx) GroupIDs(q GroupQuery) ([]access.GroupID, error) {
	query, args := q.sql(`id`)
	return selectAll(tx, value[access.GroupID], query, args...)
}

// Groups is GroupIDs for the groups themselves. It makes no further query for those that are cached.
func (tx *Tx) Groups(q GroupQuery) ([]*access.Group, error) {
	type row struct {
		id       access.GroupID
		revision int64
	}
	query, args := q.sql(`id, revision`)
	rows, err := selectAll(tx, func(r *row) []any { return []any{&r.id, &r.revision} }, query, args...)
	groups := make([]*access.Group, len(rows))
	for i := 0; err == nil && i < len(rows); i++ {
		groups[i], err = tx.groupAt(rows[i].id, rows[i].revision)
	}
	return groups, err
}

func (q GroupQuery) sql(columns string) (query string, args []any) {
	var f filter
	if !q.VisibleTo.IsZero() {
		f.and(`(NOT unlisted OR EXISTS (SELECT 1 FROM members
			WHERE group_id = groups.id AND dn = ` + f.bind(q.VisibleTo) + ` AND state IN ('joined', 'invited')))`)
	}
	if access.IsTokenUser(q.VisibleTo) {
		f.and(`policy LIKE '%"admit_tokens":true%'`) // inside a JSON string, these quotes would be escaped
	}
	if !q.Member.IsZero() {
		f.and(`id IN (SELECT group_id FROM members WHERE dn = ` + f.bind(q.Member) + ` AND state <> 'banned')`)
	}
	if !q.Covering.IsZero() {
		f.and(`id IN (SELECT group_id FROM shares WHERE resource IN (` + bindAll(&f, urlsCovering(q.Covering)) + `))`)
	}
	if q.SharesOn != "" {
		f.and(`EXISTS (SELECT 1 FROM shares WHERE group_id = groups.id
			AND replace(resource, ` + f.bind("://"+q.SharesOn) + `, '') <> resource)`)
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
	query = `SELECT ` + columns + ` FROM groups WHERE ` + f.where() + ` ORDER BY id`
	if q.Limit > 0 {
		query += ` LIMIT ` + f.bind(q.Limit)
	}
	return query, f.args
}

// urlsCovering returns every URL under which a share that covers a resource may be stored.
func urlsCovering(what resource.URL) (urls []resource.URL) {
	for _, spelling := range what.Spellings() {
		if spelling.Covers(what) {
			urls = append(urls, spelling.Ancestors()...)
		}
	}
	return urls
}

// ManagedGroupIDs returns the groups where the user is stored as owner or manager.
func (tx *Tx) ManagedGroupIDs(user gsi.DN) ([]access.GroupID, error) {
	return selectAll(tx, value[access.GroupID],
		`SELECT id FROM members JOIN groups ON id = group_id WHERE dn = $1 AND (manager OR owner = dn)`, user)
}

// GroupByRequest returns the group that a creator made with this request ID, or ErrNotFound.
func (tx *Tx) GroupByRequest(creator gsi.DN, requestID string) (access.GroupID, error) {
	return selectOne(tx, value[access.GroupID],
		`SELECT id FROM groups WHERE creator = $1 AND request_id = $2 ORDER BY id DESC LIMIT 1`, creator, requestID)
}

// CountGroups counts the groups that have not ended: those of one creator, or all for the zero DN.
func (tx *Tx) CountGroups(creator gsi.DN, now time.Time) (int, error) {
	var f filter
	f.and(`(ends = 0 OR ends > ` + f.bind(now) + `)`)
	if !creator.IsZero() {
		f.and(`creator = ` + f.bind(creator))
	}
	return selectOne(tx, value[int], `SELECT count(*) FROM groups WHERE `+f.where(), f.args...)
}

// CountMemberships counts the places that the user took herself. Others' invitations and bans spend no quota of hers.
func (tx *Tx) CountMemberships(user gsi.DN) (int, error) {
	return selectOne(tx, value[int], `SELECT count(*) FROM members WHERE dn = $1 AND state IN ('joined', 'requested')`, user)
}

// DueGroupIDs returns the groups in which the clock has left something to sweep.
func (tx *Tx) DueGroupIDs(now time.Time) ([]access.GroupID, error) {
	return selectAll(tx, value[access.GroupID], `SELECT id FROM groups WHERE due > 0 AND due <= $1 ORDER BY due`, now)
}

// Membership names one user's place in one group.
type Membership struct {
	Group access.GroupID
	User  gsi.DN
}

// DueRenewals returns the memberships whose proxy is due for renewal.
func (tx *Tx) DueRenewals(now time.Time) ([]Membership, error) {
	return selectAll(tx, func(m *Membership) []any { return []any{&m.Group, &m.User} },
		`SELECT group_id, dn FROM members WHERE renew_at > 0 AND renew_at <= $1 ORDER BY renew_at`, now)
}
