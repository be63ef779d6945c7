package cli_test

import (
	"crypto/tls"
	"encoding/json"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/webdav"

	"github.com/gridshare/gridshare/internal/cli"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
)

// A storageScene is WebDAV storage that Alice shares through the gateway, in a group that Bob has joined.
type storageScene struct {
	t              *testing.T
	bed            *testbed.Bed
	alice, bob     *testbed.User
	asAlice, asBob []string
	url, dir       string                 // of the share
	onRequest      atomic.Pointer[func()] // runs once, when the storage is next asked
}

var modified = time.Date(2020, 1, 15, 12, 0, 0, 0, time.UTC)

func newStorageScene(t *testing.T, shareFlags ...string) *storageScene {
	t.Helper()
	t.Parallel()
	bed, root := testbed.New(t), t.TempDir()
	s := &storageScene{t: t, bed: bed, dir: root + "/optics"}
	files := &webdav.Handler{FileSystem: webdav.Dir(root), LockSystem: webdav.NewMemLS()}
	storage := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if hook := s.onRequest.Swap(nil); hook != nil {
			(*hook)()
		}
		files.ServeHTTP(w, r)
	}))
	storage.TLS = &tls.Config{Certificates: []tls.Certificate{bed.Host.TLSCertificate()}}
	storage.StartTLS()
	t.Cleanup(storage.Close)
	host, err := egress.ParseHostPort(storage.Listener.Addr().String())
	require.NoError(t, err)
	bed.Config.AllowHost = egress.Only(host)
	bed.Restart()

	s.alice, s.bob, s.url = bed.User("Alice"), bed.User("Bob"), storage.URL+"/optics"
	s.asAlice, s.asBob = s.alice.Env(), append(s.bob.Env(), "HOME="+t.TempDir())
	writeFiles(t, s.dir, "data/a", "data/sub/b")
	s.bob.Join(s.alice.Create("optics", openGroup))
	s.must(s.asAlice, append([]string{"share", "optics", s.url, "--gateway"}, shareFlags...)...)
	return s
}

func (s *storageScene) must(as []string, args ...string) string {
	s.t.Helper()
	got := runAs(s.t, as, args...)
	require.Zero(s.t, got.status, "%v: %s", args, got.stderr)
	return got.stdout
}

// writeFiles makes files that hold their own last name.
func writeFiles(t *testing.T, dir string, names ...string) {
	for _, name := range names {
		path := filepath.Join(dir, name)
		require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
		require.NoError(t, os.WriteFile(path, []byte(filepath.Base(name)), 0o644))
		require.NoError(t, os.Chtimes(path, modified, modified))
	}
}

func filesIn(t *testing.T, dir string) string {
	var names []string
	require.NoError(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			names = append(names, name)
		}
		return err
	}))
	return strings.Join(names, " ")
}

