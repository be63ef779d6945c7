package gateway

import (
	"errors"
	"hash/maphash"
	"net/http"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
)

const (
	// quarantinePrefix starts the name of what has been moved but not yet checked. No member can ask for such a name.
	quarantinePrefix = ".gridshare-moving-"
	// maxCheckedEntries bounds a directory whose move is checked.
	maxCheckedEntries = 100_000
)

// checkOverwrite allows replacing old, which may be nil, unless the request says otherwise.
func (r request) checkOverwrite(old *backend.Entry) error {
	if old != nil && !r.overwrite {
		return statusErrorf(http.StatusPreconditionFailed, "the destination exists, and Overwrite is F")
	}
	return nil
}

// ends describes the source of a COPY or MOVE and what it would replace, if RFC 4918 lets it go ahead. XRootD ignores
// Overwrite, and makes missing directories.
func (t *transfer) ends() (source, old *backend.Entry, err error) {
	r := t.request
	if source, err = t.source(); err == nil {
		old, err = t.lookUp(r.destination.path, r.checkOverwrite)
	}
	if err == nil && old == nil {
		err = t.checkParent(r.destination.path)
	}
	return source, old, err
}

func (t *transfer) copy() (reply, error) {
	r := t.request
	source, _, err := t.ends()
	if err != nil {
		return reply{}, err
	}
	items := []item{{Entry: *source}}
	if !r.shallow {
		items, err = t.planCopy(r.at.path, source)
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
// out of the share, and most storage does not show which entries are links.
func (t *transfer) move() (reply, error) {
	from, to := t.request.at.path, t.request.destination.path
	source, old, err := t.ends()
	switch {
	case err != nil:
	case t.storage.SeesLinks() || from.Parent() == to.Parent():
		err = t.replace(from, source.IsDir, to, old)
	case len(to.Names()) < len(from.Names()):
		old, err = t.moveByCopying(source)
	default:
		old, err = t.moveAndCheck(source)
	}
	return created(old), err
}

// moveByCopying moves nearer the root. A copy holds no links.
func (t *transfer) moveByCopying(source *backend.Entry) (old *backend.Entry, err error) {
	from := t.request.at.path
	items, err := t.planCopy(from, source)
	if errors.Is(err, errTooLarge) {
		err = refusal.NotPermitted.Errorf("this storage hides symbolic links, and one could lead out of the share if it "+
			"were moved nearer the root; so a directory moves up by copying, with at most %d entries, %d GiB and %d levels; "+
			"move this one in parts", maxCopyEntries, maxCopyBytes>>30, maxTreeDepth)
	}
	if err != nil {
		return nil, err
	}
	copied := newSnapshot()
	for _, i := range items {
		copied.add(i)
	}
	// The source is set aside before the copy gets its name. Nothing more can then be written to it, and it cannot be
	// the destination under another name.
	aside, isAside := beside(from, temporaryPrefix), false
	old, err = t.create(t.request.destination.path, source.IsDir, func(temporary backend.Path) error {
		if err := t.copyTree(items, from, temporary); err != nil {
			return err
		}
		if err := t.storage.Rename(t.lingering(), from, aside); err != nil {
			return err
		}
		isAside = true
		return t.compare(aside, copied, statusErrorf(http.StatusConflict, "the source changed while it was being moved; try again"))
	}, t.request.checkOverwrite)
	if err == nil {
		if err = t.removeTree(t.lingering(), aside, *source); err != nil {
			err = statusErrorf(http.StatusConflict, "the destination is complete, but the source could not be removed "+
				"in full, perhaps because it holds a symbolic link; list it to see what is left")
		}
	}
	if err != nil && isAside {
		t.putBack(aside, from)
	}
	return old, err
}

// moveAndCheck renames into a directory that seems no nearer the root. It may be nearer all the same, if either path
// passes through a link. So the entry is kept from members until it is seen to show nothing that it did not before.
func (t *transfer) moveAndCheck(source *backend.Entry) (old *backend.Entry, err error) {
	from, to := t.request.at.path, t.request.destination.path
	before := newSnapshot()
	err = t.walk(from, source, maxCheckedEntries, func(i item) error {
		before.add(i)
		return nil
	})
	if errors.Is(err, errTooLarge) {
		err = refusal.NotPermitted.Errorf("this storage hides symbolic links, so the gateway checks a directory that "+
			"moves to another, with at most %d entries and %d levels; move this one in parts", maxCheckedEntries, maxTreeDepth)
	}
	if err != nil {
		return nil, err
	}
	moved := beside(to, quarantinePrefix)
	if err := t.storage.Rename(t.lingering(), from, moved); err != nil {
		return nil, err
	}
	err = t.compare(moved, before, refusal.OutsideShare.Errorf("the source shows other files once it is moved, so it "+
		"holds a symbolic link that could lead out of the share, or is being written to; copy it instead"))
	if err == nil {
		old, err = t.lookUp(to, t.request.checkOverwrite)
	}
	if err == nil {
		err = t.replace(moved, source.IsDir, to, old)
	}
	if err != nil {
		t.putBack(moved, from)
	}
	return old, err
}

// A snapshot remembers the items of a tree in a few bytes each.
type snapshot struct {
	seed  maphash.Seed
	items map[uint64]bool
}

func newSnapshot() snapshot { return snapshot{maphash.MakeSeed(), map[uint64]bool{}} }

func (s snapshot) add(i item) { s.items[s.hash(i)] = true }

func (s snapshot) hash(i item) uint64 {
	type key struct {
		backend.Path
		version
	}
	v := versionOf(&i.Entry)
	v.etag = "" // some servers make it from the name
	return maphash.Comparable(s.seed, key{i.within, v})
}

// compare returns differs if the tree at top holds anything that is not in the snapshot.
func (t *transfer) compare(top backend.Path, s snapshot, differs error) error {
	entry, err := t.stat(t.ctx, top)
	if err == nil {
		err = t.walk(top, entry, len(s.items), func(i item) error {
			if !s.items[s.hash(i)] {
				return differs
			}
			return nil
		})
	}
	if errors.Is(err, errTooLarge) || errors.Is(err, backend.ErrNotFound) {
		return differs
	}
	return err
}
