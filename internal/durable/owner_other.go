//go:build !unix

package durable

import "io/fs"

func copyOwner(fs.FileInfo, string) error { return nil }
