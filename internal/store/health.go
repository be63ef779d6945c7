package store

import "time"

// Ping fails unless the database can be read.
func (tx *Tx) Ping() error {
	_, err := selectOne(tx, value[int], `SELECT count(*) FROM settings`)
	return err
}

// HeldProxies sorts the proxies that groups hold by how long they have left.
type HeldProxies struct {
	Live, Expiring, Expired int64
	NextExpiry              time.Time // zero when all have expired
}

// HeldProxies counts as expiring those that end within soon.
func (tx *Tx) HeldProxies(now time.Time, soon time.Duration) (HeldProxies, error) {
	return selectOne(tx, func(h *HeldProxies) []any { return []any{&h.Live, &h.Expiring, &h.Expired, &h.NextExpiry} },
		`SELECT count(*) FILTER (WHERE ends > $2), count(*) FILTER (WHERE ends > $1 AND ends <= $2), count(*) FILTER (WHERE ends <= $1),
			coalesce(min(ends) FILTER (WHERE ends > $1), 0)
		FROM (SELECT CASE WHEN attributes_end BETWEEN 1 AND not_after THEN attributes_end ELSE not_after END AS ends
			FROM delegations WHERE group_id IS NOT NULL) AS held`, now, now.Add(soon))
}

// TryWriting adds a row and removes it again, so that the commit fails if the database cannot take a change.
func (tx *Tx) TryWriting() error {
	probe := SignIn{Digest: "probe", Chain: []byte{0}}
	if err := tx.insert("console_passes", signInColumns, signInFields(&probe)); err != nil {
		return err
	}
	_, err := tx.DeleteSignIn(probe.Digest)
	return err
}
