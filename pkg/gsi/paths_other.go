//go:build !unix

package gsi

import (
	"io/fs"
	"os"
	"path/filepath"
)

func defaultProxyPath() string { return filepath.Join(os.TempDir(), "x509up_u") }

// ownedByCurrentUser has nothing to check on Windows, where each user has a temporary directory of her own.
func ownedByCurrentUser(fs.FileInfo) bool { return true }
