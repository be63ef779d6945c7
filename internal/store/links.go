package store

import (
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const linkColumns = `id, group_id, lender, cert_issuer, cert_serial, holder, share, resource, directory, label, created, ends`

func linkFields(l *access.Link) []any {
	return []any{&l.ID, &l.Group, &l.Lender, &l.Certificate.Issuer, &l.Certificate.Serial, &l.Holder, &l.Share, &l.Resource,
		&l.Directory, &l.Label, &l.Created, &l.Ends}
}

// AddLink stores a link under the digest of its key.
func (tx *Tx) AddLink(link access.Link, digest string) error {
	return tx.insert("links", linkColumns+`, digest`, append(linkFields(&link), digest))
}

// Link returns a link, or ErrNotFound.
func (tx *Tx) Link(id access.LinkID) (access.Link, error) {
	return selectOne(tx, linkFields, `SELECT `+linkColumns+` FROM links WHERE id = $1`, id)
}

// LinkByDigest returns the link whose key has a digest, or ErrNotFound.
func (tx *Tx) LinkByDigest(digest string) (access.Link, error) {
	return selectOne(tx, linkFields, `SELECT `+linkColumns+` FROM links WHERE digest = $1`, digest)
}

// LinksOf returns a lender's links, newest first.
func (tx *Tx) LinksOf(lender gsi.DN) ([]access.Link, error) {
	return selectAll(tx, linkFields, `SELECT `+linkColumns+` FROM links WHERE lender = $1 ORDER BY created DESC, id`, lender)
}

// LinksIn returns the links that rest on a group's shares.
func (tx *Tx) LinksIn(group access.GroupID) ([]access.Link, error) {
	return selectAll(tx, linkFields, `SELECT `+linkColumns+` FROM links WHERE group_id = $1 ORDER BY created, id`, group)
}

// AllLinks returns every link.
func (tx *Tx) AllLinks() ([]access.Link, error) {
	return selectAll(tx, linkFields, `SELECT `+linkColumns+` FROM links`)
}

// SetLinkEnd moves a link's end.
func (tx *Tx) SetLinkEnd(id access.LinkID, ends time.Time) error {
	return tx.do(`UPDATE links SET ends = $2 WHERE id = $1`, id, ends)
}

// DeleteLink ends a link for good.
func (tx *Tx) DeleteLink(id access.LinkID) error { return tx.do(`DELETE FROM links WHERE id = $1`, id) }
