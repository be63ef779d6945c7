package cli

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/cli/dav"
)

// A copySource is one SOURCE, on either side.
type copySource struct {
	written string
	id      string // the same from any working directory
	name    string
	isDir   bool
}

// A copyTarget is the TARGET, on either side.
type copyTarget struct {
	id            string
	exists, isDir bool
	isEmpty       func() (bool, error)
	mkdir         func() error
}

// endsInSlash also takes a final . or .. for one.
func endsInSlash(operand string) bool {
	return slices.Contains([]string{"", ".", ".."}, operand[strings.LastIndexByte(operand, '/')+1:])
}

// place returns the name that a source gets in the target, or nothing if the target itself is the copy.
func (r *copyRun) place(source copySource, target *copyTarget) (string, error) {
	into := endsInSlash(r.target) || len(r.sources) > 1
	switch {
	case source.isDir && !r.recursive:
		return "", fmt.Errorf("%s is a directory; to copy it, add -r", source.written)
	case !source.isDir && endsInSlash(source.written):
		return "", fmt.Errorf("%s is not a directory", source.written)
	case target.exists && !target.isDir && (into || source.isDir):
		return "", fmt.Errorf("%s is not a directory", r.target)
	case !target.exists && len(r.sources) > 1 && !endsInSlash(r.target):
		return "", fmt.Errorf("there is no directory %s; to have it made, end it with a slash", r.target)
	case !target.exists && into:
		if err := target.mkdir(); err != nil {
			return "", fmt.Errorf("make the directory %s: %w", r.target, err)
		}
		target.exists, target.isDir = true, true
	}
	switch {
	case endsInSlash(source.written), source.name == "":
		return "", nil
	case !into && source.isDir:
		if isCopy, err := r.targetIsTheCopy(source, target); isCopy || err != nil {
			return "", err
		}
	case !target.isDir:
		return "", nil
	}
	if r.taken[source.name] {
		return "", fmt.Errorf("%s would replace another source of the same name", source.written)
	}
	r.taken[source.name] = true
	return source.name, nil
}

// targetIsTheCopy reports whether "cp -r DIR TARGET" makes TARGET, or made it in an earlier run. The system's cp would
// put a second copy inside the first, and so could never continue one. An empty file in the user's cache is the memory.
func (r *copyRun) targetIsTheCopy(source copySource, target *copyTarget) (bool, error) {
	cache := r.app.Getenv("XDG_CACHE_HOME")
	if home := r.app.Getenv("HOME"); cache == "" && home != "" {
		cache = filepath.Join(home, ".cache")
	}
	if cache == "" {
		return !target.exists, nil
	}
	record := filepath.Join(cache, "gridshare", "copies", fmt.Sprintf("%x", sha256.Sum256([]byte(source.id+"\x00"+target.id))))
	if !target.exists {
		if os.MkdirAll(filepath.Dir(record), 0o700) == nil {
			_ = os.WriteFile(record, nil, 0o600) // without it, a second run does as the system's cp
		}
		return true, nil
	}
	if _, err := os.Stat(record); err != nil {
		return false, nil //nolint:nilerr // there was no earlier run
	}
	empty, err := target.isEmpty()
	if err == nil && empty { // it has been made afresh
		_ = os.Remove(record)
	}
	return !empty, err
}

func (r *copyRun) download(ctx context.Context) error {
	path, target, err := localTarget(r.target)
	if err != nil {
		return err
	}
	return r.eachSource(ctx, func(written string) error {
		what, _ := parseStorageURL(written) // checkOperands has read it
		from, err := r.locate(ctx, what, false)
		if err != nil {
			return err
		}
		entry, err := r.Stat(ctx, from)
		if err != nil {
			return fmt.Errorf("%s: %w", written, err)
		}
		name, err := r.place(copySource{written: written, id: what.String(), name: what.name(), isDir: entry.IsDir}, target)
		switch {
		case err != nil:
			return err
		case target.isDir:
			r.copier.Download(from, entry, path, cmp.Or(name, "."))
		default:
			r.copier.Download(from, entry, filepath.Dir(path), filepath.Base(path))
		}
		return nil
	})
}

// localTarget follows the symbolic links in a path, since the user herself has named it.
func localTarget(written string) (string, *copyTarget, error) {
	target := &copyTarget{}
	path, err := filepath.EvalSymlinks(written)
	if errors.Is(err, fs.ErrNotExist) {
		parent, name := filepath.Split(strings.TrimRight(written, "/"))
		if parent, err = filepath.EvalSymlinks(parent + "."); err != nil {
			return "", nil, fmt.Errorf("%s: the directory above it does not exist", written)
		}
		path = filepath.Join(parent, name)
	} else if err != nil {
		return "", nil, fmt.Errorf("%s: %w", written, err)
	}
	if info, err := os.Stat(path); err == nil {
		target.exists, target.isDir = true, info.IsDir()
	}
	target.mkdir = func() error { return os.Mkdir(path, 0o777) }
	target.isEmpty = func() (bool, error) {
		entries, err := os.ReadDir(path)
		return len(entries) == 0, err
	}
	target.id, err = filepath.Abs(path)
	return path, target, err
}

func (r *copyRun) upload(ctx context.Context) error {
	what, _ := parseStorageURL(r.target) // checkOperands has read it
	at, err := r.locate(ctx, what, true)
	if err != nil {
		return err
	}
	existing, err := r.Find(ctx, at)
	if err != nil {
		return fmt.Errorf("%s: %w", r.target, err)
	} else if existing == nil {
		if parent, _ := r.Find(ctx, at.Parent()); parent == nil {
			return fmt.Errorf("%s: the directory above it does not exist", r.target)
		}
	}
	target := &copyTarget{
		id: what.String(), exists: existing != nil, isDir: existing != nil && existing.IsDir,
		mkdir: func() error {
			existing = &dav.Entry{IsDir: true}
			return r.Mkdir(ctx, at)
		},
		isEmpty: func() (bool, error) {
			entries, err := r.List(ctx, at)
			return len(entries) == 0, err
		},
	}
	return r.eachSource(ctx, func(written string) error {
		info, err := os.Stat(written)
		if err != nil {
			return fmt.Errorf("%s: %w", written, errors.Unwrap(err))
		}
		id, err := filepath.Abs(written)
		if err != nil {
			return err
		}
		name, err := r.place(copySource{written: written, id: id, name: filepath.Base(written), isDir: info.IsDir()}, target)
		if err != nil {
			return err
		} else if name == "" {
			r.copier.Upload(written, info, at, existing)
			return nil
		}
		replaced, err := r.Find(ctx, at.Child(name))
		if err != nil {
			return fmt.Errorf("%s: %w", written, err)
		}
		r.copier.Upload(written, info, at.Child(name), replaced)
		return nil
	})
}
