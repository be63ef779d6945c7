package textfile

import (
	"io/fs"
	"syscall"
	"time"
)

// changeTime is the inode's change time, which "cp -p" and rsync cannot set back.
func changeTime(info fs.FileInfo) time.Time {
	return time.Unix(info.Sys().(*syscall.Stat_t).Ctim.Unix())
}
