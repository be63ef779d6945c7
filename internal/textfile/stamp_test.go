package textfile

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestStampSeesEachKindOfChange(t *testing.T) {
	// The twin has the file's size and time, so only its identity tells them apart.
	type files struct{ file, twin, link, missing string }
	for name, change := range map[string]func(files) error{
		"edited":   func(f files) error { return os.WriteFile(f.file, []byte("longer"), 0o600) },
		"replaced": func(f files) error { return os.Rename(f.twin, f.file) },
		"removed":  func(f files) error { return os.Remove(f.file) },
		"created":  func(f files) error { return os.WriteFile(f.missing, nil, 0o600) },
		"chmod":    func(f files) error { return os.Chmod(f.file, 0o400) },
		"relinked": func(f files) error { return errors.Join(os.Remove(f.link), os.Symlink(f.twin, f.link)) },
	} {
		t.Run(name, func(t *testing.T) {
			dir, then := t.TempDir(), time.Unix(1e9, 0)
			f := files{writeTemp(t, "one"), writeTemp(t, "two"), filepath.Join(dir, "link"), filepath.Join(dir, "missing")}
			require.NoError(t, errors.Join(os.Chtimes(f.file, then, then), os.Chtimes(f.twin, then, then), os.Symlink(f.file, f.link)))

			stamp := newStamp([]string{f.link, f.missing}, time.Now().Add(time.Hour))
			require.False(t, stamp.Changed())
			require.NoError(t, change(f))
			require.True(t, stamp.Changed())
			require.True(t, stamp.Changed(), "it stays changed")
		})
	}
}

// hideFromStat makes the last edit look like one that fell in the same clock tick as the stamp.
func hideFromStat(s *Stamp) { s.files[0].info = stat(s.files[0].path) }

func TestStampSeesAnEditWithinOneTick(t *testing.T) {
	file, dir := writeTemp(t, "one"), t.TempDir()
	for watched, written := range map[string]string{file: file, dir: filepath.Join(dir, "new")} {
		start := changeTime(stat(watched))
		stamp := newStamp([]string{watched}, start)
		require.False(t, stamp.changed(start))
		require.NoError(t, os.WriteFile(written, []byte("two"), 0o600))
		hideFromStat(stamp)
		require.True(t, stamp.changed(start.Add(time.Hour)), "however late it is asked")
	}
}

func TestStampStopsReadingAFileThatHasSettled(t *testing.T) {
	file := writeTemp(t, "one")
	written := changeTime(stat(file))
	stamp := newStamp([]string{file}, written)
	require.False(t, stamp.changed(written.Add(2*clockTick)))

	require.NoError(t, os.WriteFile(file, []byte("two"), 0o600))
	hideFromStat(stamp)
	require.False(t, stamp.changed(written.Add(3*clockTick)))
}

func TestNilStampHasChanged(t *testing.T) {
	var never *Stamp
	require.True(t, never.Changed())
	require.False(t, NewStamp(writeTemp(t, "one")).Changed())
}
