//go:build interop

package interop_test

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/cli"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
)

// Under the name gridshare, the test binary is that program.
func init() {
	if filepath.Base(os.Args[0]) == "gridshare" {
		os.Exit(cli.Main())
	}
}

// installation is the gridshare program, run as processes: one server, and a command for each thing that users do.
type installation struct {
	t        *testing.T
	program  string
	hostCert string
	flags    []string
	url      string
	stop     func() // by SIGTERM
	kill     func() // by SIGKILL
}

func install(t *testing.T, rig *gridrig.Rig, flags ...string) *installation {
	t.Helper()
	dir := t.TempDir()
	self, err := os.Executable()
	require.NoError(t, err)
	host, err := rig.CA.WriteHost(dir, rig.CA.Host())
	require.NoError(t, err)
	in := &installation{t: t, hostCert: host.Cert, program: filepath.Join(dir, "gridshare"), flags: append([]string{
		"--data", filepath.Join(dir, "data"), "--cert", host.Cert, "--key", host.Key, "--cert-dir", rig.CA.Dir, "--voms-dir", rig.VOMSDir,
	}, flags...)}
	require.NoError(t, os.Symlink(self, in.program))
	in.serve("127.0.0.1:0")
	return in
}

var servingAt = regexp.MustCompile(`msg=serving url=\S+ listen=(\S+)`)

func (in *installation) serve(listen string) {
	t := in.t
	t.Helper()
	server := exec.Command(in.program, append([]string{"serve", "--listen", listen}, in.flags...)...)
	stderr, err := server.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, server.Start())

	var log strings.Builder
	ready, ended := make(chan string, 1), make(chan struct{})
	go func() {
		defer close(ended)
		for lines := bufio.NewScanner(stderr); lines.Scan(); log.WriteString(lines.Text() + "\n") {
			if match := servingAt.FindStringSubmatch(lines.Text()); match != nil {
				ready <- "https://" + match[1]
			}
		}
	}()
	var once sync.Once
	end := func(signal syscall.Signal) {
		once.Do(func() {
			if err := server.Process.Signal(signal); err != nil {
				t.Error(err)
			}
			<-ended
			if err := server.Wait(); signal == syscall.SIGTERM {
				assert.NoError(t, err, "it stops cleanly")
			}
			if t.Failed() {
				t.Logf("the end of the server's log:\n%s", log.String()[max(0, log.Len()-8000):])
			}
		})
	}
	in.stop, in.kill = func() { end(syscall.SIGTERM) }, func() { end(syscall.SIGKILL) }
	t.Cleanup(in.stop)
	select {
	case in.url = <-ready:
	case <-ended:
		t.Fatal("the server did not start")
	}
}

func (in *installation) restart() {
	in.t.Helper()
	in.stop()
	in.serve(strings.TrimPrefix(in.url, "https://"))
}

// try runs a command as the user, and returns its standard output. An error includes its standard error.
func (in *installation) try(user *gridrig.User, args ...string) (string, error) {
	return user.Run(in.t, in.program, append([]string{"--server", in.url}, args...)...)
}

func (in *installation) must(user *gridrig.User, args ...string) string {
	in.t.Helper()
	output, err := in.try(user, args...)
	require.NoError(in.t, err)
	return output
}

func (in *installation) refuses(says string, user *gridrig.User, args ...string) {
	in.t.Helper()
	_, err := in.try(user, args...)
	require.ErrorContains(in.t, err, says)
}
