package cli_test

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCpShowsBarsAndFailuresOnATerminal(t *testing.T) {
	s := newStorageScene(t)
	dir := t.TempDir()
	require.NoError(t, os.Mkdir(dir+"/a", 0o755))

	seat := sitDown(t, s.asBob, "cp", "-r", s.url+"/data/", dir)
	seat.await("; 1 failed.")
	assert.Contains(t, seat.screen, "/a: it is a file on the storage, and a directory here")
	require.EqualError(t, seat.program.Wait(), "exit status 1")

	seat = sitDown(t, s.asBob, "cp", "-r", s.url+"/data/", t.TempDir())
	seat.await("Copied 2 files")
	assert.Regexp(t, `2 of 2 files +\[=+>?\] +2 B/2 B`, seat.screen)
	assert.NoError(t, seat.program.Wait())
}
