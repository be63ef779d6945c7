package store

import (
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// SignInKind tells a link to the console from the cookie that it is exchanged for. The names are stored.
type SignInKind string

// The kinds of sign-in.
const (
	SignInLink   SignInKind = "link"
	SignInCookie SignInKind = "sign-in"
)

// SignIn lets whoever holds a secret into the console as a user.
type SignIn struct {
	Digest  string // of the secret
	Kind    SignInKind
	User    gsi.DN
	Created time.Time
	Expires time.Time
	Chain   []byte        // of the credential that made it: DER certificates back to back, leaf first
	Claims  *SignInClaims // of a token user, whose Chain is empty
	Notice  Notice
}

// Notice is the outcome of an action, kept until the next page has shown it.
type Notice struct {
	Text    string `json:"text,omitzero"`
	Command string `json:"command,omitzero"`
}

const signInColumns = `digest, kind, dn, created, expires, chain, claims, notice`

func signInFields(s *SignIn) []any {
	return []any{&s.Digest, &s.Kind, &s.User, &s.Created, &s.Expires, &s.Chain, asJSON{&s.Claims}, asJSON{&s.Notice}}
}

// AddSignIn stores a sign-in, and drops the user's oldest of that kind so that she has no more than the limit.
func (tx *Tx) AddSignIn(s SignIn, limit int) error {
	err := tx.do(`DELETE FROM console_passes WHERE dn = $1 AND kind = $2 AND digest NOT IN
		(SELECT digest FROM console_passes WHERE dn = $1 AND kind = $2 ORDER BY created DESC LIMIT $3)`, s.User, s.Kind, limit-1)
	if err != nil {
		return err
	}
	if s.Chain == nil {
		s.Chain = []byte{} // nil would be written as NULL
	}
	return tx.insert("console_passes", signInColumns, signInFields(&s))
}

// SignIn returns a sign-in that has not expired, or ErrNotFound.
func (tx *Tx) SignIn(kind SignInKind, digest string, now time.Time) (SignIn, error) {
	return selectOne(tx, signInFields,
		`SELECT `+signInColumns+` FROM console_passes WHERE digest = $1 AND kind = $2 AND expires > $3`, digest, kind, now)
}

// SetNotice replaces the notice of a sign-in.
func (tx *Tx) SetNotice(digest string, notice Notice) error {
	return tx.do(`UPDATE console_passes SET notice = $2 WHERE digest = $1`, digest, asJSON{notice})
}

// DeleteSignIn drops a sign-in, and reports whether it was there.
func (tx *Tx) DeleteSignIn(digest string) (bool, error) {
	deleted, err := tx.exec(`DELETE FROM console_passes WHERE digest = $1`, digest)
	return deleted == 1, err
}

// DeleteSignInsOf drops all of a user's links and sign-ins.
func (tx *Tx) DeleteSignInsOf(user gsi.DN) error {
	return tx.do(`DELETE FROM console_passes WHERE dn = $1`, user)
}

// DeleteExpiredSignIns drops the links and sign-ins that are over.
func (tx *Tx) DeleteExpiredSignIns(now time.Time) error {
	return tx.do(`DELETE FROM console_passes WHERE expires <= $1`, now)
}

// CountSignIns counts a user's links and sign-ins that have not expired.
func (tx *Tx) CountSignIns(user gsi.DN, now time.Time) (int, error) {
	return selectOne(tx, value[int], `SELECT count(*) FROM console_passes WHERE dn = $1 AND expires > $2`, user, now)
}
