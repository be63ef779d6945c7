package durable

import (
	"cmp"
	"errors"
	"os"
)

// smallFile is more than a proxy with VOMS attributes, or a file of tokens, takes.
const smallFile = 32 << 10

// CheckRoom tries whether a directory takes a small file, before something is obtained that would be lost without one.
// The error is the bare cause, such as a full disk.
func CheckRoom(dir string) error {
	probe, err := os.CreateTemp(dir, ".gridshare-draft-*")
	if err == nil {
		_, err = probe.Write(make([]byte, smallFile))
		err = cmp.Or(err, probe.Close(), os.Remove(probe.Name()))
	}
	return cmp.Or(errors.Unwrap(err), err)
}
