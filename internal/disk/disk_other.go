//go:build !linux && !darwin

package disk

import (
	"errors"
	"io/fs"
)

// Free is not supported here.
func Free(string) (int64, error) { return 0, errors.ErrUnsupported }

// Owner returns root, since owners are not known here.
func Owner(fs.FileInfo) Account { return Account{} }

// Check finds nothing wrong here.
func Check(string, Access) error { return nil }

// May finds nothing wrong here.
func (Account) May(string, Access) bool { return true }
