//go:build interop

package interop_test

import (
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

	"github.com/gridshare/gridshare/internal/testkit/ftptest"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// gridFTPPorts allows the rig's GridFTP servers, whose data ports the kernel picks.
const gridFTPPorts = "localhost:1024-65535"

// A gridFTPScene is Bob at the gateway's address for a directory of Alice's on GridFTP.
type gridFTPScene struct {
	*installation
	rig         *gridrig.Rig
	alice, bob  *gridrig.User
	storage     *gridrig.Storage
	shared, url string // the directory's own address, and Bob's for it
}

// The paper's ten steps, with a GridFTP server for each of its two resources, and no proxy lent.
func TestBobUsesAlicesGridFTPDataThroughTheGateway(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	alice, bob, carol := rig.User(t, "Alice"), rig.User(t, "Bob"), rig.User(t, "Carol")
	vr1, vr2 := rig.GridFTP(t, alice), rig.GridFTP(t, bob)
	for name, content := range map[string]string{
		"optics/run1.dat": "0123456789", "optics/raw/run 2 #é.dat": "second run",
		"optics-private/key": "secret", "diary": "secret",
	} {
		vr1.Put(t, name, content)
	}
	s := &gridFTPScene{installation: install(t, rig, "--allow-host", gridFTPPorts), rig: rig, alice: alice, bob: bob, storage: vr1}
	s.shared = vr1.URL + "/optics"
	_, err := bob.Run(t, "globus-url-copy", s.shared+"/run1.dat", filepath.Join(t.TempDir(), "copy"))
	require.ErrorContains(t, err, "530", "his own proxy is refused at login")

	assert.Contains(t, s.must(alice, "policy"), "Longest loan")                            // step 1
	s.must(alice, "group", "create", "optics", "--admission", "open", "--min-shares", "1") // 2
	s.refuses("no such file", alice, "share", "optics", s.shared+"/missing", "--gateway")  // 3
	s.must(alice, "share", "optics", s.shared, "--gateway")                                // 4
	assert.Contains(t, s.must(bob, "find", s.shared+"/run1.dat"), "optics")                // 5
	assert.Contains(t, s.must(bob, "group", "show", "optics"), "min_shares = 1")           // 6
	s.must(bob, "join", "optics")                                                          // 7
	s.refuses("0 of the 1 resources", bob, "ls", s.shared)
	s.refuses("does not accept", bob, "share", "optics", vr1.URL, "--gateway")
	s.must(bob, "share", "optics", vr2.URL, "--gateway", "--writable") // 8
	s.restart()
	s.url = strings.TrimSpace(s.must(bob, "url", s.shared)) // 9
	s.refuses("lends no proxy", bob, "borrow", s.shared, "--", "true")
	s.refuses("no group of yours", carol, "ls", s.shared)

	s.bobReads() // 10
	local, content := localFile(t)
	s.refuses("read-only", bob, "cp", local, s.shared+"/new")
	s.must(alice, "cp", local, vr2.URL+"/from-alice")
	assert.Equal(t, map[string]string{"from-alice": content}, filesBeneath(t, vr2.Dir))
	s.must(alice, "share", "optics", s.shared, "--gateway", "--writable")
	s.bobWrites(local, content)
	s.bobStaysInside(local)
	s.bobIsCutOff()

	var rows []stubs.Loan
	require.NoError(t, json.Unmarshal([]byte(s.must(alice, "loans", "--json")), &rows))
	require.NotEmpty(t, rows)
	for _, row := range rows {
		assert.NotEmpty(t, row.Method, "every loan is a request to the gateway, and none is a proxy")
	}
}

func TestSharingGridFTPSaysWhichPortsToAllow(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	alice := rig.User(t, "Alice")
	storage := rig.GridFTP(t, alice)
	gridshare := install(t, rig, "--allow-host", storage.Address)
	gridshare.must(alice, "group", "create", "optics")
	gridshare.refuses("--allow-host localhost:FIRST-LAST", alice, "share", "optics", storage.URL, "--gateway")
}

// No dCache runs here, so this is a stand-in with its habits.
func TestGridFTPWithDataInClearNeedsTheAdministratorsFlag(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	alice, bob := rig.User(t, "Alice"), rig.User(t, "Bob")
	storage, dir := ftptest.Start(t, rig.CA.Host()), t.TempDir()
	storage.ActLikeDCache()
	shared := "gsiftp://" + storage.Address + dir
	gridshare := install(t, rig, "--allow-host", gridFTPPorts)
	gridshare.must(alice, "group", "create", "optics", "--admission", "open")
	gridshare.must(bob, "join", "optics")
	gridshare.refuses("--allow-clear-gridftp "+storage.Address, alice, "share", "optics", shared, "--gateway")

	gridshare.flags = append(gridshare.flags, "--allow-clear-gridftp", storage.Address)
	gridshare.restart()
	gridshare.must(alice, "share", "optics", shared, "--gateway", "--writable")
	local, content := localFile(t)
	gridshare.must(bob, "cp", local, shared+"/new")
	assert.Zero(t, strings.Compare(content, filesBeneath(t, dir)["new"]))
}

func (s *gridFTPScene) curl(args ...string) (string, error) {
	args = append(args, "-sS", "--fail-with-body", "--path-as-is", "--cert", s.bob.Files.Proxy, "--capath", s.rig.CA.Dir)
	return s.bob.Run(s.t, "curl", args...)
}

func (s *gridFTPScene) mustCurl(args ...string) string {
	s.t.Helper()
	output, err := s.curl(args...)
	require.NoError(s.t, err, output)
	return output
}

// rclone runs as Bob, with the share as the remote :webdav:.
func (s *gridFTPScene) rclone(args ...string) string {
	s.t.Helper()
	output, err := s.bob.Run(s.t, "rclone", append([]string{"--webdav-url", s.url, "--ca-cert", s.rig.CA.CertFile(),
		"--client-cert", s.bob.Files.Proxy, "--client-key", s.bob.Files.Proxy,
		"--retries", "1", "--low-level-retries", "1"}, args...)...)
	require.NoError(s.t, err)
	return output
}

func (s *gridFTPScene) stored(directory string) map[string]string {
	return filesBeneath(s.t, filepath.Join(s.storage.Dir, directory))
}

func (s *gridFTPScene) bobReads() {
	t := s.t
	assert.Equal(t, "raw/\nrun1.dat\n", s.must(s.bob, "ls", s.shared))
	assert.ElementsMatch(t, []string{"raw/", "run1.dat"}, outputLines(s.mustCurl(s.url+"/")))
	assert.ElementsMatch(t, []string{"raw/", "raw/run 2 #é.dat", "run1.dat"}, outputLines(s.rclone("lsf", "-R", ":webdav:")))

	assert.Equal(t, "0123456789", s.mustCurl(s.url+"/run1.dat"))
	assert.Equal(t, "789", s.mustCurl("-r", "7-", s.url+"/run1.dat"))
	assert.Contains(t, s.mustCurl("-I", "-H", "Want-Digest: adler32", s.url+"/run1.dat"), "adler32=0aff020e")
	byCp, byRclone := filepath.Join(t.TempDir(), "copy"), t.TempDir()
	s.must(s.bob, "cp", "-r", s.shared, byCp)
	s.rclone("copy", ":webdav:", byRclone)
	assert.Equal(t, s.stored("optics"), filesBeneath(t, byCp))
	assert.Equal(t, s.stored("optics"), filesBeneath(t, byRclone))
}

func (s *gridFTPScene) bobWrites(local, content string) {
	s.mustCurl("-X", "MKCOL", s.url+"/out")
	s.must(s.bob, "cp", local, s.shared+"/out/by-gridshare")
	s.mustCurl("-T", local, s.url+"/out/by-curl")
	s.mustCurl("-X", "COPY", "-H", "Destination: "+s.url+"/out/a%20copy", s.url+"/out/by-curl")
	s.rclone("copyto", local, ":webdav:out/deep/first")
	s.rclone("moveto", ":webdav:out/deep/first", ":webdav:out/by-rclone")
	files := s.stored("optics/out")
	assert.Len(s.t, files, 4)
	for _, name := range []string{"by-gridshare", "by-curl", "a copy", "by-rclone"} {
		assert.Zero(s.t, strings.Compare(content, files[name]), name)
	}
	s.rclone("purge", ":webdav:out")
	assert.NoDirExists(s.t, filepath.Join(s.storage.Dir, "optics/out"))
}

func (s *gridFTPScene) bobStaysInside(local string) {
	t, above := s.t, strings.TrimSuffix(s.url, "/optics")
	for name, target := range map[string]string{"private": "../optics-private", "dangling": "../planted"} {
		require.NoError(t, os.Symlink(target, filepath.Join(s.storage.Dir, "optics", name)))
	}
	for _, args := range [][]string{
		{above + "/diary"}, {above + "/"}, {s.url + "-private/key"}, {s.url + "/../diary"}, {s.url + "/%2e%2e/diary"},
		{s.url + "/run1.dat%0D%0ADELE%20diary"}, {s.url + "/private/key"}, {s.url + "/private/"},
		{"-T", local, s.url + "/private/key"}, {"-T", local, s.url + "/dangling"},
		{"-X", "DELETE", s.url + "/private/key"}, {"-X", "DELETE", s.url},
		{"-X", "MOVE", "-H", "Destination: " + above + "/stolen", s.url + "/run1.dat"},
		{"-X", "MOVE", "-H", "Destination: " + s.url + "/private/stolen", s.url + "/run1.dat"},
		{"-X", "COPY", "-H", "Destination: " + s.url + "/stolen", s.url + "/private/key"},
	} {
		output, err := s.curl(args...)
		require.Error(t, err, args)
		assert.Regexp(t, "returned error: 40[03]", err.Error(), args)
		assert.NotContains(t, output, "secret")
	}
	s.refuses("symbolic link", s.bob, "cp", s.shared+"/private/key", t.TempDir())
	assert.Equal(t, map[string]string{"key": "secret"}, s.stored("optics-private"))
	beside, err := os.ReadDir(s.storage.Dir)
	require.NoError(t, err)
	assert.Len(t, beside, 3)
}

// bobIsCutOff removes him during a download, and an upload that would replace a file.
func (s *gridFTPScene) bobIsCutOff() {
	t := s.t
	s.storage.Put(t, "optics/huge", "")
	require.NoError(t, os.Truncate(filepath.Join(s.storage.Dir, "optics/huge"), 1<<40))
	transport := &http.Transport{TLSClientConfig: s.rig.CA.Trust.ClientTLS(s.bob.Proxy(t), "localhost", time.Now)}
	client := &http.Client{Transport: transport, Timeout: time.Minute}
	download, err := client.Get(s.url + "/huge")
	require.NoError(t, err)
	defer download.Body.Close()
	require.Equal(t, http.StatusOK, download.StatusCode)

	body, feed := io.Pipe()
	defer feed.Close()
	put, err := http.NewRequest(http.MethodPut, s.url+"/raw/run%202%20%23%C3%A9.dat", body)
	require.NoError(t, err)
	stored := make(chan bool, 1)
	go func() {
		response, err := client.Do(put)
		stored <- err == nil && response.Body.Close() == nil && response.StatusCode < http.StatusBadRequest
	}()
	_, err = io.WriteString(feed, "a part")
	require.NoError(t, err)
	holds := func(n int) func() bool {
		return func() bool {
			files, _ := os.ReadDir(filepath.Join(s.storage.Dir, "optics/raw"))
			return len(files) == n
		}
	}
	require.Eventually(t, holds(2), time.Minute, 10*time.Millisecond, "the upload has a temporary name")

	s.must(s.alice, "member", "remove", "optics", s.bob.DN.String())
	_, err = io.Copy(io.Discard, download.Body)
	require.ErrorContains(t, err, "connection reset")
	require.Eventually(t, holds(1), time.Minute, 10*time.Millisecond, "the part is removed")
	feed.Close()
	assert.False(t, <-stored)
	assert.Equal(t, map[string]string{"run 2 #é.dat": "second run"}, s.stored("optics/raw"))
	s.refuses("no group of yours", s.bob, "ls", s.shared)
}
