package store

import (
	"crypto/tls"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/gridshare/gridshare/internal/testkit/pgtest"
)

func writtenFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func reach(t *testing.T, at string) error {
	p, err := URL(at).connect()
	if err != nil {
		return err
	}
	defer p.close()
	return p.view(t.Context(), interactive, func(conn) error { return nil })
}

func TestLibpqsParametersWork(t *testing.T) {
	t.Parallel()
	at := string(newURL(t))
	parsed, err := url.Parse(at)
	require.NoError(t, err)
	password, _ := parsed.User.Password()
	user, port, name := parsed.User.String(), parsed.Port(), parsed.Path[1:]
	services := writtenFile(t, "services", fmt.Sprintf("[vo]\nhostaddr=127.0.0.1\nport=%s\ndbname=%s\nuser=gridshare\npassword=%s\nkeepalives=0\n",
		port, name, password))
	for _, works := range []string{
		at + "&keepalives=1&keepalives_idle=30&keepalives_interval=5&keepalives_count=3&tcp_user_timeout=1000&",
		at + "&gssencmode=prefer&sslcompression=0&ssl_min_protocol_version=TLSv1.2&load_balance_hosts=random&replication=off",
		at + "&client_encoding=auto&fallback_application_name=x&options=-c%20work_mem%3D8MB&connect_timeout=&sslcrl=",
		"postgres://" + user + "@db.invalid:" + port + "/" + name + "?hostaddr=127.0.0.1",
		"postgres://" + user + "@" + url.PathEscape(t.TempDir()) + ",127.0.0.1:" + port + "/" + name,
		"postgres://?service=vo&servicefile=" + services,
	} {
		require.NoError(t, reach(t, works), works)
	}
	err = reach(t, at+"&keepalive=1")
	require.ErrorIs(t, err, ErrBadParameter)
	require.ErrorContains(t, err, `"keepalive"`)

	readOnly := at + "&default_transaction_read_only=on&target_session_attrs="
	require.NoError(t, reach(t, readOnly+"primary"))
	require.ErrorContains(t, reach(t, readOnly+"read-write"), "read only")
}

func TestAParameterThatCannotBeHonouredIsNamed(t *testing.T) {
	for _, parameter := range []string{
		"target_session_attrs=standby", "target_session_attrs=prefer-standby", "gssencmode=require", "sslcrl=/crl", "sslcrldir=/crls",
		"requirepeer=postgres", "replication=database", "hostaddr=db.example", "hostaddr=192.0.2.1,192.0.2.2", "port=1,2", "port=x",
		"keepalives_idle=soon", "ssl_max_protocol_version=TLSv1.1", "sslrootcert=/no/such/file", "service=none", "host=%40abstract",
		"connect_timeout=soon", "channel_binding=maybe",
	} {
		name, _, _ := strings.Cut(parameter, "=")
		at := URL("postgres://ann:SECRET@db.example/vo?sslpassword=SECRET&" + parameter)
		require.ErrorContains(t, at.Check(), name)
		assert.NotContains(t, shown(at), "SECRET")
	}
}

func TestTheURLComesBeforeItsServiceAndTheEnvironment(t *testing.T) {
	t.Setenv("PGSYSCONFDIR", filepath.Dir(writtenFile(t, "pg_service.conf", "[vo]\nhost=db.example\nport=2\ndbname=theirs\n")))
	for name, value := range map[string]string{
		"PGSERVICE": "vo", "PGPORT": "3", "PGUSER": "ann@example", "PGHOSTADDR": "192.0.2.1", "PGSSLMINPROTOCOLVERSION": "TLSv1.3",
		"PGREQUIRESSL": "1",
	} {
		t.Setenv(name, value)
	}
	hosts, err := URL("postgres:///mine?application_name=a@b").hosts()
	require.NoError(t, err)
	h := hosts[0]
	assert.Equal(t, []any{"db.example", "192.0.2.1", uint16(2), "mine", "ann@example", uint16(tls.VersionTLS13)},
		[]any{h.Host, h.address, h.Port, h.Database, h.User, h.TLSConfig.MinVersion})
	assert.Empty(t, h.Fallbacks, "TLS is required")

	t.Setenv("PGGSSENCMODE", "require")
	require.ErrorContains(t, URL("postgres://").Check(), "PGGSSENCMODE")
}

