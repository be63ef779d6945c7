// Package durable writes files that appear whole or not at all, and survive a power cut.
package durable

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
)

// Create has write fill an empty draft of mode 0600, and then gives it its name. It never replaces a file.
func Create(path string, write func(draft string) error) error { return publish(path, write, os.Link) }

// Replace is like Create, but it takes the place of any file at path.
func Replace(path string, write func(draft string) error) error {
	return publish(path, write, os.Rename)
}

func publish(path string, write func(draft string) error, name func(draft, path string) error) error {
	draft, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".draft-*")
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("write %s: %w", path, cause.Err) // the draft's name would only puzzle
	} else if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	if err := errors.Join(write(draft.Name()), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := name(draft.Name(), path); err != nil {
		return err
	}
	return syncDirectory(filepath.Dir(path))
}

func syncDirectory(path string) error {
	if runtime.GOOS == "windows" {
		return nil // it has no such call
	}
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// CopyAccess gives a file the owner, group and mode of another.
func CopyAccess(from, to string) error {
	info, err := os.Stat(from)
	if err != nil {
		return err
	}
	return errors.Join(copyOwner(info, to), os.Chmod(to, info.Mode().Perm()))
}
