// Package disk asks the operating system about free space, and about who owns and may use files.
package disk

import "io/fs"

// Account is a user and her group. The zero value is root.
type Account struct{ UID, GID int }

// Access is a way to use a file.
type Access fs.FileMode

// The kinds of access, as the bits of a mode.
const (
	Read  Access = 4
	Write Access = 2
)
