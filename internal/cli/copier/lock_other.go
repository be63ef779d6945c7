//go:build !unix

package copier

import "os"

func tryLock(*os.File) bool { return true }
