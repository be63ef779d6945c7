// Package durable writes files that appear whole or not at all, and survive a power cut.
package durable

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// WriteFile replaces any file at path. A symbolic link there is itself replaced, never followed.
func WriteFile(path string, content []byte, mode fs.FileMode) error {
	// Renaming over a device such as /dev/null would destroy it.
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() && info.Mode().Type() != fs.ModeSymlink {
		return fmt.Errorf("write %s: it is not a regular file", path)
	}
	return publish(path, os.Rename, func(draft *os.File) error {
		_, err := draft.Write(content)
		if err == nil && mode != draftMode { // some file systems refuse any chmod
			err = draft.Chmod(mode)
		}
		return naming(path, err)
	})
}

// Create has write fill an empty draft of mode 0600, and then gives it its name. It never replaces a file.
func Create(path string, write func(draft string) error) error {
	return publish(path, os.Link, func(draft *os.File) error { return write(draft.Name()) })
}

// Replace is like Create, but it takes the place of any file at path.
func Replace(path string, write func(draft string) error) error {
	return publish(path, os.Rename, func(draft *os.File) error { return write(draft.Name()) })
}

const draftMode = 0o600 // as os.CreateTemp makes it

func publish(path string, name func(draft, path string) error, write func(draft *os.File) error) error {
	draft, err := os.CreateTemp(filepath.Dir(path), ".gridshare-draft-*")
	if err != nil {
		return naming(path, err)
	}
	defer os.Remove(draft.Name())
	if err := cmp.Or(write(draft), naming(path, draft.Sync()), naming(path, draft.Close())); err != nil {
		return err
	}
	if err := name(draft.Name(), path); err != nil {
		return naming(path, err)
	}
	return naming(path, syncDirectory(filepath.Dir(path)))
}

// naming makes an error name the file that the user asked for, in place of the draft.
func naming(path string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("write %s: %w", path, cmp.Or(errors.Unwrap(err), err))
}

// syncDirectory does nothing where the directory cannot be read, or its file system cannot sync one.
func syncDirectory(path string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	dir, err := os.Open(path)
	if err == nil {
		err = cmp.Or(dir.Sync(), dir.Close())
	}
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) {
		return nil
	}
	return err
}

// CopyAccess gives a file the owner, group and mode of another.
func CopyAccess(from, to string) error {
	info, err := os.Stat(from)
	if err != nil {
		return err
	}
	return errors.Join(copyOwner(info, to), os.Chmod(to, info.Mode().Perm()))
}