func TestCpPlacesCopiesAlikeInBothDirections(t *testing.T) {
	s := newStorageScene(t, "--writable")
	local := t.TempDir()
	writeFiles(t, local, "data/a", "data/sub/b")
	// The target's directory holds the file old and the directory dir, with dir/old.
	for _, test := range []struct{ args, made, refusal string }{
		{args: "FROM/data/a TO/new", made: "new"},
		{args: "FROM/data/a TO/old"},
		{args: "FROM/data/a TO/dir", made: "dir/a"},
		{args: "FROM/data/a TO/new/", made: "new/a"},
		{args: "FROM/data/a FROM/data/sub/b TO/dir", made: "dir/a dir/b"},
		{args: "-r FROM/data TO/new", made: "new/a new/sub/b"},
		{args: "-r FROM/data TO/new/", made: "new/data/a new/data/sub/b"},
		{args: "-r FROM/data TO/dir", made: "dir/data/a dir/data/sub/b"},
		{args: "-r FROM/data/ TO/dir", made: "dir/a dir/sub/b"},
		{args: "-r FROM/data/. TO/new", made: "new/a new/sub/b"},
		{args: "FROM/data TO/dir", refusal: "add -r"},
		{args: "FROM/none TO/dir", refusal: "none: no such file or directory"},
		{args: "-r FROM/data TO/old", refusal: "old is not a directory"},
		{args: "FROM/data/a TO/no/new", refusal: "the directory above it does not exist"},
		{args: "FROM/data/a FROM/data/sub/b TO/new", refusal: "end it with a slash"},
		{args: "FROM/none FROM/data/a TO/dir", made: "dir/a", refusal: "none: no such file"},
		{args: "FROM/data/a FROM/data/a TO/dir", made: "dir/a", refusal: "another source of the same name"},
	} {
		there, err := os.MkdirTemp(s.dir, "")
		require.NoError(t, err)
		here := t.TempDir()
		for dir, operands := range map[string]*strings.Replacer{
			here:  strings.NewReplacer("FROM", s.url, "TO", here),
			there: strings.NewReplacer("FROM", local, "TO", s.url+"/"+filepath.Base(there)),
		} {
			writeFiles(t, dir, "old", "dir/old")
			args := strings.Fields("cp " + operands.Replace(test.args))
			got := runAs(t, s.asBob, args...)
			if test.refusal != "" {
				assert.Equal(t, 1, got.status, args)
				assert.Contains(t, got.stderr, test.refusal, args)
			} else {
				assert.Zero(t, got.status, "%v: %s", args, got.stderr)
				assert.Regexp(t, `^Copied 0 files; skipped \d already complete\.\n$`, s.must(s.asBob, args...), "a second %v", args)
			}
			assert.ElementsMatch(t, strings.Fields("old dir/old "+test.made), strings.Fields(filesIn(t, dir)), args)
		}
	}
}

func TestCpGoesOnWithAProxyThatWasRenewedMeanwhile(t *testing.T) {
	s := newStorageScene(t)
	for _, renew := range []bool{true, false} {
		var said strings.Builder
		dir, ends := t.TempDir(), s.bed.Clock.Now().Add(10*time.Minute)
		env := cli.Env{
			Args: []string{"cp", "-r", s.url + "/data/", dir}, Environ: s.bob.Env(toypki.Valid(ends.Add(-time.Hour), ends)),
			Now: s.bed.Clock.Now, Stdout: io.Discard, Stderr: &said,
		}
		s.onRequest.Store(new(func() {
			if renew {
				assert.NoError(t, s.bob.Credential.WriteFile(env.Getenv("X509_USER_PROXY"))) //nolint:testifylint // on the storage's goroutine
			}
			s.bed.Clock.Advance(11 * time.Minute)
		}))
		if status := cli.Run(t.Context(), env); renew {
			assert.Zero(t, status, said.String())
			assert.Equal(t, "a sub/b", filesIn(t, dir))
		} else {
			assert.Equal(t, 1, status)
			assert.Contains(t, said.String(), "expired")
		}
	}
}

func TestCpCountsWhatIsMissingAndPrintsNoControlCharacter(t *testing.T) {
	s := newStorageScene(t, "--writable")
	local := t.TempDir()
	writeFiles(t, local, "fine")
	require.NoError(t, os.Symlink("fine", local+"/\x1b[2J\nlink"))

	got := runAs(t, s.asBob, "cp", "-r", local, s.url+"/up")
	assert.Equal(t, 1, got.status)
	assert.Regexp(t, `^Copied 1 file \(4 B, .*\); 1 failed\.\n$`, got.stdout)
	assert.Contains(t, got.stderr, `/\x1b[2J\nlink: it is a symbolic link`)

	got = runAs(t, s.asBob, "cp", "-r", "--json", local, s.url+"/up")
	assert.JSONEq(t, `{"copied": 0, "verified": 0, "skipped": 1, "failed": 1, "bytes": 0, "complete": false}`, got.stdout)
}

