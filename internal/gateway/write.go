package gateway

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
)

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
	size := t.client.request.ContentLength
	source, verify := verifying(t.client, r.checksums)
	write := func(path backend.Path, source io.Reader) error {
		if err := t.write(path, &content{source: source, left: size, verify: verify}); err != nil {
			return err
		}
		return t.checkStored(path, r.checksums)
	}
	replaced, first := old, &withdrawable{Reader: source}
	inPlace := r.at.path == t.root // the share is this one file, so there is no room beside it
	if !inPlace {
		replaced, err = t.create(r.at.path, false, func(temporary backend.Path) error {
			err := write(temporary, first)
			// The lender may be allowed to write a file, and not to make another beside it.
			inPlace = old != nil && errors.Is(err, backend.ErrDenied) && (size == 0 || first.withdraw())
			return err
		}, check)
	}
	if inPlace {
		replaced, err = old, write(r.at.path, source)
	}
	if isMissingParent(err) { // XRootD and dCache make it instead
		err = cmp.Or(t.checkParent(r.at.path), err)
	}
	if err != nil {
		return reply{}, err
	}
	answer := created(replaced)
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

// isFree reports whether the storage confirms that nothing is at a path.
func (t *transfer) isFree(path backend.Path) bool {
	_, err := t.stat(t.lingering(), path)
	return errors.Is(err, backend.ErrNotFound)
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
