//go:build unix

package gsi

import (
	"io/fs"
	"os"
	"strconv"
	"syscall"
)

// defaultProxyPath ignores TMPDIR, as Globus does.
func defaultProxyPath() string { return "/tmp/x509up_u" + strconv.Itoa(os.Getuid()) }

func ownedByCurrentUser(info fs.FileInfo) bool {
	return int(info.Sys().(*syscall.Stat_t).Uid) == os.Getuid()
}