// In a URL, requiressl=1 is another way to write sslmode=require, and the later one counts. PGREQUIRESSL is the last resort.
func TestRequireSSLRanksAsInLibpq(t *testing.T) {
	for _, c := range []struct{ query, sslMode, requireSSL, want string }{
		{"requiressl=1", "", "", "require"},
		{"requiressl=1", "disable", "", "require"},
		{"sslmode=disable&requiressl=1", "", "", "require"},
		{"requiressl=1&sslmode=disable", "", "", "disable"},
		{"requiressl=1&sslmode=verify-full", "", "", "verify-full"},
		{"requiressl=0", "", "1", "prefer"},
		{"", "", "1", "require"},
		{"sslmode=disable", "", "1", "disable"},
		{"", "verify-full", "1", "verify-full"},
	} {
		t.Setenv("PGSSLMODE", c.sslMode)
		t.Setenv("PGREQUIRESSL", c.requireSSL)
		hosts, err := URL("postgres://db.example/vo?" + c.query).hosts()
		require.NoError(t, err)
		mode := "require"
		switch h := hosts[0]; {
		case h.TLSConfig == nil:
			mode = "disable"
		case len(h.Fallbacks) > 0:
			mode = "prefer"
		case !h.TLSConfig.InsecureSkipVerify:
			mode = "verify-full"
		}
		assert.Equal(t, c.want, mode, c)
	}
}

func TestEachConnectionAndEachHostReadsThePasswordFile(t *testing.T) {
	t.Parallel()
	parsed, err := url.Parse(string(newURL(t)))
	require.NoError(t, err)
	password, _ := parsed.User.Password()
	nobody := t.TempDir() // a directory without a socket
	line := func(host, password string) string {
		return host + ":" + parsed.Port() + ":*:gridshare:" + password + "\n"
	}
	file := writtenFile(t, "pgpass", line(nobody, password)+line("127.0.0.1", "stale"))
	p, err := URL("postgres://gridshare@" + parsed.Path + "?host=" + nobody + ",127.0.0.1&port=" + parsed.Port() + "&passfile=" + file).connect()
	require.NoError(t, err)
	defer p.close()
	require.ErrorContains(t, p.pool.PingContext(t.Context()), "password authentication failed")

	require.NoError(t, os.WriteFile(file, []byte(line(nobody, "other")+line("127.0.0.1", password)), 0o600))
	require.NoError(t, p.pool.PingContext(t.Context()))
}

func TestBehindAPoolerItWorksAndLeavesNothingInTheSessions(t *testing.T) {
	t.Parallel()
	database := string(newURL(t))
	at := URL(pgtest.Pooler(t, database, "transaction"))
	db := opened(t, at)
	var updates errgroup.Group
	for range 8 {
		updates.Go(func() error { return db.Update(t.Context(), counting) })
	}
	require.NoError(t, updates.Wait())
	assert.Equal(t, []string{"name=count value=8"}, dumpAt(t, at)["settings"])

	for range 2 { // each holds one of the two sessions
		other, err := pgx.Connect(t.Context(), string(at)+"&default_query_exec_mode=simple_protocol")
		require.NoError(t, err)
		defer other.Close(t.Context())
		_, err = other.Exec(t.Context(), `BEGIN`)
		require.NoError(t, err)
		var left []string
		require.NoError(t, other.QueryRow(t.Context(), `SELECT array(SELECT name FROM pg_prepared_statements UNION ALL
			SELECT name FROM pg_settings WHERE source = 'session' AND name NOT IN ('application_name', 'client_encoding'))`).Scan(&left))
		assert.Empty(t, left)
	}

	_, err := Open(t.Context(), URL(pgtest.Pooler(t, database, "statement")))
	require.ErrorContains(t, err, "statement pooling mode")
}

func TestADirectConnectionKeepsItsStatementsPrepared(t *testing.T) {
	t.Parallel()
	require.NoError(t, opened(t, newURL(t)).View(t.Context(), func(tx *Tx) error {
		count, err := selectOne(tx, value[int], `SELECT count(*) FROM pg_prepared_statements`)
		assert.NotZero(t, count)
		return err
	}))
}
