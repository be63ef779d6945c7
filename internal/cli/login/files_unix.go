//go:build unix

package login

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// lock waits for a lock on the file, which lasts until it is closed. Some file systems have none, and go without.
func lock(file *os.File) {
	for interrupted := true; interrupted; {
		interrupted = errors.Is(syscall.Flock(int(file.Fd()), syscall.LOCK_EX), syscall.EINTR)
	}
}

func isOwn(info fs.FileInfo) bool { return int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid() }

func isOpenToOthers(info fs.FileInfo) bool { return info.Mode().Perm()&0o077 != 0 }
