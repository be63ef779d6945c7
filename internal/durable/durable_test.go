package durable

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAFileIsReplacedWholeOrNotAtAll(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, strings.Repeat("n", 255)) // a draft's name must not be longer than the file's
	require.NoError(t, WriteFile(path, []byte("old"), 0o600))
	require.NoError(t, WriteFile(path, []byte("new"), 0o644))

	broken := errors.New("broken")
	half := func(draft string) error { return errors.Join(os.WriteFile(draft, []byte("half"), 0o600), broken) }
	require.ErrorIs(t, Replace(path, half), broken)
	require.ErrorIs(t, Create(path, func(string) error { return nil }), fs.ErrExist)

	content, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, "new", string(content))
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Len(t, entries, 1, "no draft is left")
	info, err := entries[0].Info()
	require.NoError(t, err)
	require.Equal(t, fs.FileMode(0o644), info.Mode())
}

func TestAnErrorNamesTheFileAndNotTheDraft(t *testing.T) {
	dir := t.TempDir()
	missing := filepath.Join(dir, "missing", "file")
	require.EqualError(t, WriteFile(missing, nil, 0o600), "write "+missing+": no such file or directory")
	require.EqualError(t, WriteFile(dir, nil, 0o600), "write "+dir+": it is not a regular file")
}
