//go:build interop

package interop_test

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

// A watched installation shows its server's log and memory, and gives the server an environment. It cannot restart.
type watched struct {
	*installation
	pid int

	mu    sync.Mutex
	lines []string
}

func installWatched(t *testing.T, rig *gridrig.Rig, env []string, flags ...string) *watched {
	t.Helper()
	dir := t.TempDir()
	self, err := os.Executable()
	require.NoError(t, err)
	host, err := rig.CA.WriteHost(dir, rig.CA.Host(toypki.WithKey(toypki.Key())))
	require.NoError(t, err)
	w := &watched{installation: &installation{t: t, program: filepath.Join(dir, "gridshare")}}
	require.NoError(t, os.Symlink(self, w.program))

	server := exec.Command(w.program, append([]string{"serve", "--listen", "127.0.0.1:0", "--data", filepath.Join(dir, "data"),
		"--cert", host.Cert, "--key", host.Key, "--cert-dir", rig.CA.Dir, "--voms-dir", rig.VOMSDir}, flags...)...)
	server.Env = append([]string{"HOME=" + dir}, env...)
	stderr, err := server.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, server.Start())
	w.pid = server.Process.Pid

	ready, ended := make(chan string, 1), make(chan struct{})
	go func() {
		defer close(ended)
		for lines := bufio.NewScanner(stderr); lines.Scan(); {
			w.mu.Lock()
			w.lines = append(w.lines, lines.Text())
			w.mu.Unlock()
			if match := servingURL.FindStringSubmatch(lines.Text()); match != nil {
				ready <- match[1]
			}
		}
	}()
	w.stop = sync.OnceFunc(func() {
		assert.NoError(t, server.Process.Signal(syscall.SIGTERM))
		<-ended
		assert.NoError(t, server.Wait(), "it stops cleanly")
		if t.Failed() {
			t.Logf("the end of the server's log:\n%s", strings.Join(w.lines[max(0, len(w.lines)-30):], "\n"))
		}
	})
	t.Cleanup(w.stop)
	select {
	case w.url = <-ready:
	case <-ended:
		t.Fatal("the server did not start")
	}
	return w
}

func (w *watched) log() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Join(w.lines, "\n")
}

var (
	servingURL   = regexp.MustCompile(`msg=serving url=(\S+)`)
	peakResident = regexp.MustCompile(`VmHWM:\s+(\d+) kB`)
)

// peakMB returns the most memory that the server has ever had resident.
func (w *watched) peakMB(t *testing.T) int {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", w.pid))
	if err != nil {
		testenv.Missing(t, "there is no /proc")
	}
	kib, err := strconv.Atoi(string(peakResident.FindSubmatch(status)[1]))
	require.NoError(t, err)
	return kib << 10 / 1e6
}

// processorTime returns what the server has used so far. Unlike the clock's time, it hardly depends on what else runs.
func (w *watched) processorTime(t *testing.T) (used time.Duration) {
	t.Helper()
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", w.pid))
	require.NoError(t, err)
	for _, field := range strings.Fields(string(stat))[13:15] { // utime and stime
		ticks, err := strconv.Atoi(field)
		require.NoError(t, err)
		used += time.Duration(ticks) * 10 * time.Millisecond
	}
	return used
}
