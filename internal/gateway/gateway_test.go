package gateway_test

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestReading(t *testing.T) {
	w := newWorld(t, readOnly)

	whole := w.do("GET", "/run1.dat", "")
	whole.is(t, 200, "0123456789")
	seen := w.door.visits()
	require.Len(t, seen, 1)
	assert.Equal(t, w.alice.DN, seen[0].user, "the storage sees the lender")
	row := w.lastRow()
	assert.Equal(t, []any{stubs.LoanKindGateway, w.bob.DN, w.alice.DN, "GET", w.door.resource("/data/optics/run1.dat"), 200, int64(10), stubs.LoanStatusEnded},
		[]any{row.Kind, row.Borrower, row.Lender, row.Method, row.Resource, row.HTTPStatus, row.Bytes, row.Status})

	head := w.do("HEAD", "/run1.dat", "")
	head.is(t, 200, "")
	assert.Equal(t, "10", head.header.Get("Content-Length"))

	part := w.do("GET", "/run1.dat", "", "Range: bytes=2-4")
	part.is(t, 206, "234")
	assert.Equal(t, "bytes 2-4/10", part.header.Get("Content-Range"))
	assert.Contains(t, w.do("GET", "/run1.dat", "", "Range: bytes=0-1,8-9").header.Get("Content-Type"), "multipart/byteranges; boundary=")
	beyond := w.do("GET", "/run1.dat", "", "Range: bytes=50-")
	assert.Equal(t, 416, beyond.status)
	assert.Equal(t, "bytes */10", beyond.header.Get("Content-Range"))

	w.do("GET", "/run1.dat", "", "If-None-Match: "+whole.header.Get("Etag")).is(t, 304, "")
	w.do("GET", "/run1.dat", "", "If-Modified-Since: "+whole.header.Get("Last-Modified")).is(t, 304, "")
	w.do("GET", "/run1.dat", "", "Range: bytes=2-4", `If-Range: "stale"`).is(t, 200, "0123456789")
	w.do("GET", "/run1.dat", "", `If-Match: "stale"`).says(t, 412, "conditions")
	w.do("GET", "/missing", "").says(t, 404, "no such file")
	assert.Equal(t, 404, w.lastRow().HTTPStatus)

	options := w.do("OPTIONS", "", "")
	assert.Equal(t, "1", options.header.Get("Dav"))
	assert.Contains(t, options.header.Get("Allow"), "PROPFIND")

	_, err := w.bob.Borrow(w.group, w.door.resource("/data/optics"))
	assert.Contains(t, testbed.Refused(t, err, refusal.GatewayOnly).Description, "gridshare url")
}

func TestNamesKeepTheirMeaning(t *testing.T) {
	w := newWorld(t, readOnly)
	for name, written := range map[string]string{
		"a b": "a%20b", "é": "%C3%A9", "100%": "100%25", "p%41": "p%2541", "a;b": "a%3Bb", "a&b=c+d": "a&b=c+d", "#1": "%231", "..x": "..x",
	} {
		w.put("optics/"+name, name)
		w.do("GET", "/"+written, "").is(t, 200, name)
		assert.Equal(t, "/data/optics/"+written, w.door.visits()[0].target)
	}
	w.do("GET", "/a;b", "").is(t, 200, "a;b")
	w.do("GET", "//raw///run2.dat", "").is(t, 200, "second run")
	seen := w.door.visits()
	assert.Equal(t, []string{"/data/optics/a%3Bb", "/data/optics/raw/run2.dat"}, []string{seen[0].target, seen[1].target})
	w.as(w.bob, "GET", strings.Replace(w.root, w.door.host, strings.ToUpper(strings.Replace(w.door.host, ":", "%3A", 1)), 1)+"/run1.dat", "").is(t, 200, "0123456789")
}

