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
	// removeBatch is how many of a directory's members are held in memory while it is emptied.
	removeBatch = 1000
)

var (
	errTooLarge  = errors.New("the tree is too large")
	errBatchFull = errors.New("the batch is full")
)

// An item is an entry in a tree, with its path from the top: empty for the top itself, or "/a/b".
type item struct {
	within backend.Path
	backend.Entry
}

// walk calls visit for the top of a tree and for everything beneath it, a directory before its members. An item that
// cannot be served has its Problem set, and is not entered. Beyond limit items it returns errTooLarge.
func (t *transfer) walk(top backend.Path, entry *backend.Entry, limit int, visit func(item) error) error {
	if err := visit(item{Entry: *entry}); err != nil || !entry.IsDir {
		return err
	}
	for queue := []backend.Path{""}; len(queue) > 0; queue = queue[1:] {
		directory := queue[0]
		if len(directory.Names()) > maxTreeDepth {
			return errTooLarge
		}
		if err := backend.CheckPath(t.root, top+directory); err != nil {
			return err
		}
		t.noteProgress()
		if err := t.storage.List(t.ctx, top+directory, func(e backend.Entry) error {
			if limit--; limit < 0 {
				return errTooLarge
			}
			if e.Problem = cmp.Or(e.Problem, checkName(e.Name)); e.Problem == nil && e.IsDir {
				queue = append(queue, directory.Child(e.Name))
			}
			return visit(item{directory.Child(e.Name), e})
		}); err != nil {
			return err
		}
	}
	return nil
}

// planCopy returns all that a copy of a tree must hold, or errTooLarge. One file may have any size.
func (t *transfer) planCopy(top backend.Path, entry *backend.Entry) (items []item, err error) {
	var bytes int64
	err = t.walk(top, entry, maxCopyEntries, func(i item) error {
		if i.within != "" && !i.IsDir {
			if bytes += min(max(i.Size, 0), maxCopyBytes+1); bytes > maxCopyBytes {
				return errTooLarge
			}
		}
		i.Properties = nil
		items = append(items, i)
		return cmp.Or(i.Problem, backend.CheckPath(t.root, top+i.within))
	})
	return items, err
}

// copyTree copies planned items. The gateway reads and writes each file itself: grid storage takes COPY for a
// third-party transfer, which it makes under a credential of its own choosing, beyond the reach of a revocation.
func (t *transfer) copyTree(items []item, from, to backend.Path) error {
	for _, i := range items {
		t.noteProgress()
		err := backend.CheckPath(t.root, to+i.within)
		if err == nil && i.IsDir {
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
	for more := true; more; {
		var members []backend.Entry
		err := t.storage.List(ctx, path, func(e backend.Entry) error {
			if members = append(members, e); len(members) == removeBatch {
				return errBatchFull
			}
			return nil
		})
		if more = errors.Is(err, errBatchFull); err != nil && !more {
			return err
		}
		if err := t.removeMembers(ctx, path, members); err != nil {
			return err
		}
	}
	return t.storage.Remove(ctx, path, entry)
}

func (t *transfer) removeMembers(ctx context.Context, directory backend.Path, members []backend.Entry) error {
	gone := 0
	for _, e := range members {
		path := directory.Child(e.Name)
		err := cmp.Or(checkName(e.Name), backend.CheckPath(t.root, path))
		if err == nil {
			err = t.removeTree(ctx, path, e)
		}
		if errors.Is(err, backend.ErrNotFound) { // somebody else was quicker
			gone++
		} else if err != nil {
			return err
		}
	}
	if gone == removeBatch {
		return refusal.BadStorageAnswer.Errorf("the storage lists files that it does not find; try again")
	}
	return nil
}
