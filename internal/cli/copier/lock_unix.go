//go:build unix

package copier

import (
	"errors"
	"os"
	"syscall"
)

// tryLock locks a file until it is closed. It fails only if another process has it: some file systems have no locks.
func tryLock(file *os.File) bool {
	return !errors.Is(syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK)
}
