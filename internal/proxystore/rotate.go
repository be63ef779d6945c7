package proxystore

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// A rotation has three steps: Prepare, Switch and Reseal. After any part of any of them, every stored key opens with the
// file as it then is, and starting again goes on with the same new key.

// ownersPerBatch keeps the transactions of a rotation short, since requests may wait behind each.
const ownersPerBatch = 20

// Survey says what the stored keys of a database are sealed with.
type Survey struct {
	Sealing  KeyID         // what new ones get
	Opened   map[KeyID]int // how many open, under each master key
	Unopened []error       // an error for each key that does not open
}

// Survey opens every stored key, and changes nothing.
func (m *MasterKey) Survey(ctx context.Context, db *store.DB) (Survey, error) {
	survey := Survey{Opened: map[KeyID]int{}}
	err := db.View(ctx, func(tx *store.Tx) (err error) {
		survey.Sealing, err = SealingKey(tx)
		return err
	})
	if err != nil {
		return survey, err
	}
	err = inBatches(ctx, db, db.View, func(_ *store.Tx, keys []store.SealedKey) error {
		for _, key := range keys {
			m.try(key, &survey)
		}
		return nil
	})
	return survey, err
}

func (m *MasterKey) try(key store.SealedKey, survey *Survey) {
	secret, err := m.open(key.Sealed, keyRow{key.Owner, key.ID, key.Fingerprint}.bytes())
	if err != nil {
		survey.Unopened = append(survey.Unopened, fmt.Errorf("delegation %s of %s: %w", key.ID, key.Owner, err))
		return
	}
	clear(secret)
	s, _ := parseSeal(key.Sealed)
	survey.Opened[s.key]++
}

// Rotating reports whether a rotation to the file's newest key has been begun and not finished.
func (m *MasterKey) Rotating(survey Survey) bool {
	newest := m.IDs()[0]
	for id := range survey.Opened {
		if id != newest {
			return true
		}
	}
	return survey.Sealing != "" && survey.Sealing != newest
}

// Prepare returns the key to rotate to: that of an unfinished rotation, or else a new one that it adds to the file.
func (m *MasterKey) Prepare(ctx context.Context, db *store.DB) (KeyID, error) {
	survey, err := m.Survey(ctx, db)
	if err != nil {
		return "", err
	}
	if err := db.View(ctx, func(tx *store.Tx) error { return m.refuseRetired(tx, m.IDs()[0]) }); err != nil {
		return "", err
	}
	if m.Rotating(survey) {
		return m.IDs()[0], nil
	}
	// UpdateAlone keeps two administrators from editing the file at once, where one could overwrite the other's new key.
	err = db.UpdateAlone(ctx, func(tx *store.Tx) error {
		if err := m.adopt(tx); err != nil {
			return err
		}
		if id, err := SealingKey(tx); err != nil || id != m.IDs()[0] {
			return err
		}
		if err := m.addKey(); err != nil {
			return fmt.Errorf("add a key to %s: %w; or put the output of \"openssl rand -hex 32\" on its first line, and try again", m.path, err)
		}
		return nil
	})
	return m.IDs()[0], err
}

// Switch makes a key of the file the one that seals. Once it returns, no replica stores anything under another.
func (m *MasterKey) Switch(ctx context.Context, db *store.DB, to KeyID) error {
	return db.UpdateAlone(ctx, func(tx *store.Tx) error {
		_, unreadable := m.current()
		_, missing := m.find(to)
		if err := errors.Join(unreadable, missing, m.Vet(tx), m.refuseRetired(tx, to)); err != nil {
			return err
		}
		from, err := SealingKey(tx)
		if err == nil && from != to {
			err = tx.PutSetting(retiredSetting(from), string(to))
		}
		return errors.Join(err, tx.PutSetting(sealingSetting, string(to)))
	})
}

// retiredSetting holds the ID of the key that took a key's place.
func retiredSetting(id KeyID) store.SettingName { return retiredPrefix + store.SettingName(id) }

const retiredPrefix store.SettingName = "retired_master_key_"

// refuseRetired keeps a key that may have leaked from coming back into use, when it was put back for an old backup.
func (m *MasterKey) refuseRetired(tx *store.Tx, id KeyID) error {
	_, err := tx.Setting(retiredSetting(id))
	if errors.Is(err, store.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	return fmt.Errorf("key %s, on the first line of %s, was retired by an earlier rotation; move it below the key in use", id, m.path)
}

// Reseal encrypts every stored key again with the current master key. It skips damaged ones, which Survey reports.
func (m *MasterKey) Reseal(ctx context.Context, db *store.DB) error {
	return inBatches(ctx, db, db.Update, m.resealBatch)
}

func (m *MasterKey) resealBatch(tx *store.Tx, keys []store.SealedKey) error {
	sealing, err := SealingKey(tx)
	if err != nil {
		return err
	}
	if _, err := m.find(sealing); err != nil {
		return err
	}
	for _, key := range keys {
		s, ok := parseSeal(key.Sealed)
		if !ok || s.key == sealing {
			continue
		}
		if key.Sealed, err = m.reseal(s, sealing); err != nil {
			continue // one damaged row must not keep the rest under the old key
		}
		if err := tx.ReplaceSealedKey(key); err != nil {
			return err
		}
	}
	return nil
}

// inBatches visits every stored key, those of a few users in each transaction. transact is db.View or db.Update.
func inBatches(ctx context.Context, db *store.DB, transact func(context.Context, func(*store.Tx) error) error,
	visit func(*store.Tx, []store.SealedKey) error,
) error {
	var owners []gsi.DN
	err := db.View(ctx, func(tx *store.Tx) (err error) {
		owners, err = tx.KeyOwners()
		return err
	})
	if err != nil {
		return err
	}
	for batch := range slices.Chunk(owners, ownersPerBatch) {
		err := transact(ctx, func(tx *store.Tx) error {
			keys, err := tx.SealedKeys(batch)
			if err != nil {
				return err
			}
			return visit(tx, keys)
		})
		if err != nil {
			return err
		}
	}
	return nil
}
