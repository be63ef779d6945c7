package copier

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/gridshare/gridshare/internal/cli/dav"
)

const (
	// largeFile is the size from which the checksum is asked for beside the download and not with it. Storage may
	// read the whole file to answer.
	largeFile = 4 << 20
	// overlap is how much of what is here already a resumed download fetches again, to see that it is the same file.
	overlap = 4 << 10
)

var errLink = errors.New("it is a symbolic link here, and cp writes through none; remove it, or copy to another place")

// Download starts to copy a file or a tree to a name in a local directory. For a tree, the name "." is that directory.
// Symbolic links in the directory's own path are followed, and no others.
func (c *Copier) Download(from dav.Address, entry dav.Entry, dir, name string) {
	c.startDirectory(&c.running, dir, func() error {
		root, err := os.OpenRoot(dir)
		if err != nil {
			return bareError(err)
		}
		defer root.Close()
		var group sync.WaitGroup
		entry.Name = name
		c.downloadEntries(&group, &localDir{Root: root, path: dir}, []dav.Entry{entry}, func(string) dav.Address { return from })
		group.Wait()
		return nil
	})
}

// downloadEntries starts the files before the directories, and announces them all first.
func (c *Copier) downloadEntries(group *sync.WaitGroup, dir *localDir, entries []dav.Entry, address func(name string) dav.Address) {
	var files []*download
	var directories []dav.Entry
	for _, entry := range entries {
		path := dir.pathOf(entry.Name)
		switch {
		case temporaryName.MatchString(entry.Name) && dir.depth > 0:
			c.Progress.Ignored(path)
		case entry.Err != nil:
			c.Fail(path, entry.Err)
		case entry.IsDir:
			directories = append(directories, entry)
		default:
			files = append(files, &download{
				Copier: c, from: address(entry.Name), dir: dir, name: entry.Name, remote: entry, meter: c.Progress.Found(path, entry.Size),
			})
		}
	}
	settle := sync.OnceFunc(func() { c.Client.Sleep(c.ctx, time.Second) })
	for _, d := range files {
		if d.remote.Fresh {
			settle() // once its second is over, any further change shows in the time of modification
		}
		c.startFile(group, dir.pathOf(d.name), d.meter, d.attempt)
	}
	for _, entry := range directories {
		c.startDirectory(group, dir.pathOf(entry.Name), func() error { return c.downloadDirectory(address(entry.Name), entry, dir) })
	}
}

func (c *Copier) downloadDirectory(from dav.Address, entry dav.Entry, parent *localDir) error {
	if parent.depth > maxDepth {
		return errTooDeep
	}
	entries, err := c.Client.List(c.ctx, from)
	if err != nil {
		return err
	}
	dir, err := parent.enter(entry.Name)
	if err != nil {
		return err
	}
	defer dir.Close()
	var group sync.WaitGroup
	c.downloadEntries(&group, dir, entries, from.Child)
	group.Wait()
	_ = dir.Chtimes(".", time.Time{}, entry.Modified) // only its owner may
	return nil
}

// A download is one file on its way here.
type download struct {
	*Copier
	from   dav.Address
	dir    *localDir
	name   string
	remote dav.Entry
	meter  Meter

	tried    bool
	furthest int64
}

func (d *download) attempt() (outcome, int64, error) {
	if d.tried {
		if err := d.refresh(); err != nil {
			return 0, 0, err
		}
	}
	d.tried = true
	existing, err := d.dir.existingFile(d.name)
	if err != nil {
		return 0, 0, err
	}
	if complete, err := d.isComplete(existing); complete || err != nil {
		return skipped, 0, err
	}

	part, err := d.dir.openPart(d.name, d.from, d.remote, existing)
	if err != nil {
		return 0, 0, err
	}
	defer part.close()
	how, err := d.fill(part)
	switch {
	case errors.Is(err, dav.ErrChanged), errors.Is(err, errChecksum):
		return 0, 0, cmp.Or(part.truncate(), err)
	case err != nil && part.size > d.furthest && d.remote.Size != dav.UnknownSize:
		d.furthest = part.size
		return 0, 0, dav.Advanced(err)
	case err != nil:
		return 0, 0, err
	}
	return how, part.size, part.commit(d.name, d.remote.Modified, existing)
}

