package store

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/gridshare/gridshare/internal/access"
)

const (
	// probeBytes makes a probe larger than a request's change, so that it does not fit where those have stopped fitting.
	probeBytes = 64 << 10
	// probeInterval is how long a probe's success counts, unless a write fails meanwhile.
	probeInterval = 15 * time.Second
)

// IsFull reports whether SQLite failed for want of space.
func IsFull(err error) bool {
	failure, ok := errors.AsType[*sqlite.Error](err)
	return ok && failure.Code() == sqlite3.SQLITE_FULL
}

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

// TryWriting adds a loan, an event and some bulk, and removes them again, so that the commit fails if the database cannot
// take a change.
func (tx *Tx) TryWriting() error {
	id := "probe " + rand.Text()
	bulk := SignIn{Digest: id, Chain: make([]byte, probeBytes)}
	_, _ = rand.Read(bulk.Chain) // never fails; PostgreSQL would compress zeros
	return cmp.Or(
		tx.insert("loans", loanColumns, loanFields(&access.Loan{ID: access.LoanID(id)})),
		tx.insert("events", eventColumns, eventFields(&access.Event{ID: access.EventID(id)})),
		tx.insert("console_passes", signInColumns, signInFields(&bulk)),
		tx.do(`DELETE FROM loans WHERE id = $1`, id),
		tx.do(`DELETE FROM events WHERE id = $1`, id),
		tx.do(`DELETE FROM console_passes WHERE digest = $1`, id))
}

// writeHealth is what is known of whether writes succeed.
type writeHealth struct {
	failed atomic.Bool // a write has failed since the last probe began
	mu     sync.Mutex
	probed time.Time
}

func (h *writeHealth) note(err error) error {
	if errors.Is(err, ErrFailed) {
		h.failed.Store(true)
	}
	return err
}

// CheckWritable fails while the database takes no change. It tries a write only if another has failed, or the last try is
// some seconds old, so anyone may ask.
func (db *DB) CheckWritable(ctx context.Context, now time.Time) error {
	h := &db.writes
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.failed.Swap(false) && now.Sub(h.probed).Abs() < probeInterval {
		return nil
	}
	h.probed = now
	return db.Update(ctx, (*Tx).TryWriting)
}

// Size returns how many bytes the database takes, without its log.
func (tx *Tx) Size() (int64, error) {
	if tx.dialect.goose == sqliteDialect.goose {
		return selectOne(tx, value[int64], `SELECT page_count * page_size FROM pragma_page_count, pragma_page_size`)
	}
	return selectOne(tx, value[int64], `SELECT pg_database_size(current_database())`)
}

// HasGroups reports whether any group is stored.
func (tx *Tx) HasGroups() (bool, error) { return tx.exists("groups") }
