package pgtest

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

// Pooler starts PgBouncer in a pool mode, with two sessions to share, and returns the URL of a database through it.
func Pooler(t testing.TB, database, mode string) string {
	t.Helper()
	program := testenv.Tool(t, "pgbouncer")
	at, err := url.Parse(database)
	require.NoError(t, err)
	as, err := unprivileged()
	require.NoError(t, err)
	dir, err := os.MkdirTemp("", "gridshare-pgbouncer-")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	require.NoError(t, as.give(dir))
	port, err := FreePort()
	require.NoError(t, err)

	password, _ := at.User.Password()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "users"), fmt.Appendf(nil, "%q %q\n", superuser, password), 0o644))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "config"), fmt.Appendf(nil, `[databases]
* = host=127.0.0.1 port=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = %s
default_pool_size = 2
server_round_robin = 1
`, at.Port(), port, mode), 0o644))

	// The shell ends PgBouncer when its standard input closes, as it does however the test binary ends.
	keeper := (&Cluster{dir: dir, as: as}).command("/bin/sh", "-c", `"$0" -q config & read -r line; kill -9 $!`, program)
	lifeline, err := keeper.StdinPipe()
	require.NoError(t, err)
	require.NoError(t, keeper.Start())
	t.Cleanup(func() { require.NoError(t, errors.Join(lifeline.Close(), keeper.Wait())) })

	at.Host = fmt.Sprint("127.0.0.1:", port)
	require.Eventually(t, func() bool {
		conn, err := net.Dial("tcp", at.Host)
		return err == nil && conn.Close() == nil
	}, time.Minute, 10*time.Millisecond)
	return at.String()
}
