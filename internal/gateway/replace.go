package gateway

import (
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/gridshare/gridshare/internal/gateway/backend"
)

// errCannotRename marks the storage's refusal of a plain rename, after which nothing has changed.
var errCannotRename = errors.New("rename")

// temporaryBeside returns a new path in the same directory, for an upload or a copy until it is complete, or for what
// is about to be removed. The command cp knows such names, and passes over them.
func temporaryBeside(path backend.Path) backend.Path {
	return path.Parent().Child(".gridshare-tmp-" + rand.Text()[:16])
}

// create has build make a file or a directory under a temporary name, and then puts it at path, if check allows
// replacing what is there by then. It returns what it replaced.
func (t *transfer) create(
	path backend.Path, isDir bool, build func(backend.Path) error, check func(*backend.Entry) error,
) (old *backend.Entry, err error) {
	temporary, entry := temporaryBeside(path), backend.Entry{IsDir: isDir}
	if err := build(temporary); err != nil {
		t.discard(temporary, entry)
		return nil, err
	}
	if old, err = t.rename(temporary, isDir, path, check); err == nil {
		return old, nil
	}
	// Some storage cannot rename, and some lets files be written but not renamed.
	overwritten := false
	if !isDir && errors.Is(err, errCannotRename) {
		err = t.copyFile(temporary, path)
		overwritten = !errors.Is(err, backend.ErrDenied)
	}
	// The old version may be spoilt, or a server may have deleted it before it failed to rename the new one.
	if err != nil && old != nil && (overwritten || !t.exists(path)) && !t.isFree(temporary) {
		return nil, t.leftAs(temporary, "the old version may be damaged or gone, and the new one is kept", err)
	}
	t.discard(temporary, entry)
	return old, err
}

// rename puts from at a path, if check allows replacing what is there. It returns what it found there.
func (t *transfer) rename(
	from backend.Path, isDir bool, to backend.Path, check func(*backend.Entry) error,
) (old *backend.Entry, err error) {
	for range 2 { // once more if somebody takes the name between the look and the rename
		if old, err = t.lookUp(to, check); err != nil {
			return nil, err
		}
		if err = t.replace(from, isDir, to, old); old != nil || !errors.Is(err, backend.ErrExists) {
			break
		}
	}
	return old, err
}

// replace renames from to a path where old, which may be nil, is in the way.
func (t *transfer) replace(from backend.Path, isDir bool, to backend.Path, old *backend.Entry) error {
	if err := t.ctx.Err(); err != nil {
		return err
	}
	if old == nil || (!old.IsDir && !isDir) {
		err := t.storage.Rename(t.lingering(), from, to, old != nil)
		if errors.Is(err, backend.ErrUnsupported) || errors.Is(err, backend.ErrDenied) {
			err = fmt.Errorf("%w: %w", errCannotRename, err)
		}
		return err
	}
	aside, err := t.setAside(to)
	if err != nil {
		return err
	}
	if err := t.storage.Rename(t.lingering(), from, to, false); err != nil {
		return t.putBack(aside, to, err)
	}
	t.discard(aside, *old)
	return nil
}

// setAside gives an entry a temporary name.
func (t *transfer) setAside(path backend.Path) (backend.Path, error) {
	aside := temporaryBeside(path)
	err := t.storage.Rename(t.lingering(), path, aside, false)
	if err != nil && !t.isFree(aside) { // perhaps only the reply was lost
		err = t.putBack(aside, path, err)
	}
	return aside, err
}

// putBack undoes setAside after a failure, also when the transfer has been cut, and returns the failure. It replaces
// nothing that has taken the name meanwhile.
func (t *transfer) putBack(aside, path backend.Path, failure error) error {
	if t.isFree(path) && t.storage.Rename(t.lingering(), aside, path, false) == nil {
		return failure
	}
	return t.leftAs(aside, fmt.Sprintf("%q could not be put back, and is kept", path.Name()), failure)
}

// leftAs adds to a failure the temporary name under which something is left.
func (t *transfer) leftAs(temporary backend.Path, what string, failure error) error {
	t.gateway.Log.Warn("data is left under a temporary name", "loan", t.loan.ID, "path", temporary, "error", failure)
	ended := failed(failure)
	return statusErrorf(ended.status, "%s; %s beside it as %s", ended.text, what, temporary.Name())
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
