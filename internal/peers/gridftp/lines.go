package gridftp

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
)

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
		return markVanished(err)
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
		return markVanished(t.abort(fmt.Errorf("%w: a broken listing (%s)", ErrBadReply, err.Error())))
	}
	return markVanished(t.finish())
}

func markVanished(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return errVanished
	}
	return err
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
