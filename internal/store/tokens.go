package store

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// namesPerQuery keeps a query within every database's limit on arguments.
const namesPerQuery = 500

// SetTokenName stores the name by which a token user is shown.
func (tx *Tx) SetTokenName(user gsi.DN, name string) error {
	return tx.do(`INSERT INTO token_users (dn, name) VALUES ($1, $2) ON CONFLICT (dn) DO UPDATE SET name = excluded.name`, user, name)
}

// TokenNames returns the names of those token users who have one.
func (tx *Tx) TokenNames(users []gsi.DN) (map[gsi.DN]string, error) {
	type row struct {
		user gsi.DN
		name string
	}
	names := map[gsi.DN]string{}
	for some := range slices.Chunk(users, namesPerQuery) {
		var f filter
		query := `SELECT dn, name FROM token_users WHERE dn IN (` + bindAll(&f, some) + `)`
		rows, err := selectAll(tx, func(r *row) []any { return []any{&r.user, &r.name} }, query, f.args...)
		if err != nil {
			return nil, err
		}
		for _, r := range rows {
			names[r.user] = r.name
		}
	}
	return names, nil
}

// SignInClaims is what an issuer said of the user when she signed in. No token is stored.
type SignInClaims struct {
	Name    string    `json:"name,omitzero"`
	Mail    string    `json:"mail,omitzero"`
	Groups  []string  `json:"groups,omitempty"`
	Issued  time.Time `json:"issued,omitzero"`
	Expires time.Time `json:"expires"`
}

type invitationRecord struct {
	Digest  access.InvitationDigest `json:"digest"`
	Created time.Time               `json:"created"`
	Ends    time.Time               `json:"ends"`
	UsedBy  gsi.DN                  `json:"used_by,omitzero"`
	Issuer  gsi.DN                  `json:"issuer,omitzero"` // of the certificate that made it
	Serial  string                  `json:"serial,omitzero"`
}

// invitationsColumn reads and writes a member's invitations as their records.
type invitationsColumn struct{ invitations *[]access.Invitation }

func (c invitationsColumn) MarshalJSON() ([]byte, error) {
	var records []invitationRecord
	for _, i := range *c.invitations {
		records = append(records, invitationRecord{i.Digest, i.Created, i.Ends, i.UsedBy, i.Certificate.Issuer, i.Certificate.Serial})
	}
	return json.Marshal(records)
}

func (c invitationsColumn) UnmarshalJSON(text []byte) error {
	var records []invitationRecord
	err := json.Unmarshal(text, &records)
	for _, r := range records {
		*c.invitations = append(*c.invitations, access.Invitation{
			Digest: r.Digest, Created: r.Created, Ends: r.Ends, UsedBy: r.UsedBy,
			Certificate: gsi.CertificateID{Issuer: r.Issuer, Serial: r.Serial},
		})
	}
	return err
}
