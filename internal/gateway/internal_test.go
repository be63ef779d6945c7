package gateway

import (
	"context"
	"encoding/xml"
	"fmt"
	"net/url"
	"path"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

func TestATransferOutlivesNoDecision(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cut := context.WithCancelCause(t.Context())
		var checks int
		var lastGood time.Time
		watch(ctx, func() {
			if checks++; checks > 10 {
				<-ctx.Done() // the database hangs
				return
			}
			lastGood = time.Now()
		}, cut)
		started := time.Now()
		<-ctx.Done()
		assert.Equal(t, 10*time.Second, lastGood.Sub(started))
		assert.Less(t, time.Since(lastGood), 5*time.Second)
		assert.ErrorIs(t, context.Cause(ctx), refusal.Unavailable)
	})
}

func TestRequestsAreBoundedInAll(t *testing.T) {
	running := newRunning()
	for i := range maxRequests {
		require.NoError(t, running.enter(toypki.UserDN(fmt.Sprint(i)), ""))
	}
	require.ErrorIs(t, running.enter(toypki.UserDN("Bob"), ""), refusal.Unavailable)
	running.leave(toypki.UserDN("0"), "")
	require.NoError(t, running.enter(toypki.UserDN("Bob"), ""))
	assert.Len(t, running.perUser, maxRequests)
}

// readings returns the paths that servers may make of one: they decode it any number of times, stop at a delimiter, drop
// parameters, trim names, take a backslash for a slash, and cut out what EOS does.
func readings(escaped string) (paths []string) {
	for text, before := escaped, ""; text != before; before, text = text, backend.Unescape(text) {
		read, _, _ := strings.Cut(text, "?")
		read, _, _ = strings.Cut(read, "\x00")
		read = strings.ReplaceAll(read, "remote.php/webdav/", "")
		names := strings.Split(strings.ReplaceAll(read, `\`, "/"), "/")
		paths = append(paths, path.Clean(strings.Join(names, "/")))
		for i, name := range names {
			name, _, _ = strings.Cut(name, ";")
			names[i] = strings.TrimSpace(name)
		}
		paths = append(paths, path.Clean(strings.Join(names, "/")))
	}
	return paths
}

// Whatever is taken to be beneath a share is beneath it however the storage reads the path, and has an address that
// leads back to it.
func FuzzTarget(f *testing.F) {
	const prefix, root = "/gateway/019b76da-a800-7c3e-9f41-5d2e8a6b1c07/", "/data/optics"
	for _, rest := range []string{
		"", "//", "/a%20b/", "/a;b", "/%252e%252e/x", "/..%3F", "/;x", "/p%2541", "/%23", "-private", "/a%3Fb", "/é\u00a0",
		"/a%252Fb/c", "/%ff", "/a%5C..%5C..", "/..remote.php/webdav/", "/" + strings.Repeat("%C3%A9/", 200),
	} {
		f.Add("se.example.org:443" + root + rest)
	}
	f.Add("gsiftp:[::1]:2811" + root + "/a")
	base, err := address.ParseBase("https://gridshare.example.org")
	require.NoError(f, err)
	f.Fuzz(func(t *testing.T, rest string) {
		group, at, err := parseTarget(prefix + rest)
		if err != nil {
			require.ErrorIs(t, err, refusal.UnsafePath)
			return
		}
		served := &transfer{request: request{base: base, group: group, at: at}}
		_, again, err := parseTarget(served.address(&backend.Entry{}).RequestURI())
		require.NoError(t, err)
		require.Equal(t, []any{at.Target, at.path}, []any{again.Target, again.path})
		require.True(t, backend.PathOf(at.Resource).Covers(at.path), "what is decided covers what is done")
		if backend.CheckPath(root, at.path) != nil || at.path == root {
			return
		}
		for _, read := range readings((&url.URL{Path: string(at.path)}).EscapedPath()) {
			require.True(t, strings.HasPrefix(read, root+"/"), "%q may be read as %q", at.path, read)
		}
	})
}

// Whatever a member asks and the storage says, the answer is well-formed and has only readable properties.
func FuzzPropfind(f *testing.F) {
	f.Add([]byte(`<propfind xmlns="DAV:"><prop><getetag/><mode xmlns="LCGDM:"/><acl/></prop></propfind>`), "<&\xff\x01")
	f.Add([]byte(`<propfind xmlns="DAV:"><propname/></propfind>`), "")
	f.Fuzz(func(t *testing.T, body []byte, text string) {
		q, err := readQuestion(body)
		if err != nil {
			return
		}
		require.Subset(t, readable, q.names)
		e := &backend.Entry{ETag: text, Problem: backend.CheckName(text), Properties: map[xml.Name]string{dav("displayname"): text}}
		_, err = xmltree.Parse([]byte(`<m xmlns:D="DAV:">`+q.answer(e, "/a")+"</m>"), xmltree.BulkLimits)
		require.NoError(t, err)
	})
}

// Every range lies within the file, and together they are no larger than it.
func FuzzRanges(f *testing.F) {
	for _, header := range []string{"bytes=0-", "bytes=-3, 2-4", "bytes=5-9223372036854775807", "bytes=-0", "bytes=0-,0-", "bytes=3"} {
		f.Add(header, int64(10))
	}
	f.Fuzz(func(t *testing.T, header string, size int64) {
		parts, _ := parseRanges(header, size)
		left := size
		for _, part := range parts {
			left -= part.Length
			require.True(t, part.Offset >= 0 && part.Length > 0 && part.Length <= size-part.Offset && left >= 0, part)
		}
	})
}
