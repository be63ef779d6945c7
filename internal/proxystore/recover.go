package proxystore

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"

	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/textfile"
)

// KeyHistory is what a database knows of its master keys.
type KeyHistory struct {
	sealing KeyID
	retired map[store.SettingName]string
}

// ReadKeyHistory returns the key in force, and those that have been retired.
func ReadKeyHistory(tx *store.Tx) (h KeyHistory, err error) {
	if h.sealing, err = SealingKey(tx); err != nil {
		return h, err
	}
	h.retired, err = tx.SettingsWithPrefix(retiredPrefix)
	return h, err
}

// Then joins a backup's history with the live database's. Either may be the later one, so a key that either has retired
// stays retired, even if the database still seals with it.
func (h KeyHistory) Then(live KeyHistory) KeyHistory {
	joined := KeyHistory{sealing: live.sealing, retired: map[store.SettingName]string{}}
	maps.Copy(joined.retired, h.retired)
	maps.Copy(joined.retired, live.retired)
	if joined.HasRetired(live.sealing) {
		joined.sealing = ""
	}
	return joined
}

// HasRetired reports whether a key has been replaced by another.
func (h KeyHistory) HasRetired(id KeyID) bool {
	_, retired := h.retired[retiredSetting(id)]
	return retired
}

// Write stores the history in a database. If it names a key in force, any other that the database seals with is retired.
func (h KeyHistory) Write(tx *store.Tx) error {
	for name, successor := range h.retired {
		if err := tx.PutSetting(name, successor); err != nil {
			return err
		}
	}
	was, err := SealingKey(tx)
	if err != nil || h.sealing == "" || h.sealing == was {
		return err
	}
	if was != "" {
		err = tx.PutSetting(retiredSetting(was), string(h.sealing))
	}
	return errors.Join(err, tx.PutSetting(sealingSetting, string(h.sealing)))
}

// Current returns the key that is to seal: the one in force if the file has it, or else the file's newest that has not been
// retired. A retired key may have leaked, so it is never returned.
func (m *MasterKey) Current(h KeyHistory) (KeyID, error) {
	ids := m.IDs()
	if slices.Contains(ids, h.sealing) {
		return h.sealing, nil
	}
	for _, id := range ids {
		if !h.HasRetired(id) {
			return id, nil
		}
	}
	return "", fmt.Errorf("%s holds only keys that have been retired; put the current master key on its first line; %s", m.path, IfLost)
}

// PutInForce makes the Current key the one that seals, and seals with it every stored key that can be opened.
func (m *MasterKey) PutInForce(tx *store.Tx, h KeyHistory) (KeyID, error) {
	current, err := m.Current(h)
	if err != nil {
		return "", err
	}
	h.sealing = current
	if err := h.Write(tx); err != nil {
		return "", err
	}
	return current, eachBatch(tx, func(keys []store.SealedKey) error { return m.resealBatch(tx, keys) })
}

// Unopenable returns the stored keys that no key of the file opens. With a nil MasterKey that is all of them.
func (m *MasterKey) Unopenable(tx *store.Tx) (lost []store.SealedKey, err error) {
	err = eachBatch(tx, func(keys []store.SealedKey) error {
		for _, key := range keys {
			survey := Survey{Opened: map[KeyID]int{}}
			if m != nil {
				m.try(key, &survey)
			}
			if key.Sealed = nil; len(survey.Opened) == 0 {
				lost = append(lost, key)
			}
		}
		return nil
	})
	return lost, err
}

// eachBatch is inBatches within one transaction.
func eachBatch(tx *store.Tx, visit func([]store.SealedKey) error) error {
	owners, err := tx.KeyOwners()
	for batch := range slices.Chunk(owners, ownersPerBatch) {
		keys, err := tx.SealedKeys(batch)
		if err == nil {
			err = visit(keys)
		}
		if err != nil {
			return err
		}
	}
	return err
}

// IsLost reports whether LoadMasterKey failed because the file is missing or damaged, and not merely out of reach.
func IsLost(err error) bool {
	_, damaged := errors.AsType[*textfile.Error](err)
	return damaged || errors.Is(err, fs.ErrNotExist)
}

// ProvideMasterKey returns the file at path with a key that may seal, making one if need be. It destroys nothing: a
// damaged file is renamed to aside.
func ProvideMasterKey(path, aside string, h KeyHistory) (*MasterKey, error) {
	m, err := LoadMasterKey(path)
	switch {
	case err == nil:
		if _, err := m.Current(h); err != nil {
			return m, m.addKey()
		}
		return m, nil
	case !IsLost(err):
		return nil, err
	case !errors.Is(err, fs.ErrNotExist):
		if err := os.Rename(path, aside); err != nil {
			return nil, err
		}
	}
	if err := CreateMasterKey(path); err != nil {
		return nil, err
	}
	return LoadMasterKey(path)
}
