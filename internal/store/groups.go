package store

import (
	"crypto/rand"
	"encoding/binary"
	"reflect"
	"time"
	"unique"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Group returns the whole state of a group, or ErrNotFound. The result is shared, and must not be changed.
func (tx *Tx) Group(id access.GroupID) (*access.Group, error) {
	revision, err := selectOne(tx, value[int64], `SELECT revision FROM groups WHERE id = $1`, id)
	if err != nil {
		return nil, err
	}
	return tx.groupAt(id, revision)
}

// groupAt returns a group whose revision this transaction has just read.
func (tx *Tx) groupAt(id access.GroupID, revision int64) (*access.Group, error) {
	if g := tx.groups.get(id, revision); g != nil {
		return g, nil
	}
	g, err := tx.loadGroup(id)
	if err != nil {
		return nil, err
	}
	tx.groups.put(g, revision)
	return g, nil
}

type charterRow struct {
	access.Charter
	unlisted bool
	policy   policyRecord
}

func (r *charterRow) fields() []any {
	return []any{&r.ID, &r.Name, &r.Owner, &r.Creator, &r.Created, &r.Ends, &r.Opening, &r.unlisted, asJSON{&r.policy}}
}

const memberColumns = `dn, state, manager, since, ends, cert_issuer, cert_serial, suspended, warned, renewal, refresh, opening, proxy_lost,
	invitations`

func memberFields(m *access.Member) []any {
	return []any{&m.User, &m.State, &m.Manager, &m.Since, &m.Ends, &m.Certificate.Issuer, &m.Certificate.Serial,
		&m.Suspended, &m.Warned, asJSON{&renewalColumn{&m.Renewal}}, asJSON{&refreshColumn{m}}, &m.Opening, &m.ProxyLost, asJSON{&invitationsColumn{&m.Invitations}}}
}

const shareColumns = `lender, resource, since, terms, consent`

type shareRow struct {
	lender gsi.DN
	access.Share
}

func (r *shareRow) fields() []any {
	return []any{&r.lender, &r.Resource, &r.Since, asJSON{(*termsRecord)(&r.Terms)}, asJSON{&consentColumn{&r.Consent}}}
}

func (tx *Tx) loadGroup(id access.GroupID) (*access.Group, error) {
	charter, err := selectOne(tx, (*charterRow).fields,
		`SELECT id, name, owner, creator, created, ends, opening, unlisted, policy FROM groups WHERE id = $1`, id)
	if err != nil {
		return nil, err
	}
	members, err := selectAll(tx, memberFields, `SELECT `+memberColumns+` FROM members WHERE group_id = $1`, id)
	if err != nil {
		return nil, err
	}
	shares, err := selectAll(tx, (*shareRow).fields, `SELECT `+shareColumns+` FROM shares WHERE group_id = $1 ORDER BY lender, ordinal`, id)
	if err != nil {
		return nil, err
	}
	proxies, err := selectAll(tx, proxyFields, `SELECT `+proxyColumns+` FROM delegations WHERE group_id = $1`, id)
	if err != nil {
		return nil, err
	}

	g := &access.Group{Charter: charter.Charter, Members: make(map[gsi.DN]*access.Member, len(members))}
	g.Policy = charter.policy.restore(charter.unlisted)
	for _, m := range members {
		// Members have few states and issuers between them, so the cache keeps few copies of each.
		m.State, m.Certificate.Issuer = unique.Make(m.State).Value(), unique.Make(m.Certificate.Issuer).Value()
		g.Members[m.User] = &m // a copy, or the cache would keep the slice's spare room
	}
	for _, row := range shares {
		g.Members[row.lender].Shares = append(g.Members[row.lender].Shares, row.Share)
	}
	for _, row := range proxies {
		g.Members[row.Owner].Proxy = new(row.Proxy)
	}
	return g, nil
}

// AddGroup stores a new group. requestID is what GroupByRequest finds it by; due is when it next needs sweeping.
func (tx *Tx) AddGroup(g *access.Group, requestID string, due time.Time) error {
	err := tx.insert("groups", `id, revision, name, owner, creator, request_id, created, ends, due, opening, unlisted, policy`,
		[]any{g.ID, newRevision(), g.Name, g.Owner, g.Creator, requestID, g.Created, g.Ends, due, g.Opening, g.Policy.Unlisted,
			asJSON{recordPolicy(g.Policy)}})
	if err != nil {
		return err
	}
	return tx.saveMembers(&access.Group{}, g)
}

// SaveGroup writes what differs between a group as loaded and its edited copy. A member's proxy that is gone or has
// another ID is destroyed; a new one must be stored already, and is attached here.
func (tx *Tx) SaveGroup(loaded, edited *access.Group, due time.Time) error {
	err := tx.do(`UPDATE groups SET revision = $2, owner = $3, ends = $4, due = $5, unlisted = $6, policy = $7, opening = $8 WHERE id = $1`,
		edited.ID, newRevision(), edited.Owner, edited.Ends, due, edited.Policy.Unlisted, asJSON{recordPolicy(edited.Policy)}, edited.Opening)
	if err != nil {
		return err
	}
	return tx.saveMembers(loaded, edited)
}

// DeleteGroup destroys a group with its members, shares and proxies.
func (tx *Tx) DeleteGroup(id access.GroupID) error {
	return tx.do(`DELETE FROM groups WHERE id = $1`, id)
}

func (tx *Tx) saveMembers(loaded, edited *access.Group) error {
	for user := range loaded.Members {
		if edited.Members[user] == nil {
			if err := tx.do(`DELETE FROM members WHERE group_id = $1 AND dn = $2`, edited.ID, user); err != nil {
				return err
			}
		}
	}
	for user, m := range edited.Members {
		old := loaded.Members[user]
		if reflect.DeepEqual(old, m) {
			continue
		}
		if old == nil {
			old = &access.Member{}
		}
		if err := tx.saveMember(edited.ID, old, m); err != nil {
			return err
		}
	}
	return nil
}

func (tx *Tx) saveMember(id access.GroupID, old, m *access.Member) error {
	var renewAt time.Time
	if m.Renewal != nil {
		renewAt = m.Renewal.NextAttempt
	}
	row := append([]any{id, renewAt, m.Refresh().NextAttempt}, memberFields(m)...)
	err := tx.do(`INSERT INTO members (group_id, renew_at, refresh_at, `+memberColumns+`) VALUES (`+placeholders(1, len(row))+`)
		ON CONFLICT (group_id, dn) DO UPDATE SET renew_at = excluded.renew_at, state = excluded.state, manager = excluded.manager,
			since = excluded.since, ends = excluded.ends, cert_issuer = excluded.cert_issuer, cert_serial = excluded.cert_serial,
			suspended = excluded.suspended, warned = excluded.warned, renewal = excluded.renewal,
			refresh = excluded.refresh, refresh_at = excluded.refresh_at,
			opening = excluded.opening, proxy_lost = excluded.proxy_lost, invitations = excluded.invitations`, row...)
	if err != nil {
		return err
	}
	if !reflect.DeepEqual(old.Shares, m.Shares) {
		if err := tx.saveShares(id, m); err != nil {
			return err
		}
	}
	was, is := proxyID(old), proxyID(m)
	if was != is && was != "" {
		if err := tx.DeleteDelegation(m.User, was); err != nil {
			return err
		}
	}
	if was != is && is != "" {
		return tx.do(`UPDATE delegations SET group_id = $3 WHERE owner = $1 AND id = $2`, m.User, is, id)
	}
	return nil
}

func (tx *Tx) saveShares(id access.GroupID, m *access.Member) error {
	if err := tx.do(`DELETE FROM shares WHERE group_id = $1 AND lender = $2`, id, m.User); err != nil {
		return err
	}
	for i, share := range m.Shares {
		row := shareRow{m.User, share}
		if err := tx.insert("shares", `group_id, ordinal, `+shareColumns, append([]any{id, i}, row.fields()...)); err != nil {
			return err
		}
	}
	return nil
}

func proxyID(m *access.Member) access.DelegationID {
	if m.Proxy == nil {
		return ""
	}
	return m.Proxy.ID
}

// newRevision is random, not a count: a count could come round again after a rollback or a restore, with other content.
func newRevision() int64 {
	var random [8]byte
	_, _ = rand.Read(random[:]) // never fails
	return int64(binary.BigEndian.Uint64(random[:]))
}
