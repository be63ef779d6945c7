package cli_test

import (
	"bytes"
	"context"
	"encoding/json"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/cli"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// TestMain lets a test, or a command that borrow runs, start the real program as "gridshare".
func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"gridshare": func() { os.Exit(cli.Main()) }})
}

// TestScripts runs each script against a container of its own, configured by the script's server.toml if it has one.
//
//	alice ARGS...       runs gridshare as Alice, whose DN is $ALICE; so do bob and carol
//	status N            checks the exit status of the last of those
//	login NAME LIFETIME gives the user a new proxy, in $NAME_PROXY; at first each has one for two years
//	replace-certificate NAME revokes her certificate, and gives her a new one
//	advance DURATION    moves the clock
//	capture VAR REGEXP  sets VAR to the first group that matches in the last output
//	json PATH VALUE     checks a value, such as members.0.role, in the last output
//
// A variable that the script sets overrides the user's own, and $CLOSED is an address where nothing listens,
// which the container may call.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata/script",
		RequireExplicitExec: true,
		Setup:               setUpScene,
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"alice": actAs("Alice"), "bob": actAs("Bob"), "carol": actAs("Carol"),
			"status": checkStatus, "login": login, "advance": advance, "capture": capture, "json": checkJSON,
			"replace-certificate": replaceCertificate,
		},
	})
}

// A scene is the state of one script.
type scene struct {
	bed     *testbed.Bed
	users   map[string]*testbed.User
	environ map[string][]string
	status  int
	stdout  string
}

type sceneKey struct{}

func sceneOf(ts *testscript.TestScript) *scene { return ts.Value(sceneKey{}).(*scene) }

func setUpScene(env *testscript.Env) error {
	t := env.T().(testing.TB)
	closed := closedPort(t)
	var configErr error
	bed := testbed.New(t, func(config *container.Config) {
		config.AllowHost = egress.Only(closed)
		if _, err := os.Stat(env.WorkDir + "/server.toml"); err == nil {
			configErr = config.ReadFile(env.WorkDir + "/server.toml")
		}
	})
	s := &scene{bed: bed, users: map[string]*testbed.User{}, environ: map[string][]string{}}
	for _, name := range []string{"Alice", "Bob", "Carol"} {
		s.users[name] = bed.User(name)
		s.enrol(name, env.Setenv)
	}
	env.Values[sceneKey{}] = s
	env.Setenv("SERVER", bed.URL)
	env.Setenv("SERVER_ADDRESS", bed.Config.Listen)
	env.Setenv("CA_DIR", bed.CA.Dir)

	env.Setenv("CLOSED", closed.String())
	return configErr
}

// closedPort returns the near end of a connection, since no other test can start to listen there.
func closedPort(t testing.TB) egress.HostPort {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	conn, err := net.Dial("tcp", listener.Addr().String())
	require.NoError(t, err)
	t.Cleanup(func() { _, _ = conn.Close(), listener.Close() })
	address, err := egress.ParseHostPort(conn.LocalAddr().String())
	require.NoError(t, err)
	return address
}

func (s *scene) enrol(name string, setenv func(key, value string), proxy ...toypki.Option) {
	s.environ[name] = s.users[name].Env(proxy...)
	paths, prefix := gsi.DefaultPaths(cli.Env{Environ: s.environ[name]}.Getenv), strings.ToUpper(name)
	setenv(prefix, s.users[name].DN.String())
	setenv(prefix+"_PROXY", paths.Proxy)
	setenv(prefix+"_CERT", paths.Cert)
	setenv(prefix+"_KEY", paths.Key)
}

func actAs(name string) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, fails bool, args []string) {
		s := sceneOf(ts)
		environ := slices.Clone(s.environ[name])
		for _, variable := range []string{"PATH", "TMPDIR", "GOCOVERDIR", "HOME", "X509_USER_PROXY", "X509_USER_CERT", "X509_USER_KEY", "X509_CERT_DIR"} {
			if value := ts.Getenv(variable); value != "" {
				environ = append(environ, variable+"="+value)
			}
		}
		if ts.Getenv("NO_SERVER") != "" {
			environ = append(environ, "GRIDSHARE_SERVER=")
		}
		var stdout, stderr bytes.Buffer
		s.status = cli.Run(context.Background(), cli.Env{
			Args: args, Environ: environ, Stdout: &stdout, Stderr: &stderr, Now: s.bed.Clock.Now, NewKey: toypki.CheapKey,
		})
		s.stdout = stdout.String()
		_, _ = stdout.WriteTo(ts.Stdout())
		_, _ = stderr.WriteTo(ts.Stderr())
		if (s.status != 0) != fails {
			ts.Fatalf("exit status %d", s.status)
		}
	}
}

func checkStatus(ts *testscript.TestScript, _ bool, args []string) {
	if got := strconv.Itoa(sceneOf(ts).status); got != args[0] {
		ts.Fatalf("exit status %s", got)
	}
}

func login(ts *testscript.TestScript, _ bool, args []string) {
	lifetime, err := duration.Parse(args[1])
	ts.Check(err)
	s := sceneOf(ts)
	now := s.bed.Clock.Now()
	s.enrol(args[0], ts.Setenv, toypki.Valid(now.Add(-time.Minute), now.Add(lifetime)))
}

func replaceCertificate(ts *testscript.TestScript, _ bool, args []string) {
	s, name := sceneOf(ts), args[0]
	ts.Check(s.bed.CA.Revoke(s.users[name].Certificate))
	s.users[name] = s.bed.User(name)
	s.enrol(name, ts.Setenv)
}

func advance(ts *testscript.TestScript, _ bool, args []string) {
	d, err := duration.Parse(args[0])
	ts.Check(err)
	sceneOf(ts).bed.Clock.Advance(d)
}

func capture(ts *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile("(?m)" + args[1]).FindStringSubmatch(sceneOf(ts).stdout)
	if match == nil {
		ts.Fatalf("no match for %s", args[1])
	}
	ts.Setenv(args[0], match[1])
}

func checkJSON(ts *testscript.TestScript, _ bool, args []string) {
	var value any
	ts.Check(json.Unmarshal([]byte(sceneOf(ts).stdout), &value))
	for step := range strings.SplitSeq(args[0], ".") {
		switch parent := value.(type) {
		case map[string]any:
			value = parent[step]
		case []any:
			if i, err := strconv.Atoi(step); err == nil && i < len(parent) {
				value = parent[i]
			} else if value = nil; step == "length" {
				value = len(parent)
			}
		}
	}
	got, isText := value.(string)
	if !isText {
		encoded, err := json.Marshal(value)
		ts.Check(err)
		got = string(encoded)
	}
	if got != args[1] {
		ts.Fatalf("%s is %s", args[0], got)
	}
}
