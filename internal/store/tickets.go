package store

import "time"

// A Ticket lets whoever holds a secret start a download as the user of a sign-in. It is deleted with the sign-in.
type Ticket struct {
	Digest  string // of the secret
	SignIn  string // the digest of that
	Target  string // the file's path at the gateway
	Expires time.Time
}

const ticketColumns = `digest, sign_in, target, expires`

func ticketFields(t *Ticket) []any { return []any{&t.Digest, &t.SignIn, &t.Target, &t.Expires} }

// AddTicket stores a ticket, and drops the oldest of its sign-in so that it has no more than the limit.
func (tx *Tx) AddTicket(t Ticket, limit int) error {
	err := tx.do(`DELETE FROM tickets WHERE sign_in = $1 AND digest NOT IN
		(SELECT digest FROM tickets WHERE sign_in = $1 ORDER BY expires DESC LIMIT $2)`, t.SignIn, limit-1)
	if err != nil {
		return err
	}
	return tx.insert("tickets", ticketColumns, ticketFields(&t))
}

// Ticket returns a ticket that has not expired, or ErrNotFound.
func (tx *Tx) Ticket(digest string, now time.Time) (Ticket, error) {
	return selectOne(tx, ticketFields, `SELECT `+ticketColumns+` FROM tickets WHERE digest = $1 AND expires > $2`, digest, now)
}
