package gateway

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
)

// temporaryPrefix starts the name of an upload or a copy until it is complete, and of what it replaces.
const temporaryPrefix = ".gridshare-tmp-"

// beside returns a new path in the same directory.
func beside(path backend.Path, prefix string) backend.Path {
	return path.Parent().Child(prefix + rand.Text()[:16])
}

var errNoParent = statusErrorf(http.StatusConflict, "the directory that should hold it does not exist; make that first")

// put answers an upload. It goes to a temporary name, so that a broken one destroys nothing.
func (t *transfer) put() (reply, error) {
	r := t.request
	check := func(old *backend.Entry) error {
		if r.at.slash || (old != nil && old.IsDir) {
			return statusErrorf(http.StatusMethodNotAllowed, "that is a directory's address; name a file in it")
		}
		return r.checkConditions(old)
	}
	old, err := t.lookUp(r.at.path, check)
	if err != nil {
		return reply{}, err
	}
	source, verify := verifying(t.client, r.checksums)
	write := func(path backend.Path) error {
		return t.write(path, &content{source: source, left: t.client.request.ContentLength, verify: verify})
	}
	if r.at.path == t.root { // the share is this one file, so there is no room beside it
		err = write(r.at.path)
	} else {
		old, err = t.create(r.at.path, false, write, check)
	}
	if isMissingParent(err) { // XRootD and dCache make it instead
		err = cmp.Or(t.checkParent(r.at.path), err)
	}
	if err != nil {
		return reply{}, err
	}
	answer := created(old)
	answer.header, _ = t.checksumHeaders() // the file is stored, with or without them
	return answer, nil
}

// isMissingParent reports whether storage could mean by an error that a directory is missing.
func isMissingParent(err error) bool {
	return errors.Is(err, backend.ErrNotFound) || errors.Is(err, backend.ErrNotDirectory) || errors.Is(err, backend.ErrConflict)
}

// created is the reply to a request that made something in place of old, which may be nil.
func created(old *backend.Entry) reply {
	if old != nil {
		return reply{status: http.StatusNoContent}
	}
	return reply{status: http.StatusCreated}
}

// write stores a file in place, and checks that the storage then has all of it.
func (t *transfer) write(path backend.Path, c *content) error {
	size := c.left
	if size == 0 { // a backend has no reason to read it, and so to have it verified
		if _, err := io.ReadAll(c); err != nil {
			return err
		}
	}
	sent := &metered{Reader: c, transfer: t}
	if err := t.storage.Write(t.ctx, path, sent, size); err != nil {
		return err
	}
	stored, err := t.stat(t.ctx, path)
	if errors.Is(err, backend.ErrNotFound) || (err == nil && stored.Size >= 0 && stored.Size != sent.count.Load()) {
		return refusal.BadStorageAnswer.Errorf("the storage accepted the file, but does not hold all of it; upload it again")
	}
	return err
}

// create has build make a file or a directory under a temporary name, and then puts it at path, if check allows
// replacing what is there by then. It returns what it replaced.
func (t *transfer) create(
	path backend.Path, isDir bool, build func(backend.Path) error, check func(*backend.Entry) error,
) (old *backend.Entry, err error) {
	temporary, entry := beside(path, temporaryPrefix), backend.Entry{IsDir: isDir}
	if err = build(temporary); err == nil {
		old, err = t.lookUp(path, check)
	}
	if err != nil {
		t.discard(temporary, entry)
		return nil, err
	}
	err = t.replace(temporary, isDir, path, old)
	if err == nil {
		return old, nil
	}
	// Some storage cannot rename, and some lets files be made but not renamed.
	if !isDir && (errors.Is(err, backend.ErrUnsupported) || (old == nil && errors.Is(err, backend.ErrDenied))) {
		err = t.copyFile(temporary, path)
	}
	// A server may have deleted the old file before it failed to rename the new one, which is then all that is left.
	if err != nil && old != nil && !t.exists(path) {
		return nil, statusErrorf(http.StatusBadGateway, "the storage failed to rename the new version, and may have "+
			"removed the old; the new one is kept beside it as %s", temporary.Name())
	}
	t.discard(temporary, entry)
	return old, err
}

