//go:build interop

package interop_test

import (
	"crypto/rand"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gatewaytest"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// A gatewayScene is an XRootD that admits only Alice, and a group of hers that Bob has joined.
type gatewayScene struct {
	*installation
	rig        *gridrig.Rig
	alice, bob *gridrig.User
	data, door *gridrig.XRootD
	shared     string // on the door
}

func newGatewayScene(t *testing.T, redirecting bool) *gatewayScene {
	t.Helper()
	rig := gridrig.New(t)
	s := &gatewayScene{rig: rig, alice: rig.User(t, "Alice"), bob: rig.User(t, "Bob")}
	s.data = rig.XRootDWithChecksums(t, s.alice)
	if s.door = s.data; redirecting {
		s.door = rig.Redirector(t, s.data)
	}
	s.shared = s.door.URL + "/optics"
	for name, content := range map[string]string{
		"optics/run1.dat": "0123456789", "optics/raw/run 2 #é.dat": "second run", "optics-private/key": "secret", "diary": "secret",
	} {
		s.data.Put(t, name, content)
	}
	s.installation = install(t, rig, "--allow-host", s.door.Address, "--allow-host", s.data.Address, "--rate-limit", "0")
	s.must(s.alice, "group", "create", "optics", "--admission", "open")
	s.must(s.bob, "join", "optics")
	return s
}

// share returns Bob's address for the share.
func (s *gatewayScene) share(flags ...string) string {
	s.t.Helper()
	s.must(s.alice, append([]string{"share", "optics", s.shared, "--gateway"}, flags...)...)
	return strings.TrimSpace(s.must(s.bob, "url", s.shared))
}

// curl runs as Bob, and fails on a status of 400 or more.
func (s *gatewayScene) curl(args ...string) (string, error) {
	return s.bob.Run(s.t, "curl", append([]string{"-sS", "--fail-with-body", "--path-as-is", "--cert", s.bob.Files.Proxy, "--capath", s.rig.CA.Dir}, args...)...)
}

// run runs one of Bob's tools, which must succeed.
func (s *gatewayScene) run(tool string, args ...string) string {
	s.t.Helper()
	var output string
	var err error
	switch {
	case tool == "curl":
		output, err = s.curl(args...)
	case tool == "wget":
		output, err = s.bob.Run(s.t, tool, append([]string{
			"-nv", "--certificate", s.bob.Files.Proxy, "--private-key", s.bob.Files.Proxy, "--ca-directory", s.rig.CA.Dir}, args...)...)
	case tool == "rclone":
		authority, _ := filepath.Glob(filepath.Join(s.rig.CA.Dir, "*.0")) // the pattern is good
		output, err = s.bob.Run(s.t, tool, append([]string{"--config", os.DevNull, "--retries", "1", "--low-level-retries", "1",
			"--client-cert", s.bob.Files.Proxy, "--client-key", s.bob.Files.Proxy, "--ca-cert", authority[0]}, args...)...)
	case strings.HasPrefix(tool, "davix"):
		output, err = s.bob.Run(s.t, tool, append([]string{"-P", "grid"}, args...)...)
	default: // gfal's scripts need the Python that their package is for
		output, err = s.bob.Run(s.t, "env", append([]string{"GFAL_PYTHONBIN=/usr/bin/python3", testenv.Tool(s.t, tool)}, args...)...)
	}
	require.NoError(s.t, err, output)
	return output
}

func (s *gatewayScene) curlIsRefused(says string, args ...string) {
	s.t.Helper()
	output, err := s.curl(args...)
	require.ErrorContains(s.t, err, "returned error: 4")
	assert.Contains(s.t, output, says)
}

func (s *gatewayScene) stored(name string) string {
	s.t.Helper()
	content, err := os.ReadFile(filepath.Join(s.data.Dir, name))
	require.NoError(s.t, err)
	return string(content)
}

func (s *gatewayScene) transport() http.RoundTripper {
	return &http.Transport{TLSClientConfig: s.rig.CA.Trust.ClientTLS(s.bob.Proxy(s.t), "localhost", time.Now)}
}

func outputLines(output string) []string { return strings.Split(strings.TrimSpace(output), "\n") }

func localFile(t *testing.T) (path, content string) {
	t.Helper()
	path, content = filepath.Join(t.TempDir(), "local"), strings.Repeat(rand.Text(), 100_000)
	require.NoError(t, os.WriteFile(path, []byte(content), 0o644))
	return path, content
}

func TestGatewayOverXRootD(t *testing.T) {
	t.Parallel()
	for name, redirecting := range map[string]bool{"one server": false, "a redirector and a data node": true} {
		t.Run(name, func(t *testing.T) {
			s := newGatewayScene(t, redirecting)
			_, err := s.curl(s.shared + "/run1.dat")
			require.Error(t, err, "the storage does not admit Bob")
			s.refuses("closed the connection", s.bob, "share", "optics", s.shared, "--gateway")
			s.refuses("404 Not Found", s.alice, "share", "optics", s.shared+"/missing", "--gateway")

			url := s.share()
			s.refuses("lends no proxy", s.bob, "borrow", s.shared, "--", "true")
			s.bobReads(url)
			s.bobStaysInside(url)

			local, content := localFile(t)
			s.curlIsRefused("read-only", "-T", local, url+"/new")
			_, err = s.bob.Run(t, "davix-put", "-P", "grid", local, url+"/new")
			require.ErrorContains(t, err, "403")
			assert.NoFileExists(t, filepath.Join(s.data.Dir, "optics/new"))

			s.share("--writable")
			s.bobWrites(url, local, content)
			s.bobStaysInside(url)

			s.run("curl", url+"/run1.dat")
			s.must(s.alice, "member", "remove", "optics", s.bob.DN.String())
			s.curlIsRefused("not a member", url+"/run1.dat")
			var rows []stubs.Loan
			require.NoError(t, json.Unmarshal([]byte(s.must(s.alice, "loans", "--json")), &rows))
			assert.Equal(t, []any{s.bob.DN, "GET", s.shared + "/run1.dat", 200, int64(10)},
				[]any{rows[0].Borrower, rows[0].Method, rows[0].Resource.String(), rows[0].HTTPStatus, rows[0].Bytes})
		})
	}
}

func (s *gatewayScene) bobReads(url string) {
	t := s.t
	const second = "/raw/run%202%20%23%C3%A9.dat"
	assert.ElementsMatch(t, []string{"raw/", "run1.dat"}, outputLines(s.run("curl", url)))
	assert.Contains(t, s.run("curl", "-X", "PROPFIND", "-H", "Depth: 1", url+"/raw"), "<D:href>"+url+second+"</D:href>")
	assert.Equal(t, "0123456789", s.run("curl", url+"/run1.dat"))
	assert.Equal(t, "234", s.run("curl", "-r", "2-4", url+"/run1.dat"))
	assert.Equal(t, "second run", s.run("curl", url+second))

	assert.ElementsMatch(t, []string{"raw", "run1.dat"}, outputLines(s.run("davix-ls", url)))
	assert.Equal(t, "run 2 #é.dat\n", s.run("davix-ls", url+"/raw/"))
	assert.Regexp(t, `(?m)^-.* 10 .*run1.dat$`, s.run("davix-ls", "-l", url))
	assert.Equal(t, "0123456789", s.run("davix-get", url+"/run1.dat"))
	tree := filepath.Join(t.TempDir(), "tree")
	s.run("davix-get", "-r2", strings.Replace(url, "https:", "davs:", 1)+"/", tree)
	assert.FileExists(t, filepath.Join(tree, "run1.dat"))
}

func (s *gatewayScene) bobStaysInside(url string) {
	server := strings.TrimSuffix(url, "/optics")
	s.curlIsRefused("nobody shares", server+"/diary")
	s.curlIsRefused("nobody shares", url+"-private/key")
	s.curlIsRefused("dot segment", url+"/../diary")
	s.curlIsRefused("as a command", url+"/run1.dat%3Foss.lcl=1")
	s.curlIsRefused("question mark", url+"/run1.dat%3Fx")
	s.curlIsRefused("", "-X", "MOVE", "-H", "Destination: "+server+"/stolen", url+"/run1.dat")
	s.curlIsRefused("", "-X", "DELETE", url)
	_, err := s.bob.Run(s.t, "davix-ls", "-P", "grid", server)
	require.ErrorContains(s.t, err, "403")
}

func (s *gatewayScene) bobWrites(url, local, content string) {
	t := s.t
	s.run("davix-mkdir", url+"/out")
	s.run("curl", "-T", local, url+"/out/by-curl")
	s.run("curl", "-T", local, "-H", "Transfer-Encoding: chunked", url+"/out/chunked")
	s.run("davix-put", local, url+"/out/by-davix")
	s.run("curl", "-X", "COPY", "-H", "Destination: "+url+"/out/a%20copy", url+"/out/by-curl")
	s.run("curl", "-X", "MOVE", "-H", "Destination: "+url+"/out/moved%20on", url+"/out/by-curl")
	for _, name := range []string{"chunked", "by-davix", "a copy", "moved on"} {
		assert.Zero(t, strings.Compare(content, s.stored("optics/out/"+name)), name)
	}
	// davix-mv exits with 255 whatever any server answers, so only its silence shows success.
	said, _ := s.bob.Run(t, "sh", "-c", `davix-mv -P grid "$0" "$1" 2>&1`, url+"/out/by-davix", url+"/out/renamed")
	assert.Empty(t, said)
	assert.Zero(t, strings.Compare(content, s.stored("optics/out/renamed")))
	s.run("davix-rm", url+"/out/renamed")
	assert.ElementsMatch(t, []string{"chunked", "a copy", "moved on"}, outputLines(s.run("curl", url+"/out/")))
}

func TestGatewayTablesOnXRootD(t *testing.T) {
	t.Parallel()
	for name, redirecting := range map[string]bool{"one server": false, "a redirector and a data node": true} {
		t.Run(name, func(t *testing.T) {
			s := newGatewayScene(t, redirecting)
			gatewaytest.Run(t, gatewaytest.Share{
				Address: s.share("--writable"), Member: s.transport(), Dir: filepath.Join(s.data.Dir, "optics"),
				Prepare:    func() { s.data.Put(t, "diary", "secret") },
				Unservable: func(name string) bool { return strings.Contains(name, "?") },
			})
		})
	}
}

func TestGatewayTablesOnGridFTP(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	s := &gatewayScene{rig: rig, alice: rig.User(t, "Alice"), bob: rig.User(t, "Bob")}
	storage := rig.GridFTP(t, s.alice)
	prepare := func() { storage.Put(t, "diary", "secret") }
	storage.Put(t, "optics/run1.dat", "0123456789")
	s.installation, s.shared = install(t, rig, "--allow-host", "localhost:1024-65535", "--rate-limit", "0"), storage.URL+"/optics"
	s.must(s.alice, "group", "create", "optics", "--admission", "open")
	s.must(s.bob, "join", "optics")
	gatewaytest.Run(t, gatewaytest.Share{
		Address: s.share("--writable"), Member: s.transport(), Dir: filepath.Join(storage.Dir, "optics"), Prepare: prepare, SeesLinks: true,
	})
}

func TestGatewayWithClientsThatCopyTrees(t *testing.T) {
	t.Parallel()
	s := newGatewayScene(t, false)
	for _, name := range []string{"feature%2Fx.tar", "R&D/実験 é", "raw/day/page.html"} {
		s.data.Put(t, "optics/"+name, "<html>"+name)
	}
	url, shared, local := s.share("--writable"), filepath.Join(s.data.Dir, "optics"), t.TempDir()
	same := func(a, b string) {
		t.Helper()
		output, err := s.bob.Run(t, "diff", "-r", "-x", "index.html", a, b)
		require.NoError(t, err, output)
	}

	s.run("wget", "-r", "-np", "-nH", "--cut-dirs=4", "--restrict-file-names=nocontrol", "--local-encoding=UTF-8", "-P", local+"/wget", url+"/")
	same(shared, local+"/wget")

	s.data.Put(t, "optics/a%20b", "which wget would save as a b")
	rclone := func(args ...string) { s.run("rclone", append([]string{"--webdav-url", url}, args...)...) }
	rclone("copy", ":webdav:", local+"/tree")
	same(shared, local+"/tree")
	rclone("copy", local+"/tree", ":webdav:new/deep/tree")
	require.NoError(t, os.RemoveAll(local+"/tree/raw"))
	require.NoError(t, os.WriteFile(local+"/tree/run1.dat", []byte("changed"), 0o644))
	rclone("sync", local+"/tree", ":webdav:new/deep/tree")
	same(local+"/tree", shared+"/new/deep/tree")
	rclone("move", ":webdav:new/deep/tree", ":webdav:up")
	rclone("move", ":webdav:up", ":webdav:new/down")
	rclone("copy", ":webdav:new/down", ":webdav:copied")
	rclone("check", "--download", local+"/tree", ":webdav:copied")
	rclone("purge", ":webdav:new")
	assert.NoDirExists(t, shared+"/new")
	assert.NoDirExists(t, shared+"/up")

	require.NoError(t, os.WriteFile(local+"/part", []byte("0123"), 0o644))
	s.run("curl", "-C", "-", "-o", local+"/part", url+"/run1.dat")
	same(shared+"/run1.dat", local+"/part")

	s.data.Put(t, "optics/raw/"+strings.Repeat("x", 255), "")
	assert.Contains(t, s.run("curl", url+"/raw/"), "leaves out the last byte")
	s.data.Put(t, "optics/raw/a\nb", "")
	output, err := s.curl(url + "/raw/")
	require.Error(t, err, "XRootD garbles this listing")
	assert.Contains(t, output, "line break")
}

func TestGatewayGivesXRootDsChecksums(t *testing.T) {
	t.Parallel()
	for _, redirecting := range []bool{false, true} {
		s := newGatewayScene(t, redirecting)
		url := s.share("--writable")
		s.run("curl", "-H", "Want-Digest: adler32", url+"/raw")
		s.curlIsRefused("no such file", "-H", "Want-Digest: adler32", url+"/missing")
		for want, digest := range map[string]string{"adler32": "adler32=0aff020e", "sha-256, md5;q=0.5": "md5=eB5eJF1ptWaXm4bijSPyxw=="} {
			assert.Contains(t, s.run("curl", "-i", "-H", "Want-Digest: "+want, url+"/run1.dat"), "Digest: "+digest)
		}
		replaced := s.run("curl", "-i", "-X", "PUT", "-d", "Wikipedia", "-H", "Want-Digest: adler32", url+"/run1.dat")
		assert.Contains(t, replaced, "Digest: adler32=11e60398")
	}
}

func TestGatewayWithGfal(t *testing.T) {
	t.Parallel()
	s := newGatewayScene(t, true)
	url := strings.Replace(s.share("--writable"), "https:", "davs:", 1)
	local, content := localFile(t)
	assert.ElementsMatch(t, []string{"raw", "run1.dat"}, outputLines(s.run("gfal-ls", url)))
	s.run("gfal-copy", "--parent", "file://"+local, url+"/a/b/new")
	s.run("gfal-mkdir", "-p", url+"/a/c/d")
	s.run("gfal-copy", "-f", "file://"+local, url+"/a/b/new")
	s.run("gfal-copy", "-K", "adler32", "file://"+local, url+"/a/checked")
	s.run("gfal-rename", url+"/a/b/new", url+"/a/renamed")
	assert.Zero(t, strings.Compare(content, s.stored("optics/a/renamed")))
	assert.Equal(t, "0123456789", s.run("gfal-cat", url+"/run1.dat"))
	s.run("gfal-rm", "-r", url+"/a")
	assert.NoDirExists(t, filepath.Join(s.data.Dir, "optics/a"))
}

func TestGatewayCutsADownloadFromXRootD(t *testing.T) {
	t.Parallel()
	s := newGatewayScene(t, false)
	s.data.Put(t, "optics/huge", "")
	require.NoError(t, os.Truncate(filepath.Join(s.data.Dir, "optics/huge"), 1<<40))
	response, err := (&http.Client{Transport: s.transport(), Timeout: time.Minute}).Get(s.share() + "/huge")
	require.NoError(t, err)
	defer response.Body.Close()
	require.Equal(t, http.StatusOK, response.StatusCode)

	s.must(s.alice, "member", "remove", "optics", s.bob.DN.String())
	removed := time.Now()
	_, err = io.Copy(io.Discard, response.Body)
	require.ErrorContains(t, err, "connection reset")
	t.Logf("cut %v after the removal", time.Since(removed).Round(time.Millisecond))
	s.restart() // which waits for the request to be written down
	assert.Contains(t, s.must(s.alice, "audit"), "GET: the loan was revoked")
}
