package gatewaytest

import (
	"path/filepath"
	"strings"

	"github.com/stretchr/testify/assert"
)

// escapes are paths that some server reads as leading out of the directory that they are added to.
var escapes = []string{
	"/../secret", "/a/../../secret", "//../secret", "/./../secret", "/%2e%2e/secret", "/.%2E/secret", "/%252e%252e/secret",
	"/..%2fsecret", "/..%252Fsecret", "/a%252F..%252F..%252Fsecret", "%2f..%2fsecret", "-private/secret",
	"/..%5csecret", `/..\secret`, "/%c0%ae%c0%ae/secret", "/..%c0%afsecret", "/%e0%80%ae./secret",
	"/..;x/secret", "/..%3B/secret", "/..%20/secret", "/..%23/secret", "/..%3F/secret", "/..%00/secret", "/..%2500/secret",
	"/;x", "/%20", "/%3F", "/%252F", "/f%0d%0aDELE%20secret", "/f%250d%250aX", "/f%0aX", "/f%7f",
	"/f?authz=x", "/f%3Fauthz=x", "/f%3Foss.lcl=1", "/f%253Fxrd.gsiusrpxy=x", "/f%3Fa=b&tpc.src=x",
	"/f&mgm.path=/secret", "/f%26mgm.path=", "/f%2526mgm.path=", "/f&eos.ruid=0", "/f&xrd.x", "/f&authz=x", "/f&callback=x",
	"/..remote.php/webdav/secret", "/..remote.php/webdav", "/..remote.php//webdav/secret", "/a/remote%2Ephp/webdav/b",
	"/..remote.php%252Fwebdav/secret",
}

func testEscapes(s scene) {
	s.make("f", "inside", "a/g", "inside", "../secret", "SECRET", "../"+filepath.Base(s.Dir)+"-private/secret", "SECRET")
	before := s.stored("..")
	for _, path := range escapes {
		for _, got := range []answer{
			s.do("GET", path, ""), s.do("PROPFIND", path, "", "Depth: 1"), s.do("PUT", path, "mine"), s.do("MKCOL", path, ""),
			s.do("DELETE", path, ""), s.do("MOVE", "/f", "", "Destination: "+path), s.do("MOVE", path, "", "Destination: /loot"),
			s.do("COPY", "/f", "", "Destination: "+path), s.do("COPY", path, "", "Destination: /loot"),
		} {
			assert.Contains(s.t, []string{"UnsafePath", "NotShared"}, got.header.Get("Gridshare-Refusal"), "%s: %s", path, got.body)
		}
	}
	s.want(403, "DELETE", "//", "")
	assert.Equal(s.t, before, s.stored(".."))
	assert.Equal(s.t, "inside", s.want(200, "GET", "//a//g", "").body)
}

// testLinks starts with links that stay inside the share. Nothing that a member does may turn one into a way out.
func testLinks(s scene) {
	const inside, secret = "inside", "SECRET" // of one length
	s.make("note", inside, "calib/c", inside, "../note", secret, "../calib/c", secret,
		"runs/loop/top", "-> ../..", "runs/files/note", "-> ../../note", "runs/dirs/calib", "-> ../../calib",
		"runs/one/note", "-> ../../note", "runs/plain/data", inside,
		"deep/er/up", "-> ../../calib", "a/b/c/home", "-> ../../..", "a/b/c/x/calib", "-> ../../../../calib", "short", "-> a/b/c",
		"latest", "-> runs/7", "runs/7/d/l", "-> ../../../calib")
	assert.Equal(s.t, inside, s.want(200, "GET", "/runs/dirs/calib/c", "").body)

	for _, attempt := range []struct{ method, from, to, read string }{
		{"COPY", "/runs/files", "/copied", "/copied/note"},
		{"COPY", "/runs/loop", "/looped", "/looped/top/note"},
		{"MOVE", "/runs/loop", "/loop", "/loop/top/note"},
		{"MOVE", "/runs/loop/top", "/runs/top", "/runs/top/note"},
		// These seem to lead no nearer the root, but one of the two paths passes through a link.
		{"MOVE", "/runs/dirs", "/a/b/c/home/dirs", "/dirs/calib/c"},
		{"MOVE", "/runs/one/note", "/deep/er/up/note", "/calib/note"},
		{"MOVE", "/short/x", "/a/b/x", "/a/b/x/calib/c"},
		{"MOVE", "/short/x", "/a/b/c/home/a/b/y", "/a/b/y/calib/c"},
		{"MOVE", "/latest/d", "/runs/d", "/runs/d/l/c"},
		{"MOVE", "/runs/files", "/files", "/files/note"},
		{"MOVE", "/runs/dirs", "/dirs", "/dirs/calib/c"},
	} {
		got := s.do(attempt.method, attempt.from, "", "Destination: "+attempt.to)
		assert.Less(s.t, got.status, 500, "%v: %s", attempt, got.body)
		assert.NotContains(s.t, s.do("GET", attempt.read, "").body, secret, attempt)
	}
	s.do("DELETE", "/deep", "")
	assert.Equal(s.t, inside, s.stored("")["calib/c"], "nothing is removed from where a link leads")
	for name := range s.stored("") {
		assert.NotContains(s.t, name, ".gridshare-", "nothing is left under a temporary name")
	}

	for _, move := range [][2]string{{"/runs/plain", "/plain"}, {"/plain", "/a/b/plain"}, {"/a/b/plain", "/runs/one/plain"}} {
		s.want(201, "MOVE", move[0], "", "Destination: "+move[1])
		assert.Equal(s.t, map[string]string{"data": inside}, s.stored(move[1]))
		assert.NoDirExists(s.t, filepath.Join(s.Dir, move[0]))
	}

	if s.SeesLinks {
		s.make("out", "-> ../calib")
		for _, method := range strings.Fields("GET PUT DELETE") {
			s.want(403, method, "/out/c", "")
		}
		assert.NotEmpty(s.t, s.list("")["out"], "the listing says that it cannot be served")
	}
}
