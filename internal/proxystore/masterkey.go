package proxystore

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/textfile"
)

// sealingSetting holds the ID of the master key under which keys are stored.
const sealingSetting store.SettingName = "master_key_id"

// IfLost ends each message about a missing or wrong key, after the advice to put the right one back.
const IfLost = "if the key is lost for good, this keeps all but the stored proxies: gridshare admin reset-key --yes"

// MasterKey seals private keys at rest. It follows a file of one or more keys, newest first. Any of them opens what it
// has sealed; the database says which one seals. It is safe for concurrent use.
type MasterKey struct {
	path string

	mu      sync.Mutex
	stamp   *textfile.Stamp
	keys    []*sealingKey // from the last successful read of the file; never empty
	problem error         // why the file cannot be read now, if it cannot
}

// LoadMasterKey reads a master key file.
func LoadMasterKey(path string) (*MasterKey, error) {
	m := &MasterKey{path: path}
	if _, err := m.current(); err != nil {
		return nil, err
	}
	return m, nil
}

// current returns the file's keys. While the file is unusable it returns the last good ones, with the problem.
func (m *MasterKey) current() ([]*sealingKey, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.stamp.Changed() || m.problem != nil {
		m.stamp = textfile.NewStamp(m.path)
		var keys []*sealingKey
		if keys, m.problem = readKeyFile(m.path); m.problem == nil {
			m.keys = keys
		}
	}
	return m.keys, m.problem
}

// IDs names the keys, newest first.
func (m *MasterKey) IDs() []KeyID {
	keys, _ := m.current()
	ids := make([]KeyID, len(keys))
	for i, key := range keys {
		ids[i] = key.id
	}
	return ids
}

// find returns one of the keys. A missing key is store.ErrFailed, since a retry works once the right file arrives.
func (m *MasterKey) find(id KeyID) (*sealingKey, error) {
	keys, problem := m.current()
	for _, key := range keys {
		if key.id == id {
			return key, nil
		}
	}
	return nil, errors.Join(&MissingKeyError{ID: id, File: m.path}, problem)
}

// MissingKeyError means that the database uses a master key which the file lacks.
type MissingKeyError struct {
	ID   KeyID
	File string
}

func (e *MissingKeyError) Error() string {
	return fmt.Sprintf("master key %s is not in %s; install the file that has it; %s", e.ID, e.File, IfLost)
}

// Unwrap makes it a failure that the caller may try again after.
func (*MissingKeyError) Unwrap() error { return store.ErrFailed }

// SealingKey returns the ID of the master key that a database seals with, or "" if no server has used it yet.
func SealingKey(tx *store.Tx) (KeyID, error) {
	id, err := tx.Setting(sealingSetting)
	if errors.Is(err, store.ErrNotFound) {
		return "", nil
	}
	return KeyID(id), err
}

// Vet refuses a database that is sealed with a key which the file lacks.
func (m *MasterKey) Vet(tx *store.Tx) error {
	id, err := SealingKey(tx)
	if have := m.IDs(); id != "" && !slices.Contains(have, id) {
		return fmt.Errorf("wrong master key: the data is sealed with key %s, and %s has only %s; name the right file with --master-key; %s",
			id, m.path, have, IfLost)
	}
	return err
}

// adopt is Vet, but it also gives the newest key to a database that has none.
func (m *MasterKey) adopt(tx *store.Tx) error {
	if id, err := SealingKey(tx); id != "" || err != nil {
		return errors.Join(err, m.Vet(tx))
	}
	return tx.PutSetting(sealingSetting, string(m.IDs()[0]))
}

// seal encrypts a secret so that it opens only for the same row. It uses the newest key; when the row is stored,
// sealWithCurrentKey seals it again if the database uses another.
func (m *MasterKey) seal(secret, row []byte) []byte {
	keys, _ := m.current()
	return keys[0].seal(secret, digestOf(row))
}

func (m *MasterKey) open(sealed, row []byte) ([]byte, error) {
	s, ok := parseSeal(sealed)
	if !ok || s.row != digestOf(row) {
		return nil, errDamaged
	}
	return m.openSeal(s)
}

func (m *MasterKey) openSeal(s seal) ([]byte, error) {
	key, err := m.find(s.key)
	if err != nil {
		return nil, err
	}
	return key.open(s)
}

// sealWithCurrentKey is the database's store.Sealer.
func (m *MasterKey) sealWithCurrentKey(tx *store.Tx, value []byte) ([]byte, error) {
	s, ok := parseSeal(value)
	if !ok {
		return value, nil
	}
	id, err := SealingKey(tx)
	if err != nil || id == s.key {
		return value, err
	}
	return m.reseal(s, id)
}

func (m *MasterKey) reseal(s seal, under KeyID) ([]byte, error) {
	key, err := m.find(under)
	if err != nil {
		return nil, err
	}
	secret, err := m.openSeal(s)
	if err != nil {
		return nil, err
	}
	defer clear(secret)
	return key.seal(secret, s.row), nil
}
