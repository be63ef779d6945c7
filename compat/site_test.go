//go:build compat

package compat

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	timeout = time.Minute
	content = "Alice's data" // of run1.dat, in each directory of the storage
)

// A grid has three users, a real XRootD that admits only Alice, and a real MyProxy that holds her credential.
type grid struct {
	*gridrig.Rig
	alice, bob, carol *gridrig.User
	host              toypki.Files
	storage           *gridrig.XRootD
	myProxy           *gridrig.MyProxy
}

func newGrid(t *testing.T) *grid {
	rig := gridrig.New(t)
	g := &grid{Rig: rig, alice: rig.User(t, "Alice"), bob: rig.User(t, "Bob"), carol: rig.User(t, "Carol")}
	var err error
	g.host, err = rig.CA.WriteHost(t.TempDir(), rig.CA.Host())
	require.NoError(t, err)
	g.storage, g.myProxy = rig.XRootD(t, g.alice), rig.MyProxy(t)
	for _, dir := range []string{"lent", "jobs", "read", "write"} {
		g.storage.Put(t, dir+"/run1.dat", content)
	}
	g.myProxy.Store(t, g.alice, "alice", "-x", "-Z", "*")
	return g
}

func (g *grid) users() map[string]*gridrig.User {
	return map[string]*gridrig.User{"alice": g.alice, "bob": g.bob, "carol": g.carol}
}

// A site is one installation, whose addresses and data stay the same whichever version serves them.
type site struct {
	*grid
	t                     *testing.T
	dir                   string
	url, console, metrics string
	server, commands      version           // which version serves, and whose command line the users run
	variables             map[string]string // for $NAME in a command
	stop                  func()
}

// newSite writes a configuration with the given top-level settings. Alice is the administrator.
func (g *grid) newSite(t *testing.T, settings ...string) *site {
	listen, console, metrics := freeAddress(t), freeAddress(t), freeAddress(t)
	s := &site{grid: g, t: t, dir: t.TempDir(), stop: func() {}}
	s.url, s.console, s.metrics = "https://"+listen, "https://"+console, "http://"+metrics
	s.variables = map[string]string{
		"ALICE": g.alice.DN.String(), "BOB": g.bob.DN.String(), "CAROL": g.carol.DN.String(),
		"STORAGE": g.storage.URL, "MYPROXY": g.myProxy.Address, "DIR": s.dir, "CONFIG": s.path("gridshare.toml"),
	}
	if len(settings) == 0 {
		settings = []string{`data = "data"`}
	}
	for key, value := range map[string]string{
		"listen": listen, "public_url": s.url, "console": console, "metrics": metrics,
		"cert": g.host.Cert, "key": g.host.Key, "cert_dir": g.CA.Dir, "voms_dir": g.VOMSDir,
	} {
		settings = append(settings, fmt.Sprintf("%s = %q", key, value))
	}
	s.configure(settings...)
	s.configure(fmt.Sprintf("allow_host = [%q, %q]", g.storage.Address, g.myProxy.Address),
		fmt.Sprintf("meta_policy.administrators = [%q]", g.alice.DN))
	t.Cleanup(func() {
		if s.stop(); t.Failed() {
			log, _ := os.ReadFile(s.path("log")) // it only adds to the failure
			t.Logf("the end of the server's log:\n%s", log[max(0, len(log)-2000):])
		}
	})
	return s
}

// freeAddress never repeats itself, since a site's ports are free between its servers too.
func freeAddress(t *testing.T) string {
	for {
		port, err := pgtest.FreePort()
		require.NoError(t, err)
		if _, taken := ports.LoadOrStore(port, true); !taken {
			return fmt.Sprint("127.0.0.1:", port)
		}
	}
}