func TestLsPrintsNamesThatCpTakes(t *testing.T) {
	s := newStorageScene(t)
	names := []string{"100% #1.dat", "a%20b", "right\u202eleft"}
	writeFiles(t, s.dir+"/odd", names...)

	assert.Equal(t, "a\nsub/\n", s.must(s.asBob, "ls", s.url+"/data"))
	assert.Equal(t, "SIZE  MODIFIED              NAME\n   1  2020-01-15 12:00 UTC  a\n",
		s.must(s.asBob, "ls", "-l", strings.Replace(s.url, "https", "davs", 1)+"/data/a"))
	printed := s.must(s.asBob, "ls", s.url+"/odd/")
	assert.Equal(t, "100% #1.dat\na%2520b\nright%E2%80%AEleft\n", printed)

	var listed []struct {
		Name, URL string
		Size      int
		Modified  time.Time
	}
	require.NoError(t, json.Unmarshal([]byte(s.must(s.asBob, "ls", "--json", s.url+"/odd")), &listed))
	require.Len(t, listed, len(names))
	for i, name := range names {
		assert.Equal(t, []any{name, len(name), modified}, []any{listed[i].Name, listed[i].Size, listed[i].Modified})
		for _, url := range []string{listed[i].URL, s.url + "/odd/" + strings.Split(printed, "\n")[i]} {
			dir := t.TempDir()
			s.must(s.asBob, "cp", url, dir)
			assert.Equal(t, name, filesIn(t, dir))
		}
	}
}

func TestLsAndCpSayWhatToDoWhenRefused(t *testing.T) {
	s := newStorageScene(t)
	s.must(s.asAlice, "share", "optics", data)
	file := writeTemp(t, []byte("new"))
	for _, test := range []struct {
		args   []string
		status int
		says   string
	}{
		{[]string{"ls", data}, 1, "gridshare borrow " + data + " -- COMMAND"},
		{[]string{"cp", data + "/run1.dat", file}, 1, "gridshare borrow " + data + "/run1.dat -- COMMAND"},
		{[]string{"cp", file, s.url}, 1, "is shared read-only; ask " + s.alice.DN.String()},
		{[]string{"ls", s.url + "-private"}, 1, "ask someone with access to share it"},
		{[]string{"ls", s.url + "/../private"}, 2, `".." cannot be the name of a file`},
		{[]string{"ls", s.url + "/data?authz=secret"}, 2, "the URL has a query"},
		{[]string{"cp", s.url + "/data/a", s.url + "/b"}, 2, "from one URL to another"},
		{[]string{"cp", file, file}, 2, "must be a URL"},
		{[]string{"cp", s.url + "/data/a", "-"}, 2, "gridshare url"},
		{[]string{"cp", s.url + "/data/a"}, 2, "missing TARGET"},
	} {
		got := runAs(t, s.asBob, test.args...)
		assert.Equal(t, test.status, got.status, test.args)
		assert.Contains(t, got.stderr, test.says)
	}

	// An upload finds the group in which it is allowed.
	s.bob.Join(s.alice.Create("writers", openGroup))
	s.must(s.asAlice, "share", "writers", s.url, "--gateway", "--writable")
	assert.Contains(t, runAs(t, s.asBob, "cp", "--group", "optics", file, s.url).stderr, "read-only")
	s.must(s.asBob, "cp", file, s.url)
	assert.FileExists(t, s.dir+"/file")
}

func TestANameThatTheGatewayCannotServeFailsLsAndCp(t *testing.T) {
	s := newStorageScene(t)
	writeFiles(t, s.dir+"/odd", "fine", "x&mgm.path=y")

	got := runAs(t, s.asBob, "ls", s.url+"/odd")
	assert.Equal(t, []any{1, "fine\n"}, []any{got.status, got.stdout})
	assert.Contains(t, got.stderr, "gridshare: x&mgm.path=y: ")

	got = runAs(t, s.asBob, "cp", "-r", s.url+"/odd", t.TempDir())
	assert.Equal(t, 1, got.status)
	assert.Regexp(t, `^Copied 1 file .*; 1 failed`, got.stdout)
}