// replace renames from to a path where old, which may be nil, is in the way. If it fails, old is still there.
func (t *transfer) replace(from backend.Path, isDir bool, to backend.Path, old *backend.Entry) error {
	if err := t.ctx.Err(); err != nil {
		return err
	}
	ctx := t.lingering()
	if old == nil || (!old.IsDir && !isDir) {
		return t.storage.Rename(ctx, from, to)
	}
	aside := beside(to, temporaryPrefix)
	if err := t.storage.Rename(ctx, to, aside); err != nil {
		return err
	}
	if err := t.storage.Rename(ctx, from, to); err != nil {
		t.putBack(aside, to)
		return err
	}
	t.discard(aside, *old)
	return nil
}

// putBack undoes a rename, also when the transfer has been cut.
func (t *transfer) putBack(from, to backend.Path) {
	if err := t.storage.Rename(t.lingering(), from, to); err != nil {
		t.gateway.Log.Warn("a rename could not be undone", "loan", t.loan.ID, "path", to, "left_as", from, "error", err)
	}
}

// discard removes what has a temporary name, also when the transfer has been cut.
func (t *transfer) discard(path backend.Path, entry backend.Entry) {
	err := t.removeTree(t.lingering(), path, entry)
	// The storage holds a lock on a broken upload until it notices that the connection is gone.
	for pause := 10 * time.Millisecond; errors.Is(err, backend.ErrLocked) && pause < time.Second; pause *= 2 {
		time.Sleep(pause)
		err = t.removeTree(t.lingering(), path, entry)
	}
	if err != nil && !isMissingParent(err) {
		t.gateway.Log.Warn("a temporary file may be left on the storage", "loan", t.loan.ID, "path", path, "error", err)
	}
}

func (t *transfer) mkcol() (reply, error) {
	path := t.request.at.path
	check := func(old *backend.Entry) error {
		if old != nil {
			return statusErrorf(http.StatusMethodNotAllowed, "%s", string(backend.ErrExists))
		}
		return t.request.checkConditions(nil)
	}
	// XRootD would make the missing directories above it, and may report success for one that exists.
	if _, err := t.lookUp(path, check); err != nil {
		return reply{}, err
	}
	if err := t.checkParent(path); err != nil {
		return reply{}, err
	}
	err := t.storage.Mkdir(t.ctx, path)
	if err != nil && t.exists(path) { // somebody else was quicker
		err = check(&backend.Entry{})
	}
	return created(nil), err
}

func (t *transfer) delete() (reply, error) {
	entry, err := t.source()
	if err == nil {
		err = t.removeTree(t.ctx, t.request.at.path, *entry)
	}
	return reply{status: http.StatusNoContent}, err
}

// source describes the request's path, which must exist and meet the request's conditions.
func (t *transfer) source() (*backend.Entry, error) {
	entry, err := t.stat(t.ctx, t.request.at.path)
	if err != nil {
		return nil, err
	}
	return entry, t.request.checkConditions(entry)
}

func (t *transfer) stat(ctx context.Context, path backend.Path) (*backend.Entry, error) {
	entry, err := t.storage.Stat(ctx, path)
	if err != nil {
		return nil, notFoundBeneathFile(err)
	}
	return &entry, nil
}

func notFoundBeneathFile(err error) error {
	if errors.Is(err, backend.ErrNotDirectory) {
		return backend.ErrNotFound
	}
	return err
}

// lookUp returns what is at a path, or nil for nothing, if check allows that.
func (t *transfer) lookUp(path backend.Path, check func(*backend.Entry) error) (*backend.Entry, error) {
	entry, err := t.stat(t.ctx, path)
	if err != nil && !errors.Is(err, backend.ErrNotFound) {
		return nil, err
	}
	return entry, check(entry)
}

// exists reports whether the storage confirms that something is at a path.
func (t *transfer) exists(path backend.Path) bool {
	_, err := t.stat(t.lingering(), path)
	return err == nil
}

func (t *transfer) checkParent(path backend.Path) error {
	if path == t.root { // its parent is not shared
		return nil
	}
	_, err := t.lookUp(path.Parent(), func(parent *backend.Entry) error {
		if parent == nil || !parent.IsDir {
			return errNoParent
		}
		return nil
	})
	return err
}
