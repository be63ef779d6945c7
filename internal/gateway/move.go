package gateway

import (
	"errors"
	"net/http"
	"slices"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
)

// checkOverwrite allows replacing old, which may be nil, unless the request says otherwise.
func (r request) checkOverwrite(old *backend.Entry) error {
	if old != nil && !r.overwrite {
		return statusErrorf(http.StatusPreconditionFailed, "the destination exists, and Overwrite is F")
	}
	return nil
}

// checkEnds describes the source of a COPY or MOVE, if RFC 4918 lets it go ahead. XRootD ignores Overwrite, and makes
// missing directories.
func (t *transfer) checkEnds() (*backend.Entry, error) {
	r := t.request
	source, err := t.source()
	if err != nil {
		return nil, err
	}
	old, err := t.lookUp(r.destination.path, r.checkOverwrite)
	if err == nil && old == nil {
		err = t.checkParent(r.destination.path)
	}
	return source, err
}

func (t *transfer) copy() (reply, error) {
	r := t.request
	source, err := t.checkEnds()
	if err != nil {
		return reply{}, err
	}
	items := []item{newItem("", source)}
	if !r.shallow {
		items, err = t.listTree(r.at.path, source)
	}
	if errors.Is(err, errTooLarge) {
		err = refusal.NotPermitted.Errorf("the gateway copies a directory of at most %d entries, %d GiB and %d levels; "+
			"copy this one in parts", maxCopyEntries, maxCopyBytes>>30, maxTreeDepth)
	}
	if err != nil {
		return reply{}, err
	}
	old, err := t.create(r.destination.path, source.IsDir,
		func(temporary backend.Path) error { return t.copyTree(items, r.at.path, temporary) }, r.checkOverwrite)
	return created(old), err
}

// move renames where that is safe. A relative symbolic link points elsewhere once it is in another directory, perhaps
// out of the share. Where links are invisible, any entry may be one, and so may any directory in either path: a move
// that seems to lead down can lead up. So nothing is ever renamed into another directory there.
func (t *transfer) move() (reply, error) {
	from, to := t.request.at.path, t.request.destination.path
	source, err := t.checkEnds()
	if err != nil {
		return reply{}, err
	}
	var old *backend.Entry
	if t.storage.SeesLinks() || from.Parent() == to.Parent() {
		old, err = t.rename(from, source.IsDir, to, t.request.checkOverwrite)
	} else {
		old, err = t.moveByCopying(source)
	}
	return created(old), err
}

// moveByCopying copies and deletes. A copy holds no links.
func (t *transfer) moveByCopying(source *backend.Entry) (old *backend.Entry, err error) {
	from := t.request.at.path
	items, err := t.listTree(from, source)
	if errors.Is(err, errTooLarge) {
		err = refusal.NotPermitted.Errorf("this storage hides symbolic links, and one could lead out of the share if it "+
			"were moved; so a directory moves into another by copying, with at most %d entries, %d GiB and %d levels; "+
			"move this one in parts", maxCopyEntries, maxCopyBytes>>30, maxTreeDepth)
	}
	if err != nil {
		return nil, err
	}
	// The source is set aside before the copy gets its name. Nothing more can then be written to it, and it cannot be
	// the destination under another name.
	var aside backend.Path
	old, err = t.create(t.request.destination.path, source.IsDir, func(temporary backend.Path) error {
		if err := t.copyTree(items, from, temporary); err != nil {
			return err
		}
		path, err := t.setAside(from)
		if err != nil {
			return err
		}
		if err := t.checkCopied(path, items); err != nil {
			return t.putBack(path, from, err) // at once, since a link may have led the copy into the source
		}
		aside = path
		return nil
	}, t.request.checkOverwrite)
	if err == nil && t.removeTree(t.lingering(), aside, *source) != nil {
		err = statusErrorf(http.StatusConflict, "the destination is complete, but the source could not be removed "+
			"in full, perhaps because it holds a symbolic link; list it to see what is left")
	}
	if err != nil && aside != "" {
		err = t.putBack(aside, from, err)
	}
	return old, err
}

var errSourceChanged = statusErrorf(http.StatusConflict, "the source changed while it was being moved; try again")

// checkCopied fails if the tree at top holds anything that was not copied.
func (t *transfer) checkCopied(top backend.Path, copied []item) error {
	var now []item
	entry, err := t.stat(t.ctx, top)
	if err == nil {
		now, err = t.listTree(top, entry)
	}
	isNew := func(i item) bool { return !slices.Contains(copied, i) }
	if errors.Is(err, errTooLarge) || errors.Is(err, backend.ErrNotFound) || slices.ContainsFunc(now, isNew) {
		return errSourceChanged
	}
	return err
}
