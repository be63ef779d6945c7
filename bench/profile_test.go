//go:build bench

package bench_test

import (
	"flag"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var profiles = flag.String("profiles", "", "write CPU profiles of the server to this `directory`, given as an absolute path")

// profile runs a load once more while the server records, if profiles are wanted. No figure comes from that run.
func (s *server) profile(b *testing.B, name string, load func()) {
	if *profiles == "" {
		return
	}
	require.NoError(b, os.MkdirAll(*profiles, 0o755))
	require.NoError(b, syscall.Kill(int(s.process), syscall.SIGUSR1))
	load()
	require.NoError(b, syscall.Kill(int(s.process), syscall.SIGUSR2))
	require.Eventually(b, func() bool {
		return os.Rename(recording(), filepath.Join(*profiles, name+".pprof")) == nil
	}, time.Minute, 10*time.Millisecond)
}

func recording() string { return filepath.Join(*profiles, "recording") }
