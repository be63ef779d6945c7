package gridftp

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"strings"
)

// maxListingAttempts bounds how often a listing is begun, in a directory whose members keep vanishing.
const maxListingAttempts = 8

var (
	// errEnough ends a listing that has given what was wanted.
	errEnough = errors.New("the rest of the listing is not needed")
	// errVanished is for a listing that fails because something is not there. Globus reads the names first, and fails
	// if one is gone by the time that it looks at it, as the temporary name of an upload soon is.
	errVanished = fmt.Errorf("%w: a member of the directory vanished", ErrChanged)
)

// List calls each for every member of a directory, as they arrive, and stops at its first error. A name may hold any
// byte but a slash, line breaks included. Links that lead nowhere come last, with the type Link.
func (s *Session) List(ctx context.Context, directory string, each func(Entry) error) (err error) {
	if err := checkPath(directory); err != nil {
		return err
	}
	defer s.watch(ctx)(&err)
	if err := s.checkNames(ctx, directory); err != nil {
		return err
	}
	l := &listing{each: each, seed: maphash.MakeSeed(), links: map[uint64]bool{}}
	err = untilSettled(func() error {
		l.restart()
		return s.entries(ctx, "MLSD "+directory, l.member)
	})
	if err != nil || l.lines >= l.announced || !s.showsLinks {
		return err
	}
	// Globus counts the links that lead nowhere, but lists them only in MLSR, which begins with the directory's own members.
	return untilSettled(func() error { return s.entries(ctx, "MLSR "+directory, l.brokenLink) })
}

func untilSettled(list func() error) (err error) {
	for range maxListingAttempts {
		if err = list(); !errors.Is(err, errVanished) {
			break
		}
	}
	return err
}

// A listing passes on each member of a directory once, however often the server has to begin again. It relies on the
// order of the names for that, so as not to keep them.
type listing struct {
	each     func(Entry) error
	passed   string // the last name that each was given
	unsorted bool
	seed     maphash.Seed
	links    map[uint64]bool // the hashes of their names

	// Of the present attempt.
	resumeAfter, previous string
	lines, announced      int
}

func (l *listing) restart() { l.resumeAfter, l.previous, l.lines, l.announced = l.passed, "", 0, 0 }

func (l *listing) member(e Entry) error {
	l.lines++
	if e.dots || e.Name == "." || e.Name == ".." {
		l.announced = max(l.announced, e.members)
		return nil
	}
	l.unsorted, l.previous = l.unsorted || e.Name <= l.previous, e.Name
	switch {
	case l.resumeAfter != "" && l.unsorted:
		return ErrChanged
	case l.resumeAfter != "" && e.Name <= l.resumeAfter:
		return nil
	}
	return l.pass(e)
}

func (l *listing) brokenLink(e Entry) error {
	switch {
	case strings.Contains(e.Name, "/"):
		return errEnough
	case e.Type != Link || l.links[maphash.String(l.seed, e.Name)]:
		return nil
	}
	return l.pass(e)
}

func (l *listing) pass(e Entry) error {
	if e.IsLink() {
		l.links[maphash.String(l.seed, e.Name)] = true
	}
	l.passed = e.Name
	return l.each(e)
}

// IsBrokenLink reports whether a path that Stat does not find is a symbolic link that leads nowhere. It is false where
// the server cannot tell.
func (s *Session) IsBrokenLink(ctx context.Context, path string) (broken bool, err error) {
	if err := checkPath(path); err != nil || !s.showsLinks {
		return false, err
	}
	defer s.watch(ctx)(&err)
	err = s.entries(ctx, "MLSR "+path, func(e Entry) error {
		broken = e.Type == Link
		return errEnough
	})
	if errors.Is(err, errVanished) {
		return false, nil
	}
	return broken, err
}

// HoldsLinks reports whether there is a symbolic link anywhere beneath a directory. It needs ShowsLinks.
func (s *Session) HoldsLinks(ctx context.Context, directory string) (found bool, err error) {
	if err := checkPath(directory); err != nil {
		return false, err
	}
	defer s.watch(ctx)(&err)
	look := func(e Entry) error {
		if found = e.IsLink(); found {
			return errEnough
		}
		return nil
	}
	err = untilSettled(func() error { return s.entries(ctx, "MLSR "+directory, look) })
	return found, err
}

// TryData makes a data connection, by beginning to list a path. It does not matter whether the server will list it.
func (s *Session) TryData(ctx context.Context, path string) (err error) {
	if err := checkPath(path); err != nil {
		return err
	}
	defer s.watch(ctx)(&err)
	err = s.lines(ctx, "MLSD "+path, func(string) error { return errEnough })
	if refused, ok := errors.AsType[*ReplyError](err); errors.Is(err, errEnough) || (ok && refused.Unwrap() != nil) {
		return nil
	}
	return err
}

// checkNames finds a name that would forge an entry. Listings do not escape names, so what follows a line break in one
// cannot be told from a line of the server's. This lists the directory with no types: a line that has one is forged.
func (s *Session) checkNames(ctx context.Context, directory string) error {
	if err := s.selectFacts("Size;"); err != nil {
		return err
	}
	err := untilSettled(func() error { return s.lines(ctx, "MLSD "+directory, checkUntyped) })
	if s.Closed() {
		return err
	}
	if err := s.selectFacts(allFacts); err != nil {
		s.Close()
		return err
	}
	return err
}

func checkUntyped(line string) error {
	if _, err := parseEntry(line); err == nil {
		return ErrForgedEntry
	}
	return nil
}
