package gridrig

import (
	"context"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

// A Server is one real server. The rig opens its port and hands it the socket, as inetd or systemd would,
// so no other process can take the port in between.
type Server struct {
	Address string // localhost:PORT
	Port    int

	program  string
	dir      string // its own: configuration, credentials and log
	account  account
	host     toypki.Files
	listener *net.TCPListener
	log      *os.File

	ctx     context.Context // ends when the processes are to be killed
	running sync.WaitGroup
}

// An account is the system user that servers run as, and that grid users are mapped to.
type account struct {
	name     string
	uid, gid int
}

func serverAccount(t testing.TB) account {
	t.Helper()
	who, err := user.Current()
	if os.Geteuid() == 0 {
		who, err = user.Lookup("nobody")
	}
	require.NoError(t, err)
	uid, err := strconv.Atoi(who.Uid)
	require.NoError(t, err)
	gid, err := strconv.Atoi(who.Gid)
	require.NoError(t, err)
	return account{who.Username, uid, gid}
}

// own gives the account a directory and all beneath it.
func (a account) own(t testing.TB, dir string) {
	t.Helper()
	if os.Geteuid() != 0 {
		return
	}
	require.NoError(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		return os.Lchown(path, a.uid, a.gid)
	}))
}

// newServer prepares a port, a host certificate and a grid-mapfile that admits the users.
func (r *Rig) newServer(t testing.TB, program string, users []*User) *Server {
	t.Helper()
	if !canRunServers {
		testenv.Missing(t, "grid servers run only on Linux")
	}
	s := &Server{program: testenv.Tool(t, program), dir: r.newDir(t, "server"), account: serverAccount(t)}
	var err error
	s.host, err = r.CA.WriteHost(s.dir, r.CA.Host())
	require.NoError(t, err)
	var mappings []string
	for _, u := range users {
		mappings = append(mappings, fmt.Sprintf(`"%s" %s`, u.DN, s.account.name))
	}
	writeLines(t, s.gridMap(), mappings...)

	s.log, err = os.OpenFile(filepath.Join(s.dir, "log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	require.NoError(t, err)
	s.listener, err = net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	s.Port = s.listener.Addr().(*net.TCPAddr).Port
	s.Address = net.JoinHostPort("localhost", strconv.Itoa(s.Port))

	ctx, kill := context.WithCancel(context.Background())
	s.ctx = ctx
	t.Cleanup(func() {
		s.listener.Close()
		kill()
		s.running.Wait()
		if t.Failed() {
			t.Logf("log of %s on %s:\n%s", program, s.Address, s.Log(t))
		}
		s.log.Close()
	})
	return s
}

func (s *Server) gridMap() string { return filepath.Join(s.dir, "grid-mapfile") }

// Log returns what the server has logged so far.
func (s *Server) Log(t testing.TB) string {
	t.Helper()
	text, err := os.ReadFile(s.log.Name())
	require.NoError(t, err)
	return string(text)
}

func (s *Server) command(program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(s.ctx, program, args...)
	cmd.Env = append(s.host.Env(), "GRIDMAP="+s.gridMap(), "HOME="+s.dir, "PATH="+os.Getenv("PATH"))
	cmd.Dir, cmd.Stdout, cmd.Stderr = s.dir, s.log, s.log
	confine(cmd, s.account)
	return cmd
}

// serveEach starts the program once for each connection, which becomes its standard input and output.
func (s *Server) serveEach(t testing.TB, args ...string) {
	t.Helper()
	s.account.own(t, s.dir)
	s.running.Go(func() {
		for {
			conn, err := s.listener.AcceptTCP()
			if err != nil {
				return
			}
			assert.NoError(t, s.serve(conn, args), "start %s", s.program)
		}
	})
}

func (s *Server) serve(conn *net.TCPConn, args []string) error {
	defer conn.Close()
	socket, err := conn.File()
	if err != nil {
		return err
	}
	defer socket.Close()
	cmd := s.command(s.program, args...)
	cmd.Stdin, cmd.Stdout = socket, socket
	if _, err := s.start(cmd); err != nil && s.ctx.Err() == nil {
		return err
	}
	return nil
}

// start runs cmd until it exits, which closes the channel, or until the test ends.
func (s *Server) start(cmd *exec.Cmd) (<-chan struct{}, error) {
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	exited := make(chan struct{})
	s.running.Go(func() {
		defer close(exited)
		if err := cmd.Wait(); err != nil && s.ctx.Err() == nil {
			fmt.Fprintf(s.log, "process %d: %v\n", cmd.Process.Pid, err)
		}
	})
	return exited, nil
}

// writeLines writes a file and returns its path.
func writeLines(t testing.TB, path string, lines ...string) string {
	t.Helper()
	require.NoError(t, os.WriteFile(path, []byte(strings.Join(lines, "\n")+"\n"), 0o644))
	return path
}
