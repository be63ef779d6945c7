package store

import (
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// PassKind tells the console's two secrets apart. The names are stored.
type PassKind string

// The kinds of pass.
const (
	PassLink   PassKind = "link"
	PassSignIn PassKind = "sign-in"
)

// Pass is a link to the console, or the sign-in that it was exchanged for.
type Pass struct {
	Digest  string // of the secret
	Kind    PassKind
	User    gsi.DN
	Created time.Time
	Expires time.Time
	Chain   []byte // of the credential that made it: DER certificates back to back, leaf first
	Notice  PassNotice
}

// PassNotice is the outcome of an action, kept until the next page has shown it.
type PassNotice struct {
	Text    string `json:"text,omitzero"`
	Command string `json:"command,omitzero"`
}

const passColumns = `digest, kind, dn, created, expires, chain, notice`

func passFields(p *Pass) []any {
	return []any{&p.Digest, &p.Kind, &p.User, &p.Created, &p.Expires, &p.Chain, asJSON{&p.Notice}}
}

// AddPass stores a pass, and drops the user's oldest of that kind so that she has no more than the limit.
func (tx *Tx) AddPass(p Pass, limit int) error {
	err := tx.do(`DELETE FROM console_passes WHERE dn = $1 AND kind = $2 AND digest NOT IN
		(SELECT digest FROM console_passes WHERE dn = $1 AND kind = $2 ORDER BY created DESC LIMIT $3)`, p.User, p.Kind, limit-1)
	if err != nil {
		return err
	}
	return tx.insert("console_passes", passColumns, passFields(&p))
}

// Pass returns a pass that has not expired, or ErrNotFound.
func (tx *Tx) Pass(kind PassKind, digest string, now time.Time) (Pass, error) {
	return selectOne(tx, passFields,
		`SELECT `+passColumns+` FROM console_passes WHERE digest = $1 AND kind = $2 AND expires > $3`, digest, kind, now)
}

// SetPassNotice replaces the notice of a sign-in.
func (tx *Tx) SetPassNotice(digest string, notice PassNotice) error {
	return tx.do(`UPDATE console_passes SET notice = $2 WHERE digest = $1`, digest, asJSON{notice})
}

// DeletePass drops a pass, and reports whether it was there.
func (tx *Tx) DeletePass(digest string) (bool, error) {
	deleted, err := tx.exec(`DELETE FROM console_passes WHERE digest = $1`, digest)
	return deleted == 1, err
}

// DeletePassesOf drops all of a user's links and sign-ins.
func (tx *Tx) DeletePassesOf(user gsi.DN) error {
	return tx.do(`DELETE FROM console_passes WHERE dn = $1`, user)
}

// DeleteExpiredPasses drops the links and sign-ins that are over.
func (tx *Tx) DeleteExpiredPasses(now time.Time) error {
	return tx.do(`DELETE FROM console_passes WHERE expires <= $1`, now)
}