func TestWriting(t *testing.T) {
	w := newWorld(t, readOnly)
	for _, method := range []string{"PUT", "MKCOL", "DELETE"} {
		w.do(method, "/run1.dat", "").refused(t, 403, refusal.OutsideTerms)
	}
	for _, method := range []string{"MOVE", "COPY"} {
		w.do(method, "/run1.dat", "", "Destination: "+w.root+"/other").refused(t, 403, refusal.OutsideTerms)
	}
	assert.Empty(t, w.door.visits())

	w.share(w.alice, "/data/optics", writable)
	w.do("MKCOL", "/new", "").is(t, 201, "")
	w.do("PUT", "/new/a", "first").is(t, 201, "")
	assert.Equal(t, int64(5), w.lastRow().Bytes)
	w.do("PUT", "/new/empty", "").is(t, 201, "")
	assert.Empty(t, w.stored("optics/new/empty"))

	w.do("COPY", "/new/a", "", "Destination: "+w.root+"/new/b%20c").is(t, 201, "")
	assert.Equal(t, "first", w.stored("optics/new/b c"))
	assert.Equal(t, "COPY to https://"+w.door.host+"/data/optics/new/b%20c", w.lastEvent(w.alice).Detail)
	assert.False(t, slices.ContainsFunc(w.door.visits(), func(v visit) bool { return v.method == "COPY" }), "storage is asked for no transfer")
	assert.Equal(t, 412, w.do("COPY", "/run1.dat", "", "Destination: "+w.root+"/new/a", "Overwrite: F").status)
	assert.Equal(t, 412, w.do("MOVE", "/run1.dat", "", "Destination: "+w.root+"/new/a", "Overwrite: F").status)
	assert.Equal(t, 412, w.do("COPY", "/run1.dat", "", "Destination: "+w.root+"/new/a", "If-None-Match: *").status)
	assert.Equal(t, 404, w.do("COPY", "/missing", "", "Destination: "+w.root+"/new/a").status)
	assert.Equal(t, "first", w.stored("optics/new/a"))
	w.do("COPY", "/run1.dat", "", "Destination: "+w.path(w.root)+"/new/a").is(t, 204, "")
	assert.Equal(t, "0123456789", w.stored("optics/new/a"))

	w.do("COPY", "/new/", "", "Destination: "+w.root+"/copy/").is(t, 201, "")
	w.do("MOVE", "/copy", "", "Destination: "+strings.Replace(w.root, "https:", "davs:", 1)+"/moved%20on").is(t, 201, "")
	assert.Equal(t, "first", w.stored("optics/moved on/b c"))
	w.do("DELETE", "/new", "").is(t, 204, "")
	assert.NoDirExists(t, filepath.Join(w.dir, "data/optics/new"))
	assert.NoDirExists(t, filepath.Join(w.dir, "data/optics/copy"))
}

func TestASharedFileCanBeReplacedButNotRemoved(t *testing.T) {
	w := newWorld(t, readOnly)
	diary := w.share(w.alice, "/data/diary", writable)
	w.as(w.bob, "PUT", diary, "dear diary").is(t, 204, "")
	w.as(w.bob, "DELETE", diary, "").refused(t, 403, refusal.OutsideShare)
	assert.Equal(t, "dear diary", w.stored("diary"))
}

func TestCallersAreAuthenticated(t *testing.T) {
	w := newWorld(t, readOnly)
	lent := w.door.resource("/lent")
	w.alice.Share(w.group, lent, stubs.Terms{})
	loan, err := w.bob.Borrow(w.group, lent)
	require.NoError(t, err)

	for code, credential := range map[refusal.Code]*gsi.Credential{
		refusal.NoCredential:       nil,
		refusal.CredentialBorrowed: loan.Credential,
		refusal.CredentialExpired:  w.CA.Proxy(w.bob.Certificate, toypki.Expired()),
		refusal.CredentialForged:   toypki.Forged(w.bob.Credential),
		refusal.NotMember:          w.carol.Credential,
	} {
		w.as(w.As(credential), "GET", w.root+"/run1.dat", "").refused(t, 403, code)
	}
	w.as(w.bob, "GET", w.server+"/lent", "").refused(t, 403, refusal.OutsideTerms)
	assert.Empty(t, w.door.visits())
}

func TestRequestsAreThrottled(t *testing.T) {
	w := newWorld(t, readOnly, func(config *container.Config) { config.RateLimit = 20 })
	var last answer
	for range 201 {
		last = w.do("POST", "", "")
	}
	last.refused(t, 429, refusal.RateLimited)
	w.Clock.Advance(time.Second)
	w.do("OPTIONS", "", "").is(t, 200, "")
}

func TestConnectionsBelongToOneLender(t *testing.T) {
	w := newWorld(t, readOnly)
	w.carol.Join(w.group)
	diary := w.share(w.carol, "/data/diary", readOnly)
	visit := func(address string) visit {
		assert.Equal(t, 200, w.as(w.bob, "HEAD", address, "").status)
		return w.door.visitsBy("PROPFIND")[0]
	}

	alices, carols := visit(w.root+"/run1.dat"), visit(diary)
	assert.Equal(t, []gsi.DN{w.alice.DN, w.carol.DN}, []gsi.DN{alices.user, carols.user})
	assert.NotEqual(t, alices.connection, carols.connection)
	assert.False(t, carols.resumed)
	assert.Equal(t, alices.connection, visit(w.root+"/run1.dat").connection, "a lender's connection is kept")

	w.alice.Store(w.group, time.Hour)
	assert.NotEqual(t, alices.connection, visit(w.root+"/run1.dat").connection, "but not for her next proxy")

	w.Clock.Advance(time.Minute)
	w.DoChores()
	assert.NotEqual(t, carols.connection, visit(diary).connection, "nor when it is idle")

	require.NoError(t, w.CA.Revoke(w.door.credential))
	revoked := w.as(w.bob, "GET", diary, "")
	revoked.refused(t, 502, refusal.PeerUnreachable)
	assert.Contains(t, revoked.body, "certificate is revoked")
	assert.NotContains(t, revoked.body, w.CA.Dir)
	assert.Empty(t, w.door.visits(), "nor once the storage's certificate is revoked")
}
