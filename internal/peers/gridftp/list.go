package gridftp

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"strings"
)

// errEnough ends a listing that has given what was wanted.
var errEnough = errors.New("the rest of the listing is not needed")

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
	var announced, seen int
	seed, links := maphash.MakeSeed(), map[uint64]bool{} // hashes, so that a directory of links takes little memory
	err = s.entries(ctx, "MLSD "+directory, func(e Entry) error {
		seen++
		if e.dots || e.Name == "." || e.Name == ".." {
			announced = max(announced, e.members)
			return nil
		}
		if e.IsLink() {
			links[maphash.String(seed, e.Name)] = true
		}
		return each(e)
	})
	if err != nil || seen >= announced || !s.showsLinks {
		return err
	}
	// Globus counts the links that lead nowhere, but lists them only in MLSR, which begins with the directory's own members.
	return s.entries(ctx, "MLSR "+directory, func(e Entry) error {
		switch {
		case strings.Contains(e.Name, "/"):
			return errEnough
		case e.Type != Link || links[maphash.String(seed, e.Name)]:
			return nil
		}
		return each(e)
	})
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
	if _, refused := errors.AsType[*ReplyError](err); refused && !s.Closed() {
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
	err = s.entries(ctx, "MLSR "+directory, func(e Entry) error {
		if found = e.IsLink(); found {
			return errEnough
		}
		return nil
	})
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
	err := s.lines(ctx, "MLSD "+directory, checkUntyped)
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

// entries runs a command that lists entries. each may return errEnough.
func (s *Session) entries(ctx context.Context, command string, each func(Entry) error) error {
	parser := listingParser{each: each}
	err := s.lines(ctx, command, parser.line)
	if err == nil {
		err = parser.flush()
	}
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

// A listingParser makes entries of lines. A line that is no entry is the rest of the name before it.
type listingParser struct {
	each    func(Entry) error
	pending *Entry
}

func (p *listingParser) line(line string) error {
	entry, err := parseEntry(line)
	if err != nil {
		if p.pending == nil || len(p.pending.Name)+len(line) > maxPathBytes {
			return err
		}
		p.pending.Name += "\r\n" + line
		return nil
	}
	err = p.flush()
	p.pending = &entry
	return err
}

func (p *listingParser) flush() error {
	if p.pending == nil {
		return nil
	}
	return p.each(*p.pending)
}

// lines runs a command whose data is lines of text.
func (s *Session) lines(ctx context.Context, command string, each func(string) error) error {
	t, err := s.startTransfer(ctx, command)
	if err != nil {
		return err
	}
	scanner := bufio.NewScanner(t)
	scanner.Buffer(nil, maxLineBytes)
	scanner.Split(splitCRLF)
	for scanner.Scan() {
		if err := each(scanner.Text()); err != nil {
			_ = t.abort(nil) // the server's view of it is of no interest
			return err
		}
	}
	if err := scanner.Err(); err != nil {
		return t.abort(fmt.Errorf("%w: a broken listing (%s)", ErrBadReply, err.Error()))
	}
	return t.finish()
}

// splitCRLF is a bufio.SplitFunc. A line feed or a carriage return by itself is part of a name.
func splitCRLF(data []byte, atEOF bool) (advance int, line []byte, err error) {
	if line, _, found := bytes.Cut(data, []byte("\r\n")); found {
		return len(line) + len("\r\n"), line, nil
	}
	if atEOF && len(data) > 0 {
		return 0, nil, errors.New("its last line has no end")
	}
	return 0, nil, nil
}
