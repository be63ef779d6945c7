package gateway

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
)

const (
	// These two bound a directory that is copied in one request.
	maxCopyEntries = 1000
	maxCopyBytes   = 16 << 30
	// maxTreeDepth stops a walk that a symbolic link has led into a loop. Linux follows 40 links in one path.
	maxTreeDepth = 32
	// removeBatch is how many of a directory's members are held in memory while it is emptied. Each directory above it
	// holds a batch too, so those more than maxTreeDepth levels into the share take smaller ones.
	removeBatch     = 1000
	deepRemoveBatch = 10
)

var (
	errTooLarge  = errors.New("the tree is too large")
	errBatchFull = errors.New("the batch is full")
)

// An item is an entry in a tree, with its path from the top: empty for the top itself, or "/a/b".
type item struct {
	within backend.Path
	version
}

func newItem(within backend.Path, e *backend.Entry) item {
	v := versionOf(e)
	v.etag = "" // some servers make it from the name, which a move changes
	return item{within, v}
}

// listTree returns the top of a tree and all beneath it, a directory before its members, or errTooLarge. It fails for
// an entry that cannot be served. A top that is a file may have any size.
func (t *transfer) listTree(top backend.Path, entry *backend.Entry) ([]item, error) {
	items, bytes := []item{newItem("", entry)}, int64(0)
	for next := 0; next < len(items); next++ {
		directory := items[next]
		if !directory.isDir {
			continue
		}
		if len(directory.within.Names()) > maxTreeDepth {
			return nil, errTooLarge
		}
		t.noteProgress()
		if err := t.storage.List(t.ctx, top+directory.within, func(e backend.Entry) error {
			if !e.IsDir {
				bytes += min(max(e.Size, 0), maxCopyBytes+1)
			}
			if len(items) > maxCopyEntries || bytes > maxCopyBytes {
				return errTooLarge
			}
			items = append(items, newItem(directory.within.Child(e.Name), &e))
			err := t.checkMember(top+directory.within, e)
			return err
		}); err != nil {
			return nil, err
		}
	}
	return items, nil
}

// copyTree copies listed items. The gateway reads and writes each file itself: grid storage takes COPY for a
// third-party transfer, which it makes under a credential of its own choosing, beyond the reach of a revocation.
func (t *transfer) copyTree(items []item, from, to backend.Path) error {
	for _, i := range items {
		t.noteProgress()
		err := backend.CheckPath(t.root, to+i.within)
		if err == nil && i.isDir {
			err = t.storage.Mkdir(t.ctx, to+i.within)
		} else if err == nil {
			err = t.copyFile(from+i.within, to+i.within)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *transfer) copyFile(from, to backend.Path) error {
	file, err := t.storage.Read(t.ctx, from, backend.Whole)
	if err != nil {
		return err
	}
	defer file.Close()
	return t.write(to, &content{source: file, left: file.Size})
}

// removeTree removes a file, or a directory with all that is in it. It enters a directory only once the storage has
// said that it is not empty, which it does not say of a symbolic link: so nothing is removed from where a link leads.
func (t *transfer) removeTree(ctx context.Context, path backend.Path, entry backend.Entry) error {
	t.noteProgress()
	err := t.storage.Remove(ctx, path, entry)
	if entry.IsDir && errors.Is(err, backend.ErrNotDirectory) {
		return statusErrorf(http.StatusConflict, "%q is a symbolic link, which this storage cannot remove; ask the lender to", path)
	}
	if !entry.IsDir || entry.IsLink || !errors.Is(err, backend.ErrNotEmpty) {
		return err
	}
	batch := removeBatch
	if len(path.Names())-len(t.root.Names()) > maxTreeDepth {
		batch = deepRemoveBatch
	}
	for more := true; more; {
		var members []backend.Entry
		err := t.storage.List(ctx, path, func(e backend.Entry) error {
			e.Properties = nil
			if members = append(members, e); len(members) == batch {
				return errBatchFull
			}
			return nil
		})
		if more = errors.Is(err, errBatchFull); err != nil && !more {
			return err
		}
		if err := t.removeMembers(ctx, path, members, batch); err != nil {
			return err
		}
	}
	return t.storage.Remove(ctx, path, entry)
}

func (t *transfer) removeMembers(ctx context.Context, directory backend.Path, members []backend.Entry, batch int) error {
	gone := 0
	for _, e := range members {
		path := directory.Child(e.Name)
		err := cmp.Or(backend.CheckName(e.Name), backend.CheckPath(t.root, path))
		if err == nil {
			err = t.removeTree(ctx, path, e)
		}
		if errors.Is(err, backend.ErrNotFound) { // somebody else was quicker
			gone++
		} else if err != nil {
			return err
		}
	}
	if gone == batch {
		return refusal.BadStorageAnswer.Errorf("the storage lists files that it does not find; try again")
	}
	return nil
}
