package gridrig

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

// VOMS is the real daemon of the VO optics, with its database.
type VOMS struct {
	*Server
	Vomses string // the path of a file that names it
	socket string
}

// VOMS starts a daemon that grants attributes for no longer than lifetime. The member is in /optics, and may ask for
// the roles production and admin. The daemon listens on every address, so the test must be Isolated.
func (r *Rig) VOMS(t testing.TB, member *User, lifetime time.Duration) *VOMS {
	t.Helper()
	interfaces, err := net.Interfaces()
	require.NoError(t, err)
	for _, i := range interfaces {
		require.True(t, i.Flags&net.FlagLoopback != 0 || i.Flags&net.FlagUp == 0, "the VOMS daemon would listen on %s", i.Name)
	}
	const plugin, subject = "/usr/lib/voms/libvomsmysql.so", "/DC=org/DC=example/OU=Services/CN=localhost"
	if _, err := os.Stat(plugin); err != nil {
		testenv.Missing(t, "voms-mysql-plugin is not installed")
	}
	v := &VOMS{Server: r.newServer(t, "voms", nil), socket: r.startMariaDB(t)}
	v.SQL(t, "CREATE DATABASE optics; USE optics;\nSOURCE /usr/share/voms/voms-mysql.data\n"+fmt.Sprintf(`
		INSERT INTO version VALUES (2);
		INSERT INTO ca (cid, ca) VALUES (1, '%s');
		INSERT INTO usr (userid, dn, ca) VALUES (1, '%s', 1);
		INSERT INTO groups (gid, dn) VALUES (1, '/optics');
		INSERT INTO roles (rid, role) VALUES (1, 'production'), (2, 'admin');
		INSERT INTO m (userid, gid, rid) VALUES (1, 1, NULL), (1, 1, 1), (1, 1, 2);`, r.CA.Subject, member.DN))

	require.NoError(t, os.MkdirAll(filepath.Join(r.VOMSDir, "optics"), 0o755))
	writeLines(t, filepath.Join(r.VOMSDir, "optics", "localhost.lsc"), subject, r.CA.Subject.String())
	v.Vomses = writeLines(t, filepath.Join(v.dir, "vomses"), fmt.Sprintf(`"optics" "localhost" "%d" "%s" "optics"`, v.Port, subject))
	password := writeLines(t, filepath.Join(v.dir, "password"), "unused")
	require.NoError(t, os.Chmod(password, 0o640))
	host, err := r.CA.WriteHost(v.dir, r.CA.Host(withKeyID(t)...))
	require.NoError(t, err)
	v.account.own(t, v.dir)

	require.NoError(t, v.listener.Close()) // it opens the port itself
	// Only --debug keeps it from detaching.
	cmd := v.command(v.program, "--debug", "--vo", "optics", "--port", strconv.Itoa(v.Port), "--uri", v.Address,
		"--timeout", strconv.Itoa(int(lifetime.Seconds())), "--logfile", v.log.Name(), "--loglevel", "4",
		"--sqlloc", plugin, "--mysql-socket", v.socket, "--dbname", "optics", "--passfile", password,
		"--x509_cert_dir", host.CertDir, "--x509_user_cert", host.Cert, "--x509_user_key", host.Key)
	cmd.Env = append(cmd.Env, "X509_VOMS_DIR="+r.VOMSDir)
	_, err = v.start(cmd)
	require.NoError(t, err)
	require.Eventually(t, func() bool {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", v.Address)
		return err == nil && conn.Close() == nil
	}, 30*time.Second, 20*time.Millisecond, "the daemon does not listen")
	return v
}

// startMariaDB returns the socket of an empty database server, which asks for no password.
func (r *Rig) startMariaDB(t testing.TB) string {
	t.Helper()
	s := r.newServer(t, "mariadbd", nil)
	require.NoError(t, os.Chmod(s.dir, 0o700))
	data, socket := filepath.Join(s.dir, "data"), filepath.Join(s.dir, "socket")
	require.NoError(t, os.Mkdir(data, 0o700))
	s.account.own(t, s.dir)
	exited, err := s.start(s.command(s.program, "--no-defaults", "--datadir="+data, "--socket="+socket, "--skip-networking",
		"--skip-grant-tables", "--innodb-log-file-size=4M", "--innodb-buffer-pool-size=16M", "--innodb-flush-method=nosync"))
	require.NoError(t, err)
	s.awaitLog(t, "ready for connections", exited)
	return socket
}

// SQL runs statements on the daemon's database server.
func (v *VOMS) SQL(t testing.TB, statements string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "mariadb"), "--no-defaults", "--socket="+v.socket)
	cmd.Stdin = strings.NewReader(statements)
	output, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", output)
}
