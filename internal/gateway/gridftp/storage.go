package gridftp

import (
	"context"
	"io"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/peers/gridftp"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// storage is one lender's way into one share, for one request. It is a backend.Backend.
type storage struct {
	pool    *Pool
	lender  *gsi.Credential
	account account
	root    backend.Path

	realRoot   backend.Path // root with its links resolved, once that has been needed
	showsLinks bool
}

// begin returns a login, and where a path leads. The caller releases the login.
func (s *storage) begin(ctx context.Context, path backend.Path) (*login, place, error) {
	if err := context.Cause(ctx); err != nil {
		return nil, place{}, err // before it costs a login
	}
	for {
		l := s.pool.reuse(s.account)
		reused := l != nil
		if !reused {
			var err error
			if l, err = s.pool.connect(ctx, s.account, s.lender); err != nil {
				return nil, place{}, err
			}
		}
		s.showsLinks = l.ShowsLinks()
		at, err := s.resolve(ctx, l, path)
		if err == nil {
			return l, at, nil
		}
		// The server may have closed an idle login. Nothing has been changed yet, so another can try.
		again := reused && l.Closed() && hungUp(err) && ctx.Err() == nil
		s.pool.release(l)
		if !again {
			return nil, place{}, err
		}
	}
}

// at does some work at the place where a path leads, whether or not anything is there.
func (s *storage) at(ctx context.Context, path backend.Path, work func(*login, place) error) error {
	l, at, err := s.begin(ctx, path)
	if err == nil {
		defer s.pool.release(l)
		err = work(l, at)
	}
	return s.explain(ctx, err)
}

// Probe finds out at once what would otherwise fail at the first download: whether a data connection can be made.
func (s *storage) Probe(ctx context.Context) error {
	return s.at(ctx, s.root, func(l *login, _ place) error { return l.TryData(ctx, string(s.root)) })
}

func (s *storage) SeesLinks() bool { return s.showsLinks }

func (s *storage) Stat(ctx context.Context, path backend.Path) (entry backend.Entry, err error) {
	err = s.at(ctx, path, func(_ *login, at place) error {
		entry = describe(at)
		return at.absent
	})
	return entry, err
}

func describe(at place) backend.Entry {
	entry := convert(at.entry)
	entry.Name, entry.IsLink = "", at.self != at.target
	return entry
}

func convert(e gridftp.Entry) backend.Entry {
	return backend.Entry{Name: e.Name, IsDir: e.Type == gridftp.Directory, IsLink: e.IsLink(), Size: e.Size, Modified: e.Modified}
}

// errSpecial keeps members from devices and pipes, which could hold the server up for ever.
var errSpecial = refusal.UnsafePath.Errorf(
	"that is a device, a pipe or a socket, and the gateway serves only files and directories")

// file returns nil if the place holds an ordinary file.
func (at place) file() error {
	switch {
	case at.absent != nil:
		return at.absent
	case at.entry.Type == gridftp.Directory:
		return backend.ErrIsDirectory
	case at.entry.Type != gridftp.File:
		return errSpecial
	}
	return nil
}

func (s *storage) List(ctx context.Context, directory backend.Path, each func(backend.Entry) error) error {
	var stopped error
	err := s.at(ctx, directory, func(l *login, at place) error {
		switch {
		case at.absent != nil:
			return at.absent
		case at.entry.Type != gridftp.Directory:
			return backend.ErrNotDirectory
		}
		if err := s.findRealRoot(ctx, l); err != nil {
			return err
		}
		return l.List(ctx, string(at.target), func(e gridftp.Entry) error {
			stopped = each(s.member(e))
			return stopped
		})
	})
	if stopped != nil {
		return stopped
	}
	return err
}

// member describes an entry of a listing. Of a link out of the share it tells only the name.
func (s *storage) member(e gridftp.Entry) backend.Entry {
	if _, inside := s.follow(e); e.IsLink() && !inside {
		return backend.Entry{Name: e.Name, IsLink: true, Size: -1, Problem: errBadLink}
	}
	entry := convert(e)
	switch {
	case !backend.ValidName(e.Name):
		entry.Problem = refusal.UnsafePath.Errorf("the name has a control character, so the gateway cannot ask for it")
	case e.Type == gridftp.Special:
		entry.Problem = errSpecial
	}
	return entry
}

func (s *storage) Write(ctx context.Context, path backend.Path, content io.Reader, size int64) error {
	return s.at(ctx, path, func(l *login, at place) error {
		if err := at.file(); err != nil && at.absent == nil {
			return err
		}
		stored, err := l.Store(ctx, string(at.target), markErrors{content})
		if err == nil && size >= 0 && stored != size {
			return refusal.InvalidValue.Errorf("the upload has %d bytes, and was announced with %d", stored, size)
		}
		return err
	})
}

func (s *storage) Mkdir(ctx context.Context, path backend.Path) error {
	return s.at(ctx, path, func(l *login, at place) error { return l.Mkdir(ctx, string(at.self)) })
}

// Remove does not look where a link leads, so that a directory can be emptied of links that the gateway refuses.
func (s *storage) Remove(ctx context.Context, path backend.Path, entry backend.Entry) error {
	if path == s.root {
		return refusal.OutsideShare.Errorf("the share's root cannot be deleted")
	}
	return s.at(ctx, path.Parent(), func(l *login, parent place) error {
		self := string(rebase(path, path.Parent(), parent.target))
		if entry.IsDir && !entry.IsLink {
			return l.RemoveDir(ctx, self)
		}
		return l.Remove(ctx, self)
	})
}

func (s *storage) Rename(ctx context.Context, from, to backend.Path, overwrite bool) error {
	return s.at(ctx, from, func(l *login, source place) error {
		if source.absent != nil {
			return source.absent
		}
		if err := checkMovable(ctx, l, source); err != nil {
			return err
		}
		destination, err := s.resolve(ctx, l, to) // last, since RNTO silently overwrites what has come since
		if err != nil {
			return err
		}
		if destination.absent == nil && !overwrite {
			return backend.ErrExists
		}
		return l.Rename(ctx, string(source.self), string(destination.self))
	})
}

// checksums gives GridFTP's name for each algorithm, and the size of its sums.
var checksums = map[backend.Algorithm]struct {
	name string
	size int
}{
	backend.Adler32: {"ADLER32", 4}, backend.MD5: {"MD5", 16},
	backend.SHA1: {"SHA1", 20}, backend.SHA256: {"SHA256", 32}, backend.SHA512: {"SHA512", 64},
}

func (s *storage) Checksum(ctx context.Context, path backend.Path, algorithm backend.Algorithm) (sum []byte, err error) {
	kind, known := checksums[algorithm]
	if !known {
		return nil, backend.ErrUnsupported
	}
	err = s.at(ctx, path, func(l *login, at place) error {
		if err := at.file(); err != nil {
			return err
		}
		sum, err = l.Checksum(ctx, string(at.target), kind.name, kind.size)
		return err
	})
	return sum, err
}
