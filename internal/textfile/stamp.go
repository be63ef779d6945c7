package textfile

import (
	"crypto/sha256"
	"io"
	"io/fs"
	"os"
	"sync/atomic"
	"time"
)

// clockTick is the coarsest file timestamp in use, that of FAT. Two edits within one tick can look alike to stat.
const clockTick = 2 * time.Second

// A Stamp tells whether files have changed since it was taken. It is safe for concurrent use.
type Stamp struct {
	files []fileState
}

type fileState struct {
	path   string
	info   fs.FileInfo // nil when the file is missing or out of reach
	recent atomic.Bool // so new that a further edit may keep its timestamps; digest decides
	digest [sha256.Size]byte
}

// NewStamp notes the state of the files. Take it before reading them, so that no edit falls in between.
// Links are followed, a file may be missing, and a directory stands for the names in it.
func NewStamp(paths ...string) *Stamp {
	return newStamp(paths, time.Now())
}

func newStamp(paths []string, now time.Time) *Stamp {
	stamp := &Stamp{files: make([]fileState, len(paths))}
	for i, path := range paths {
		state := &stamp.files[i]
		state.path, state.info = path, stat(path)
		if isRecent(state.info, now) {
			state.recent.Store(true)
			state.digest = digest(path, state.info)
		}
	}
	return stamp
}

// Changed reports whether any of the files was edited, replaced, created or removed. A nil Stamp has changed.
// It costs one stat for each file, and reads only those written in the last moments.
func (s *Stamp) Changed() bool {
	return s == nil || s.changed(time.Now())
}

func (s *Stamp) changed(now time.Time) bool {
	for i := range s.files {
		state := &s.files[i]
		if !sameState(state.info, stat(state.path)) {
			return true
		}
		if state.recent.Load() {
			if digest(state.path, state.info) != state.digest {
				return true
			}
			state.recent.Store(isRecent(state.info, now))
		}
	}
	return false
}

func stat(path string) fs.FileInfo {
	info, err := os.Stat(path)
	if err != nil {
		return nil
	}
	return info
}

func sameState(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() &&
		a.ModTime().Equal(b.ModTime()) && changeTime(a).Equal(changeTime(b))
}

func isRecent(info fs.FileInfo, now time.Time) bool {
	return info != nil && now.Sub(changeTime(info)) <= clockTick
}

// digest hashes as much as can be read. The caller's own read reports why the rest cannot.
func digest(path string, info fs.FileInfo) [sha256.Size]byte {
	hash := sha256.New()
	switch {
	case info.IsDir():
		entries, _ := os.ReadDir(path)
		for _, entry := range entries {
			hash.Write([]byte(entry.Name() + "/"))
		}
	case info.Mode().IsRegular():
		if file, err := os.Open(path); err == nil {
			defer file.Close()
			// Most of these files are small, and io.Copy would allocate 32 KB for each. The wrapper hides File.WriteTo.
			_, _ = io.CopyBuffer(hash, struct{ io.Reader }{file}, make([]byte, 2048))
		}
	}
	return [sha256.Size]byte(hash.Sum(nil))
}
