package proxystore

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/gridshare/gridshare/internal/durable"
	"github.com/gridshare/gridshare/internal/textfile"
)

var errNotAKey = errors.New("a master key is 64 hexadecimal digits on a line of its own; make one with: openssl rand -hex 32")

func readKeyFile(path string) ([]*sealingKey, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return parseKeyFile(path, text)
}

// parseKeyFile reads one key from each line that is neither empty nor a comment. Its errors quote nothing.
func parseKeyFile(path string, text []byte) (keys []*sealingKey, err error) {
	number := 0
	for line := range bytes.Lines(text) {
		number++
		line, _, _ = bytes.Cut(line, []byte("#"))
		if line = bytes.TrimSpace(line); len(line) == 0 {
			continue
		}
		secret, err := hex.AppendDecode(nil, line)
		if err != nil || len(secret) != masterKeyBytes {
			return nil, &textfile.Error{File: path, Line: number, Err: errNotAKey}
		}
		key, err := newSealingKey(secret)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, &textfile.Error{File: path, Err: errNotAKey}
	}
	return keys, nil
}

func newKeyLine() []byte {
	secret := make([]byte, masterKeyBytes)
	_, _ = rand.Read(secret) // never fails
	return fmt.Appendf(nil, "%x\n", secret)
}

// CreateMasterKey writes a new master key, durably and with mode 0600. It never replaces a file.
func CreateMasterKey(path string) error {
	return durable.Create(path, func(draft string) error { return os.WriteFile(draft, newKeyLine(), 0o600) })
}

// addKey puts a new key at the top of the file, in one step. The file keeps its owner and its mode.
func (m *MasterKey) addKey() error {
	path, err := filepath.EvalSymlinks(m.path)
	if err != nil {
		return err
	}
	text, err := textfile.Read(path)
	if err != nil {
		return err
	}
	return durable.Replace(path, func(draft string) error {
		return errors.Join(os.WriteFile(draft, append(newKeyLine(), text...), 0o600), durable.CopyAccess(path, draft))
	})
}
