package gsi

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/gridshare/gridshare/internal/textfile"
)

// maxTrustFileSize keeps a stray file from filling memory. It allows a CRL of over half a million entries.
const maxTrustFileSize = 32 << 20

// A trustFile is one file of the CA directory, parsed when first needed and again whenever it has changed.
type trustFile[T any] struct {
	path    string
	parse   func([]byte) (T, error)
	problem func(error)

	reading sync.Mutex
	latest  atomic.Pointer[trustReading[T]]
}

// A trustReading is one state of a trustFile.
type trustReading[T any] struct {
	stamp *textfile.Stamp
	value T
	err   error // names the file, but not its directory, since remote callers may see it
}

func (f *trustFile[T]) name() string { return filepath.Base(f.path) }

func (f *trustFile[T]) current() *trustReading[T] {
	seen := f.latest.Load()
	if seen != nil && !seen.stamp.Changed() {
		return seen
	}
	f.reading.Lock()
	defer f.reading.Unlock()
	if latest := f.latest.Load(); latest != seen && !latest.stamp.Changed() {
		return latest
	}
	reading := &trustReading[T]{stamp: textfile.NewStamp(f.path)}
	raw, err := readTrustFile(f.path)
	if err == nil {
		reading.value, err = f.parse(raw)
	}
	if err != nil {
		reading.err = faultInFile(f.name(), err)
		f.problem(faultInFile(f.path, err))
	}
	f.latest.Store(reading)
	return reading
}

func faultInFile(file string, err error) error {
	if located, ok := errors.AsType[*textfile.Error](err); ok {
		return &textfile.Error{File: file, Line: located.Line, Err: located.Err}
	}
	return &textfile.Error{File: file, Err: withoutPath(err)}
}

func readTrustFile(path string) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular(): // opening a pipe would block
		return nil, errors.New("it is not a regular file")
	case info.Size() > maxTrustFileSize:
		return nil, fmt.Errorf("it is larger than %d MiB", maxTrustFileSize>>20)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content := bytes.NewBuffer(make([]byte, 0, info.Size()+bytes.MinRead))
	_, err = content.ReadFrom(io.LimitReader(file, maxTrustFileSize))
	return content.Bytes(), err
}
