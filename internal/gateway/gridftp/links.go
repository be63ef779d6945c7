package gridftp

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/peers/gridftp"
	"github.com/gridshare/gridshare/internal/refusal"
)

// maxLinks bounds the links that one path may pass through.
const maxLinks = 16

// errBadLink is the same whether or not the link leads anywhere, so that it tells nothing of what lies outside.
var errBadLink = refusal.OutsideShare.Errorf(
	"the path goes through a symbolic link that leads out of the share, or nowhere; ask the lender to share its target")

// A place is where a path leads. Its paths have no link beneath the share's root, except at the end of self.
type place struct {
	self   backend.Path // the entry that the path names, which may be a link
	target backend.Path // what that leads to
	entry  gridftp.Entry
	absent error // the server's refusal, if the directory is there and the entry is not
}

// resolve follows a path one name at a time, since the server reports a link only at the end of a path.
// Links in the share's root itself are the lender's choice, and the server follows them.
func (s *storage) resolve(ctx context.Context, l *login, to backend.Path) (place, error) {
	if !s.root.Covers(to) {
		return place{}, refusal.OutsideShare.Errorf("the path is not in the share")
	}
	var self backend.Path
	for range 1 + maxLinks {
		steps := stepsBetween(s.root, to)
		if len(steps) == 0 {
			entry, err := l.Stat(ctx, string(to))
			return place{self: cmp.Or(self, to), target: to, entry: entry}, err
		}
		entries, err := l.StatAll(ctx, steps...)
		at := slices.IndexFunc(entries, gridftp.Entry.IsLink)
		switch {
		case at < 0 && err == nil:
			return place{self: cmp.Or(self, to), target: to, entry: entries[len(steps)-1]}, nil
		case at < 0:
			if err := explainRefusal(ctx, l, steps[len(entries)], err); err != nil {
				return place{}, err
			}
			if len(entries) < len(steps)-1 {
				return place{}, err
			}
			return place{self: cmp.Or(self, to), target: to, absent: err}, nil
		}
		if err := s.findRealRoot(ctx, l); err != nil {
			return place{}, err
		}
		target, inside := s.follow(entries[at])
		if !inside {
			return place{}, errBadLink
		}
		if at == len(steps)-1 {
			self = cmp.Or(self, to)
		}
		// The target is checked in its turn, in case a server reports only the first link of a chain.
		to = rebase(to, backend.Path(steps[at]), target)
	}
	return place{}, errBadLink
}

// explainRefusal returns nil if a server would not describe a path because nothing has that name.
func explainRefusal(ctx context.Context, l *login, path string, refused error) error {
	switch {
	case errors.Is(refused, syscall.ELOOP):
		return errBadLink
	case !errors.Is(refused, fs.ErrNotExist):
		return refused
	}
	// The server would follow a link that leads nowhere, and make a file at its far end.
	broken, err := l.IsBrokenLink(ctx, path)
	if broken {
		return errBadLink
	}
	return err
}

// checkMovable keeps every link where the lender put it. A member who could move one could put it into a path between
// the moment when resolve checks the path and the moment when the server opens it.
func checkMovable(ctx context.Context, l *login, source place) (err error) {
	linked := source.self != source.target
	if !linked && source.entry.Type == gridftp.Directory && l.ShowsLinks() {
		linked, err = l.HoldsLinks(ctx, string(source.target))
	}
	if linked {
		return refusal.OutsideShare.Errorf("the gateway moves no symbolic link, and no directory that holds one, " +
			"since the link could then lead out of the share; copy and delete instead")
	}
	return err
}

// follow returns where in the share a link leads, if it does. It needs findRealRoot.
func (s *storage) follow(link gridftp.Entry) (target backend.Path, inside bool) {
	target = backend.Path(link.Target)
	if link.Type == gridftp.Link || !isPath(link.Target) || !s.realRoot.Covers(target) {
		return "", false
	}
	return rebase(target, s.realRoot, s.root), true
}

// findRealRoot resolves the links in the share's root, as the server does in the target of a link. A directory that
// the server will not describe is taken for no link. If that is wrong, no target seems to be in the share.
func (s *storage) findRealRoot(ctx context.Context, l *login) error {
	if s.realRoot != "" {
		return nil
	}
	root := s.root
	for steps := stepsBetween("/", s.root); len(steps) > 0; {
		entries, err := l.StatAll(ctx, steps...)
		if err != nil && l.Closed() {
			return err
		}
		for i, entry := range entries {
			if isPath(entry.Target) {
				root = rebase(s.root, backend.Path(steps[i]), backend.Path(entry.Target))
			}
		}
		steps = steps[min(len(entries)+1, len(steps)):]
	}
	s.realRoot = root
	return nil
}

// stepsBetween returns the paths that lead down from top, which is not among them, to bottom.
func stepsBetween(top, bottom backend.Path) []string {
	var steps []string
	for _, name := range bottom.Names()[len(top.Names()):] {
		top = top.Child(name)
		steps = append(steps, string(top))
	}
	return steps
}

// rebase returns p with from, which covers it, replaced by to.
func rebase(p, from, to backend.Path) backend.Path {
	return backend.Path(path.Join(string(to), strings.TrimPrefix(string(p), string(from))))
}

// isPath reports whether a server's text is a backend.Path.
func isPath(text string) bool {
	invalid := func(name string) bool { return !backend.ValidName(name) }
	return path.IsAbs(text) && path.Clean(text) == text && !slices.ContainsFunc(backend.Path(text).Names(), invalid)
}