var ports sync.Map

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) appendTo(name string) *os.File {
	file, err := os.OpenFile(s.path(name), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	require.NoError(s.t, err)
	return file
}

// configure adds lines of TOML, for the next server that starts.
func (s *site) configure(lines ...string) {
	file := s.appendTo("gridshare.toml")
	defer file.Close()
	_, err := fmt.Fprintln(file, strings.Join(lines, "\n"))
	require.NoError(s.t, err)
}

// serve stops the server that is running, if any, and starts the given version.
func (s *site) serve(v version, flags ...string) {
	s.t.Helper()
	s.stop()
	log := s.appendTo("log")
	defer log.Close()
	server := exec.Command(v.program, append([]string{"serve", "--config", s.variables["CONFIG"]}, flags...)...)
	server.Stderr = log
	require.NoError(s.t, server.Start())
	exited := make(chan error, 1)
	go func() { exited <- server.Wait() }()
	s.server, s.stop = v, sync.OnceFunc(func() {
		_ = server.Process.Signal(syscall.SIGTERM) // if it has ended already, the next line says how
		assert.NoError(s.t, <-exited, "the server of %s", v.name)
	})
	s.await("the server is ready", func() bool {
		require.Empty(s.t, exited, "the server of %s has stopped", v.name)
		response, err := (&http.Client{Timeout: timeout}).Get(s.metrics + "/readyz")
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
	})
}

// await polls for what another process does in its own time.
func (s *site) await(what string, done func() bool) {
	s.t.Helper()
	for deadline := time.Now().Add(timeout); !done(); time.Sleep(25 * time.Millisecond) {
		require.True(s.t, time.Now().Before(deadline), "waited in vain until %s", what)
	}
}

// command turns a line such as "alice member add optics $BOB" into a command that prints JSON. The first word is
// a user, or "root" for whoever runs the server, who always has the server's own program.
func (s *site) command(line string) *exec.Cmd {
	words := strings.Fields(line)
	for i := range words {
		words[i] = os.Expand(words[i], func(name string) string { return s.variables[name] })
	}
	args := append([]string{"--json"}, words[1:]...)
	if words[0] == "root" {
		return exec.CommandContext(s.t.Context(), s.server.program, append(args, "--config", s.variables["CONFIG"])...)
	}
	cmd := exec.CommandContext(s.t.Context(), s.commands.program, args...)
	cmd.Env = append(s.users()[words[0]].Env(), "GRIDSHARE_SERVER="+s.url)
	return cmd
}

// try runs a command, and returns its output and exit status.
func (s *site) try(line string) (stdout, stderr string, status int) {
	var out, messages bytes.Buffer
	cmd := s.command(line)
	cmd.Stdout, cmd.Stderr = &out, &messages
	require.NoError(s.t, cmd.Start())
	defer time.AfterFunc(timeout, func() { _ = cmd.Process.Kill() }).Stop()
	_ = cmd.Wait() // the status says it
	return out.String(), messages.String(), cmd.ProcessState.ExitCode()
}

// must runs commands that have to succeed, and returns the output of the last.
func (s *site) must(lines ...string) (output string) {
	s.t.Helper()
	for _, line := range lines {
		stdout, stderr, status := s.try(line)
		require.Zero(s.t, status, "%s\n%s%s", line, stdout, stderr)
		output = stdout
	}
	return output
}

// curl presents the proxy in a file, and fails on a status of 400 or more. It keeps the site's cookies.
func (s *site) curl(proxy string, args ...string) (string, error) {
	jar := s.path("cookies")
	return s.bob.Run(s.t, "curl", append([]string{"-sSf", "--cacert", s.CA.CertFile(), "--cert", proxy, "-b", jar, "-c", jar}, args...)...)
}

// client is today's SDK, for what no command does.
func (s *site) client(user *gridrig.User) *client.Client {
	trust, err := gsi.LoadTrust(s.CA.Dir, gsi.TrustOptions{})
	require.NoError(s.t, err)
	c, err := client.New(client.Config{Server: s.url, Credential: user.Proxy(s.t), Trust: trust})
	require.NoError(s.t, err)
	s.t.Cleanup(c.Close)
	return c
}
