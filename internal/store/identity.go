package store

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"time"
)

// serviceSetting holds a random name that follows a service's data through backups and moves.
const serviceSetting SettingName = "service_id"

// ErrNotSuperseded means that a backup holds something which a later one would not.
var ErrNotSuperseded = errors.New("a new backup would not supersede it")

// NameService gives the database the name by which its backups are recognized, unless it has one.
func (tx *Tx) NameService() error {
	if id, err := tx.SettingOrEmpty(serviceSetting); id != "" || err != nil {
		return err
	}
	return tx.PutSetting(serviceSetting, rand.Text())
}

// sameService reports whether an earlier snapshot is of the same service as a later one. Older releases gave a service no
// name, so a group or an audit row that both have counts too.
func sameService(earlier, later *Tx) (bool, error) {
	was, _ := earlier.SettingOrEmpty(serviceSetting) // a transaction repeats its failure at the next statement
	is, _ := later.SettingOrEmpty(serviceSetting)
	ids, err := selectAll(earlier, value[string], `SELECT id FROM groups UNION ALL SELECT coalesce(max(id), '') FROM events`)
	if err != nil || was != "" && was == is {
		return err == nil, err
	}
	for _, id := range ids {
		if found, err := later.exists(`groups WHERE id = $1 UNION ALL SELECT 1 FROM events WHERE id = $1`, id); found || err != nil {
			return found, err
		}
	}
	return was == "" && earlier.checkEmpty() == nil, nil
}

// checkSupersedes returns ErrNotSuperseded unless the database has grown out of a backup taken at some time.
func (tx *Tx) checkSupersedes(backup *Tx, taken time.Time) error {
	same, err := sameService(backup, tx)
	if err != nil {
		return err
	}
	if !same {
		return fmt.Errorf("it is of another database, so %w", ErrNotSuperseded)
	}
	used, _ := tx.usedCutoffs() // retention can empty a service that has no groups
	if used == (Cutoffs{}) && tx.checkEmpty() == nil && errors.Is(backup.checkEmpty(), ErrNotEmpty) {
		return fmt.Errorf("it holds data and the database is empty, so %w", ErrNotSuperseded)
	}
	if lost, err := tx.lostPart(backup, taken); lost != "" || err != nil {
		return cmp.Or(err, fmt.Errorf("it holds %s, which the database has lost without its removal on record, so %w",
			lost, ErrNotSuperseded))
	}
	lost, err := tx.hasLostHistory(backup, taken)
	if lost {
		return fmt.Errorf("the database has lost rows of the ledger or the audit log that it holds, so %w", ErrNotSuperseded)
	}
	return err
}
