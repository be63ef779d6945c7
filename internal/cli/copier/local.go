package copier

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/gridshare/gridshare/internal/cli/dav"
)

// A localDir is a directory that downloads go to. No name, and no link made meanwhile, can lead out of its Root.
type localDir struct {
	*os.Root
	path  string // for messages
	depth int

	mu    sync.Mutex
	parts map[string][]string // the unfinished files here, by the prefix that stands for their name; read on first use
}

func (d *localDir) pathOf(name string) string { return join(d.path, name) }

// enter opens a directory in this one, making it if need be.
func (d *localDir) enter(name string) (*localDir, error) {
	errMake := d.Mkdir(name, 0o777)
	switch info, err := d.Lstat(name); {
	case err != nil:
		return nil, bareError(cmp.Or(errMake, err))
	case info.Mode()&fs.ModeSymlink != 0:
		return nil, errLink
	case !info.IsDir():
		return nil, errors.New("it is a directory on the storage, and a file here")
	}
	root, err := d.OpenRoot(name)
	return &localDir{Root: root, path: filepath.Join(d.path, name), depth: d.depth + 1}, bareError(err)
}

// existingFile returns the file that a download would replace, or nil. Nothing else may be replaced.
func (d *localDir) existingFile(name string) (fs.FileInfo, error) {
	switch info, err := d.Lstat(name); {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, bareError(err)
	case info.Mode()&fs.ModeSymlink != 0:
		return nil, errLink
	case info.IsDir():
		return nil, errors.New("it is a file on the storage, and a directory here")
	case !info.Mode().IsRegular():
		return nil, errors.New("it is a device, a pipe or a socket here, and cp writes only files")
	default:
		return info, nil
	}
}

// A part is an unfinished download. Its name holds a hash of the file's name and one of its source and version, so that
// it is continued only with the bytes that it was begun with.
type part struct {
	*os.File
	dir  *localDir
	name string
	size int64
}

var errBusy = errors.New("another gridshare cp is writing it")

// openPart opens or makes the part for one version of a file, and removes those of its other versions.
func (d *localDir) openPart(name string, from dav.Address, remote dav.Entry, replaces fs.FileInfo) (*part, error) {
	prefix := ".gridshare-" + shortHash(name)
	partName := prefix + "-" + shortHash(fmt.Sprintln(from, remote.Size, remote.Modified.Unix(), remote.ETag)) + ".part"
	for _, other := range d.replaceParts(prefix, partName) {
		if other != partName {
			_ = d.Remove(other) // at worst it stays
		}
	}
	mode := fs.FileMode(0o666)
	if replaces != nil {
		mode = replaces.Mode().Perm() | 0o600
	}
	file, err := d.OpenFile(partName, os.O_RDWR|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		if _, err = d.existingFile(partName); err != nil {
			return nil, fmt.Errorf("its temporary file %s: %w", partName, err)
		}
		file, err = d.OpenFile(partName, os.O_RDWR, 0)
	}
	if err != nil {
		return nil, bareError(err)
	}
	locked := tryLock(file)
	opened, errOpened := file.Stat()
	named, errNamed := d.Lstat(partName)
	if !locked || errOpened != nil || errNamed != nil || !os.SameFile(opened, named) {
		_ = file.Close()
		return nil, errBusy
	}
	return &part{File: file, dir: d, name: partName, size: opened.Size()}, nil
}

// replaceParts returns the parts that have a prefix, and notes the one that takes their place.
func (d *localDir) replaceParts(prefix, partName string) []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.parts == nil {
		d.parts = map[string][]string{}
		entries, _ := fs.ReadDir(d.FS(), ".") // at worst old parts stay
		for _, entry := range entries {
			if name := entry.Name(); temporaryName.MatchString(name) {
				itsPrefix := name[:strings.LastIndexByte(name, '-')]
				d.parts[itsPrefix] = append(d.parts[itsPrefix], name)
			}
		}
	}
	old := d.parts[prefix]
	d.parts[prefix] = []string{partName}
	return old
}

func shortHash(text string) string {
	sum := sha256.Sum256([]byte(text))
	return fmt.Sprintf("%x", sum[:12])
}

// bareError drops the temporary name from an error, which is reported under the file's own.
func bareError(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return failed.Err
	}
	return err
}

func (p *part) truncate() error {
	if p.size == 0 {
		return nil
	}
	p.size = 0
	return bareError(p.Truncate(0))
}

func (p *part) append(source io.Reader) error {
	n, err := io.Copy(io.NewOffsetWriter(p, p.size), source)
	p.size += n
	return bareError(err)
}

// commit gives the part its name and time, and the permissions of the file that it replaces.
func (p *part) commit(name string, modified time.Time, replaces fs.FileInfo) error {
	if replaces != nil {
		_ = p.Chmod(replaces.Mode().Perm()) // not every file system has permissions
	}
	if err := p.Close(); err != nil { // a network file system may report a full disk only now
		p.size = 0
		return bareError(err)
	}
	_ = p.dir.Chtimes(p.name, time.Time{}, modified) // nor does every one let times be set
	return p.dir.Rename(p.name, name)
}

// close keeps a part that is worth continuing.
func (p *part) close() {
	if p.size <= overlap {
		_ = p.dir.Remove(p.name)
	}
	_ = p.Close()
}
