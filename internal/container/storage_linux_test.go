package container_test

import (
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testbed"
)

// A limit on the size of files makes the kernel refuse SQLite's writes. It holds for a whole process, so the test runs in its own.
func TestNoProxyLeavesWhileSQLiteHasNoRoom(t *testing.T) {
	t.Parallel()
	const alone = "GRIDSHARE_TEST_ALONE"
	if os.Getenv(alone) == "" {
		again := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v")
		again.Env = append(os.Environ(), alone+"=1")
		output, err := again.CombinedOutput()
		require.NoError(t, err, "%s", output)
		require.Contains(t, string(output), "--- PASS: "+t.Name())
		return
	}
	bed := testbed.New(t, testbed.OnSQLite)
	var usual syscall.Rlimit
	require.NoError(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
	throughOutage(t, bed, func() {
		log, err := os.Stat(bed.Storage().Database.String() + "-wal")
		require.NoError(t, err)
		const partOfACommit = 10_000
		require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: uint64(log.Size()) + partOfACommit, Max: usual.Max}))
	}, func() { require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual)) })
	assert.Contains(t, bed.Log(), "disk I/O error")
}
