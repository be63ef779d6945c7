package gridftp

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// maxPipelined is how many commands are sent before their replies are read. With too many, each end would wait for the
// other to read.
const maxPipelined = 16

// checkPath refuses a path that would end its command early, and a relative one, in which the server expands a ~.
func checkPath(paths ...string) error {
	for _, path := range paths {
		if !strings.HasPrefix(path, "/") || strings.ContainsAny(path, "\r\n\x00") || len(path) > maxPathBytes {
			return ErrBadPath
		}
	}
	return nil
}

// StatAll describes several paths in one round trip. The server follows links in each. If it refuses one, the error is a
// *ReplyError, and comes with the entries of the paths before it.
func (s *Session) StatAll(ctx context.Context, paths ...string) (entries []Entry, err error) {
	if err := checkPath(paths...); err != nil {
		return nil, err
	}
	defer s.watch(ctx)(&err)
	for batch := range slices.Chunk(paths, maxPipelined) {
		for _, path := range batch {
			if err := s.send("MLST " + path); err != nil {
				return nil, err
			}
		}
		var refusal error
		for range batch {
			entry, err := s.readStatus()
			if err != nil && s.Closed() {
				return nil, err
			}
			if refusal = cmp.Or(refusal, err); refusal == nil {
				entries = append(entries, entry)
			}
		}
		if refusal != nil {
			return entries, refusal
		}
	}
	return entries, nil
}

// Stat describes one path.
func (s *Session) Stat(ctx context.Context, path string) (Entry, error) {
	entries, err := s.StatAll(ctx, path)
	if err != nil {
		return Entry{}, err
	}
	return entries[0], nil
}

// readStatus reads the reply to MLST. It closes the session on any error but a refusal.
func (s *Session) readStatus() (Entry, error) {
	r, err := s.final(replyTimeout)
	if err != nil {
		return Entry{}, err
	}
	if err := s.expect(r, 250); err != nil {
		return Entry{}, err
	}
	var line string
	if len(r.lines) == 3 { // a heading, the entry and a closing line
		line = r.lines[1]
	}
	entry, err := parseEntry(strings.TrimPrefix(line, " "))
	if err != nil {
		s.Close()
	}
	return entry, err
}

// Mkdir makes one directory.
func (s *Session) Mkdir(ctx context.Context, path string) error { return s.change(ctx, "MKD", path) }

// RemoveDir removes an empty directory.
func (s *Session) RemoveDir(ctx context.Context, path string) error {
	return s.change(ctx, "RMD", path)
}

// Remove removes a file, or a symbolic link itself.
func (s *Session) Remove(ctx context.Context, path string) error { return s.change(ctx, "DELE", path) }

// Rename moves a file or a directory, and replaces a file that is in the way.
func (s *Session) Rename(ctx context.Context, from, to string) (err error) {
	if err := checkPath(from, to); err != nil {
		return err
	}
	defer s.watch(ctx)(&err)
	if _, err := s.do(350, "RNFR "+from); err != nil {
		return err
	}
	return s.change(ctx, "RNTO", to)
}

func (s *Session) change(ctx context.Context, verb, path string) (err error) {
	if err := checkPath(path); err != nil {
		return err
	}
	defer s.watch(ctx)(&err)
	r, err := s.ask(verb + " " + path)
	if err != nil || r.code == 200 || r.code == 257 { // servers differ in which success they give
		return err
	}
	return s.expect(r, 250)
}

// Checksum returns the server's checksum of a whole file. The algorithm has GridFTP's name, such as ADLER32 or SHA256,
// and sums of the given number of bytes. One that the server lacks is errors.ErrUnsupported.
func (s *Session) Checksum(ctx context.Context, path, algorithm string, size int) (sum []byte, err error) {
	if err := checkPath(path); err != nil {
		return nil, err
	}
	defer s.watch(ctx)(&err)
	if err := s.send("CKSM " + algorithm + " 0 -1 " + path); err != nil {
		return nil, err
	}
	r, err := s.final(stallTimeout)
	if err != nil {
		return nil, err
	}
	if err := s.expect(r, 213); err != nil {
		if r.code >= 500 && r.code <= 504 && errors.Unwrap(err) == nil {
			return nil, fmt.Errorf("%w: %w", errors.ErrUnsupported, err)
		}
		return nil, err
	}
	digits := strings.TrimSpace(r.text())
	sum, err = hex.DecodeString(strings.Repeat("0", max(0, 2*size-len(digits))) + digits) // some drop leading zeros
	if err != nil || digits == "" || len(sum) != size {
		return nil, fmt.Errorf("%w: the checksum %.80q", ErrBadReply, digits)
	}
	return sum, nil
}
