//go:build linux || darwin

package disk

import (
	"io/fs"
	"os"
	"os/user"
	"slices"
	"strconv"
	"syscall"
)

// Free returns how many bytes an ordinary account may still write to the file system of a path.
func Free(path string) (int64, error) {
	var stat syscall.Statfs_t
	if err := syscall.Statfs(path, &stat); err != nil {
		return 0, &fs.PathError{Op: "statfs", Path: path, Err: err}
	}
	return int64(stat.Bavail) * int64(stat.Bsize), nil //nolint:unconvert // the types differ between systems
}

// Owner returns who owns a file.
func Owner(info fs.FileInfo) Account {
	stat := info.Sys().(*syscall.Stat_t)
	return Account{int(stat.Uid), int(stat.Gid)}
}

// Check says why this process may not use a file, without opening it.
func Check(path string, access Access) error { return syscall.Access(path, uint32(access)) }

// May reports whether a file's mode lets the account use it. It knows nothing of access control lists.
func (a Account) May(path string, access Access) bool {
	info, err := os.Stat(path)
	if err != nil {
		return false
	}
	mode := Access(info.Mode().Perm())
	switch owner := Owner(info); {
	case owner.UID == a.UID:
		mode >>= 6
	case a.isIn(owner.GID):
		mode >>= 3
	}
	return mode&access == access
}

func (a Account) isIn(group int) bool {
	var groups []string
	if known, err := user.LookupId(strconv.Itoa(a.UID)); err == nil {
		groups, _ = known.GroupIds() // without them, only the account's own group counts
	}
	return group == a.GID || slices.Contains(groups, strconv.Itoa(group))
}
