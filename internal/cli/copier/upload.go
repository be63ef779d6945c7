package copier

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/gridshare/gridshare/internal/cli/dav"
)

// cleanupTimeout bounds the removal of a temporary file, which an interrupt waits for.
const cleanupTimeout = 5 * time.Second

var errDamaged = dav.Passing(errors.New("what the storage kept has the wrong size or checksum"))

// Upload starts to copy a local file or tree to an address. Existing is what is there now, or nil.
func (c *Copier) Upload(from string, info fs.FileInfo, to dav.Address, existing *dav.Entry) {
	if c.atomicPuts == nil {
		c.atomicPuts = sync.OnceValues(func() (bool, error) { return c.Client.PutsAtomically(c.ctx, to) })
	}
	c.uploadAll(&c.running, []*upload{{Copier: c, from: from, local: info, to: to, existing: existing}})
}

// An upload is one file or directory on its way to the storage.
type upload struct {
	*Copier
	from     string
	local    fs.FileInfo
	to       dav.Address
	existing *dav.Entry
	parent   *upload

	meter Meter
	tried bool
}

// uploadAll starts the files before the directories, and announces them all first.
func (c *Copier) uploadAll(group *sync.WaitGroup, uploads []*upload) {
	var files, directories []*upload
	for _, u := range uploads {
		switch {
		case u.local.IsDir():
			directories = append(directories, u)
		case u.local.Mode().IsRegular():
			u.meter = c.Progress.Found(u.from, u.local.Size())
			files = append(files, u)
		case u.local.Mode()&fs.ModeSymlink != 0:
			c.Fail(u.from, errors.New("it is a symbolic link, which storage cannot hold; to copy what it leads to, add -L"))
		default:
			c.Fail(u.from, errors.New("it is a device, a pipe or a socket, and cp reads only files"))
		}
	}
	for _, u := range files {
		c.startFile(group, u.from, u.meter, u.attempt)
	}
	for _, u := range directories {
		c.startDirectory(group, u.from, u.walk)
	}
}

func (u *upload) walk() error {
	for above := u.parent; above != nil; above = above.parent {
		if os.SameFile(above.local, u.local) {
			return fmt.Errorf("it leads back to %s", above.from)
		}
	}
	entries, err := os.ReadDir(u.from)
	if err != nil {
		return bareError(err)
	}
	stored, err := u.prepareDirectory()
	if err != nil {
		return err
	}
	stat := os.Lstat
	if u.FollowLinks {
		stat = os.Stat
	}
	var uploads []*upload
	for _, entry := range entries {
		child := &upload{Copier: u.Copier, from: join(u.from, entry.Name()), to: u.to.Child(entry.Name()), parent: u}
		if i, found := slices.BinarySearchFunc(stored, entry.Name(), func(e dav.Entry, name string) int { return cmp.Compare(e.Name, name) }); found {
			child.existing = &stored[i]
		}
		if temporaryName.MatchString(entry.Name()) {
			u.Progress.Ignored(child.from)
		} else if child.local, err = stat(child.from); err != nil {
			u.Fail(child.from, bareError(err))
		} else {
			uploads = append(uploads, child)
		}
	}
	var group sync.WaitGroup
	u.uploadAll(&group, uploads)
	group.Wait()
	return nil
}

// prepareDirectory makes the directory on the storage, or lists the one that is there.
func (u *upload) prepareDirectory() ([]dav.Entry, error) {
	switch {
	case u.existing == nil:
		err := u.Client.Mkdir(u.ctx, u.to)
		if !dav.HasStatus(err, http.StatusMethodNotAllowed) { // which says that something has the name by now
			return nil, err
		}
	case u.existing.Err != nil:
		return nil, u.existing.Err
	case !u.existing.IsDir:
		return nil, errors.New("it is a directory here, and a file on the storage")
	}
	return u.Client.List(u.ctx, u.to)
}

