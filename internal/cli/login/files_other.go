//go:build !unix

package login

import (
	"io/fs"
	"os"
)

func lock(*os.File) {}

func isOwn(fs.FileInfo) bool { return true }

func isOpenToOthers(fs.FileInfo) bool { return false }
