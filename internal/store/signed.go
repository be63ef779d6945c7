package store

import (
	"encoding/hex"
	"time"
)

// RememberMessage notes a signed message until the given time, and reports whether it is new.
func (tx *Tx) RememberMessage(digest []byte, until time.Time) (isNew bool, err error) {
	added, err := tx.exec(`INSERT INTO signed_messages (digest, expires) VALUES ($1, $2) ON CONFLICT (digest) DO NOTHING`,
		hex.EncodeToString(digest), until)
	return added == 1, err
}

// ForgetMessages drops the signed messages that can no longer be replayed.
func (tx *Tx) ForgetMessages(now time.Time) error {
	return tx.do(`DELETE FROM signed_messages WHERE expires < $1`, now)
}