// refresh looks at the file again, since it may have changed since the last attempt.
func (d *download) refresh() error {
	remote, err := d.Client.Stat(d.ctx, d.from)
	if err != nil {
		return err
	} else if remote.IsDir {
		return errors.New("it has become a directory")
	}
	if d.remote = remote; remote.Fresh {
		d.Client.Sleep(d.ctx, time.Second)
	}
	return nil
}

// isComplete reports whether the local file has the right size, and also the right time or else the right checksum.
func (d *download) isComplete(existing fs.FileInfo) (bool, error) {
	if existing == nil || existing.Size() != d.remote.Size {
		return false, nil
	} else if existing.ModTime().Equal(d.remote.Modified) {
		return true, nil
	}
	sum, err := d.Client.Checksum(d.ctx, d.from)
	if err != nil || sum.IsZero() {
		return false, err
	}
	file, err := d.dir.Open(d.name)
	if err != nil {
		return false, nil // a file that cannot be read can still be replaced
	}
	defer file.Close()
	same, err := d.matches(sum, file, existing.Size())
	if same {
		_ = d.dir.Chtimes(d.name, time.Time{}, d.remote.Modified) // it only saves the next run this check
	}
	return same, err
}

// fill completes a part, and checks it as well as the storage allows.
func (d *download) fill(part *part) (outcome, error) {
	ctx, cancel := context.WithCancel(d.ctx)
	defer cancel()
	large := d.remote.Size >= largeFile
	checksum := sync.OnceValues(func() (dav.Checksum, error) { return d.Client.Checksum(ctx, d.from) })
	if large {
		go checksum() //nolint:errcheck // the call that waits for it gets the error
	}
	var offset int64
	if versioned := !d.remote.Modified.IsZero() || d.remote.ETag != ""; versioned && part.size <= d.remote.Size {
		offset = max(0, part.size-overlap)
	}
	content, err := d.Client.Get(ctx, d.from, d.remote, offset, !large && offset == 0)
	if err != nil {
		return 0, err
	}
	defer content.Close()
	if err := d.receive(content, part); err != nil {
		return 0, err
	}

	sum := content.Checksum
	if large || offset > 0 {
		if sum, err = checksum(); err != nil {
			return 0, err
		}
	}
	if !sum.IsZero() {
		if same, err := d.matches(sum, part, part.size); !same {
			return 0, cmp.Or(err, errChecksum)
		}
		return verified, nil
	}
	if large || offset > 0 { // there was time for a change, which only the listing can show
		if now, err := d.Client.Stat(ctx, d.from); err != nil || !now.SameVersion(d.remote) {
			return 0, cmp.Or(err, dav.ErrChanged)
		}
	}
	return copied, nil
}

func (d *download) receive(content *dav.Download, part *part) error {
	var source io.Reader = &metered{ctx: d.ctx, source: content, meter: d.meter, offset: content.Offset}
	if content.Offset == 0 {
		if err := part.truncate(); err != nil {
			return err
		}
	} else if same, err := sameBytes(io.LimitReader(source, overlap), io.NewSectionReader(part, content.Offset, overlap)); !same {
		return cmp.Or(err, dav.ErrChanged)
	}
	if d.remote.Size != dav.UnknownSize {
		source = io.LimitReader(source, d.remote.Size-part.size+1) // one more byte shows that there are too many
	}
	if err := part.append(source); err != nil {
		return err
	}
	if d.remote.Size != dav.UnknownSize && part.size != d.remote.Size {
		return fmt.Errorf("%w, or the storage did not send the %d bytes that it lists", dav.ErrChanged, d.remote.Size)
	}
	return nil
}

// sameBytes reads both to their end, or to their first difference.
func sameBytes(a, b io.Reader) (bool, error) {
	const chunk = 64 << 10
	var first, second bytes.Buffer
	for {
		first.Reset()
		second.Reset()
		n, errFirst := first.ReadFrom(io.LimitReader(a, chunk))
		_, errSecond := second.ReadFrom(io.LimitReader(b, chunk))
		if err := cmp.Or(errFirst, errSecond); err != nil || !bytes.Equal(first.Bytes(), second.Bytes()) {
			return false, err
		} else if n < chunk {
			return true, nil
		}
	}
}
