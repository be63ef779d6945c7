// Package backend is what the gateway needs of a storage protocol. The gateway decides who may do what, speaks WebDAV
// to the member, and builds uploads, copies and deletions of trees from the few operations here.
package backend

import (
	"context"
	"encoding/xml"
	"io"
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A Protocol keeps the connections to all storage of one kind, apart for each stored proxy. It is safe for concurrent use.
type Protocol interface {
	// Open returns a lender's way into a share, for one request to the gateway. It does not call the storage.
	Open(lender *gsi.Credential, share resource.URL) Backend
	// CloseIdle closes the connections, and forgets the keys, that have not been used for so long. Zero means all.
	CloseIdle(unusedFor time.Duration)
}

// A Backend acts on one share under its lender's proxy.
//
// Every path that it is given is the share's root or lies beneath it. It refuses a path that its storage would read as
// another (refusal.UnsafePath), and one that it can see leads out of the share (refusal.OutsideShare).
//
// A method returns nil only when the storage has confirmed the work. It returns soon after its context ends. Calls do
// not overlap, except that other methods are called while a File is open: a copy writes what it is reading.
// See errors.go for what errors mean.
type Backend interface {
	// Stat describes a file or a directory.
	Stat(ctx context.Context, path Path) (Entry, error)
	// List calls each for every member of a directory, without "." and "..", as they arrive. It stops at the first
	// error of each, and returns it. No member is left out: see Entry.Problem.
	List(ctx context.Context, directory Path, each func(Entry) error) error
	// Read opens a file, or returns ErrIsDirectory. The range is Whole, or lies within the size that Stat has just given.
	Read(ctx context.Context, path Path, part Range) (*File, error)
	// Write creates or replaces a file in place, and may leave a part of it when it fails; the gateway writes to a
	// temporary name and renames. size is -1 when it is not known. An error from content fails the write and is returned.
	// A Read of content may still be blocked when Write returns; the gateway then ends it.
	Write(ctx context.Context, path Path, content io.Reader, size int64) error
	// Mkdir makes one directory. The gateway has seen that its parent exists.
	Mkdir(ctx context.Context, path Path) error
	// Remove removes a file, an empty directory, or a symbolic link itself. entry is what Stat or List said of it.
	// For a directory with members it returns ErrNotEmpty, unless the storage removes them all.
	Remove(ctx context.Context, path Path, entry Entry) error
	// Rename moves a file or a directory. With overwrite, a file that is in the way of a file is replaced. Without, it
	// returns ErrExists if the name is taken. XRootD ignores that, so the gateway also looks just before.
	Rename(ctx context.Context, from, to Path, overwrite bool) error
	// Checksum returns the storage's own checksum of a file, in binary, or ErrUnsupported.
	Checksum(ctx context.Context, path Path, algorithm Algorithm) ([]byte, error)
	// SeesLinks reports whether the backend refuses symbolic links that lead out of the share. If it does not, the
	// gateway renames only within a directory.
	SeesLinks() bool
}

// A PropertyReader is a Backend whose storage has WebDAV properties.
type PropertyReader interface {
	// AskFor has later entries hold the named properties, or with nil all that the storage gives by default.
	// The names need no escaping in XML.
	AskFor(names []xml.Name)
}

// An Entry describes a file or a directory. What the storage does not tell is left zero, but for Size.
type Entry struct {
	Name     string // in a listing, exactly as the storage holds it
	IsDir    bool   // of a link's target
	IsLink   bool   // the entry itself is known to be a symbolic link
	Size     int64  // -1 when it is not known
	Modified time.Time
	// Problem is set for a member that cannot be served, such as a link out of the share. The listing then says so.
	Problem error

	// Only WebDAV has these.
	ETag            string
	ContentType     string
	ContentEncoding string
	Properties      map[xml.Name]string
}

// A Range is a part of a file.
type Range struct{ Offset, Length int64 }

// Whole is all of a file, whatever its size.
var Whole = Range{Length: -1}

// A File is an open download. Its Entry describes the whole file, not the range. The gateway counts the bytes against
// the range, or against Size. Read gives io.EOF only when the storage has confirmed the end. Close may come at any
// time, also during a Read, and more than once.
type File struct {
	Entry
	io.ReadCloser
}

// An Algorithm is a kind of checksum, under its name in RFC 3230's registry.
type Algorithm string

// The checksums that can be asked for.
const (
	Adler32 Algorithm = "adler32"
	CRC32C  Algorithm = "crc32c"
	MD5     Algorithm = "md5"
	SHA1    Algorithm = "sha"
	SHA256  Algorithm = "sha-256"
	SHA512  Algorithm = "sha-512"
)