func (u *upload) attempt() (how outcome, size int64, err error) {
	if u.tried {
		if u.existing, err = u.Client.Find(u.ctx, u.to); err != nil {
			return 0, 0, err
		}
	}
	u.tried = true
	file, err := os.Open(u.from)
	if err != nil {
		return 0, 0, bareError(err)
	}
	defer file.Close()
	if u.local, err = file.Stat(); err != nil {
		return 0, 0, bareError(err)
	}
	if complete, err := u.isComplete(file); complete || err != nil {
		return skipped, 0, err
	}
	if atomic, err := u.atomicPuts(); err != nil {
		return 0, 0, err
	} else if !atomic {
		how, err = u.storeAndRename(file)
		return how, u.local.Size(), err
	}
	how, err = u.store(file, u.to) // the gateway compares the storage's checksum before it replaces anything
	return how, u.local.Size(), err
}

// storeAndRename does for an older gateway what today's does by itself.
func (u *upload) storeAndRename(file *os.File) (outcome, error) {
	temporary := u.to.Parent().Child(".gridshare-" + shortHash(rand.Text()) + ".part")
	how, err := u.store(file, temporary)
	if err == nil {
		if err = u.Client.Move(u.ctx, temporary, u.to, u.existing != nil); err != nil {
			err = fmt.Errorf("rename the upload: %w", err)
		}
	}
	if err != nil {
		u.remove(temporary)
	}
	return how, err
}

// isComplete reports whether the storage has the same bytes. Its time of modification is that of the upload and proves
// nothing, so without a checksum the file is read back, as far as the first difference.
func (u *upload) isComplete(file *os.File) (bool, error) {
	switch {
	case u.existing == nil:
		return false, nil
	case u.existing.Err != nil:
		return false, u.existing.Err
	case u.existing.IsDir:
		return false, errors.New("it is a file here, and a directory on the storage")
	case u.existing.Size != u.local.Size():
		return false, nil
	}
	if sum, err := u.Client.Checksum(u.ctx, u.to); err != nil {
		return false, err
	} else if !sum.IsZero() {
		return u.matches(sum, file, u.local.Size())
	}
	content, err := u.Client.Get(u.ctx, u.to, *u.existing, 0, false)
	if err != nil {
		return false, err
	}
	defer content.Close()
	return sameBytes(content, u.read(file, u.local.Size(), u.meter))
}

// store uploads the file, and checks what has arrived by its checksum, or else by its size.
func (u *upload) store(file *os.File, at dav.Address) (outcome, error) {
	size := u.local.Size()
	sent, err := dav.Adler32(u.read(file, size, nil))
	if err != nil {
		return 0, bareError(err)
	}
	err = u.Client.Put(u.ctx, at, size, sent, func() io.Reader { return u.read(file, size, u.meter) })
	if now, errStat := file.Stat(); errStat == nil && (now.Size() != size || !now.ModTime().Equal(u.local.ModTime())) {
		return 0, dav.ErrChanged
	} else if err != nil {
		return 0, err
	}

	switch kept, err := u.Client.Checksum(u.ctx, at); {
	case err != nil:
		return 0, fmt.Errorf("check the upload: %w", err)
	case kept == sent:
		return verified, nil
	case !kept.IsZero(): // it may be of another kind
		if same, err := u.matches(kept, file, size); !same {
			return 0, cmp.Or(err, errDamaged)
		}
		return verified, nil
	}
	if kept, err := u.Client.Stat(u.ctx, at); err != nil {
		return 0, fmt.Errorf("check the upload: %w", err)
	} else if kept.Size != size && kept.Size != dav.UnknownSize {
		return 0, errDamaged
	}
	return copied, nil
}

// remove deletes a failed upload if it can, also after an interrupt.
func (u *upload) remove(at dav.Address) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(u.ctx), cleanupTimeout)
	defer cancel()
	_ = u.Client.Delete(ctx, at)
}
