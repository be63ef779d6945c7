package gateway_test

import (
	"database/sql"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// raw answers with exactly this text. It then hangs up, at once or when it is sent anything more.
func raw(t *testing.T, text string, atOnce bool) http.HandlerFunc {
	return func(out http.ResponseWriter, _ *http.Request) {
		conn, buffered, err := http.NewResponseController(out).Hijack()
		if !assert.NoError(t, err) {
			return
		}
		defer conn.Close()
		_, _ = io.WriteString(conn, strings.ReplaceAll(text, "\n", "\r\n"))
		if !atOnce {
			_, err := buffered.ReadByte()
			assert.Error(t, err, "the connection was used again")
		}
	}
}

func status(code int) http.HandlerFunc {
	return func(out http.ResponseWriter, _ *http.Request) { out.WriteHeader(code) }
}

// fails asserts that a download does not look complete to its client, nor in the ledger.
func (w *world) fails(path string, headers ...string) {
	w.t.Helper()
	response, err := w.start(w.bob, "GET", w.root+path, nil, headers...)
	if err == nil {
		got := read(response)
		assert.True(w.t, got.err != nil || got.status == 502, "%d %q", got.status, got.body)
	}
	assert.Equal(w.t, 502, w.lastRow().HTTPStatus)
}

func TestWrongRangesAndLengthsFail(t *testing.T) {
	w := newWorld(t, readOnly)
	const partial, whole = "HTTP/1.1 206 Partial\nContent-Type: a/b\n", "HTTP/1.1 200 OK\nContent-Type: a/b\n"
	for _, answer := range []string{
		partial + "Content-Range: bytes 7--1/10\nContent-Length: 0\n\n", // as XRootD answers an open range
		partial + "Content-Range: bytes 0-2/10\nContent-Length: 3\n\n012",
		partial + "Content-Range: bytes 7-8/10\nContent-Length: 2\n\n78",
		partial + "Content-Range: bytes 7-9/11\nContent-Length: 3\n\n789",
		partial + "Content-Range: bytes 7-9/10\nContent-Length: 2\n\n78",
		partial + "Content-Range: bytes 7-9/10\nContent-Length: 4\n\n6789",
		partial + "Content-Range: bytes 7-9/10\n\n78",
		partial + "Content-Length: 3\n\n789",
		whole + "Content-Length: 3\n\n789",
	} {
		w.door.answerOnly("GET", raw(t, answer, true))
		w.fails("/run1.dat", "Range: bytes=7-")
	}
	for _, answer := range []string{
		whole + "Content-Length: 10\n\n01234", whole + "\n01234", whole + "Transfer-Encoding: chunked\n\n5\n01234\n",
		partial + "Content-Range: bytes 0-4/10\nContent-Length: 5\n\n01234", "HTTP/1.1 204 No Content\n\n",
	} {
		w.door.answerOnly("GET", raw(t, answer, true))
		w.fails("/run1.dat")
	}

	w.door.answerOnly("GET", raw(t, whole+"Content-Length: 10\n\n0123456789", true))
	w.do("GET", "/run1.dat", "", "Range: bytes=7-8").is(t, 206, "78") // from storage that knows no ranges
}

func TestAResumedDownloadIsOfOneVersion(t *testing.T) {
	w := newWorld(t, readOnly)
	tag := w.do("HEAD", "/run1.dat", "").header.Get("Etag")
	w.door.answerOnly("GET", func(out http.ResponseWriter, r *http.Request) {
		w.put("optics/run1.dat", "abcdefghij")
		assert.NoError(t, os.Chtimes(filepath.Join(w.dir, r.URL.Path), time.Time{}, time.Now().Add(time.Hour)))
		w.door.dav.ServeHTTP(out, r)
	})
	w.fails("/run1.dat", "Range: bytes=7-", "If-Range: "+tag)
}

func TestAnUploadSucceedsOnlyWhenTheStorageHasIt(t *testing.T) {
	w := newWorld(t, writable)
	for _, handler := range []http.HandlerFunc{
		status(http.StatusCreated),
		func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) },
		func(out http.ResponseWriter, r *http.Request) {
			w.door.dav.ServeHTTP(out, r)
			assert.NoError(t, os.Truncate(filepath.Join(w.dir, r.URL.Path), 1))
		},
	} {
		w.door.answerOnly("PUT", handler)
		w.do("PUT", "/run1.dat", "new").refused(t, 502, refusal.BadStorageAnswer)
	}

	w.door.answerOnly("PUT", func(out http.ResponseWriter, r *http.Request) {
		_, _ = r.Body.Read(make([]byte, 1))
		out.Header().Set("Content-Length", "0")
		assert.NoError(t, http.NewResponseController(out).EnableFullDuplex())
		out.WriteHeader(http.StatusInsufficientStorage)
		out.(http.Flusher).Flush()
	})
	unfinished := w.dial(t, "PUT "+w.path(w.root)+"/run1.dat HTTP/1.1", "", "Transfer-Encoding: chunked")
	_, err := io.WriteString(unfinished, "1\r\nx\r\n")
	require.NoError(t, err)
	receive(t, unfinished).says(t, 507, "full")

	assert.Equal(t, "0123456789", w.stored("optics/run1.dat"))
	assert.Equal(t, []string{"raw", "run1.dat"}, w.names("optics"))
}

func TestAFailedRequestSpoilsNoOther(t *testing.T) {
	w := newWorld(t, writable)
	w.door.answerOnly("DELETE", raw(t, "HTTP/1.1 500 Error\nContent-Length: 44\n\nUnable to remove /a?TOKEN; permission denied", false))
	w.do("DELETE", "/run1.dat", "").is(t, 403, "the storage does not let the lender do that\n")
	w.do("MKCOL", "/a", "").is(t, 201, "")

	w.door.answerOnly("GET", raw(t, "HTTP/1.1 200 OK\nContent-Length: 1\n\nxHTTP/1.1 404 Forged\nContent-Length: 0\n\n", false))
	w.do("GET", "/run1.dat", "").is(t, 200, "x")
	w.do("HEAD", "/run1.dat", "").is(t, 200, "")

	// A server may close a kept connection just as it is used.
	used := map[string]bool{}
	w.door.answer(func(out http.ResponseWriter, r *http.Request) {
		w.door.mu.Lock()
		again := used[r.RemoteAddr]
		used[r.RemoteAddr] = true
		w.door.mu.Unlock()
		if again {
			raw(t, "", true)(out, r)
			return
		}
		w.door.dav.ServeHTTP(out, r)
	})
	w.do("MKCOL", "/b", "").is(t, 201, "")
	w.do("PUT", "/b/new", "x").is(t, 201, "")
	w.do("DELETE", "/b", "").is(t, 204, "")

	w.door.Close()
	w.do("GET", "/run1.dat", "").refused(t, 502, refusal.PeerUnreachable)
}

func TestNothingIsServedOrChangedWithoutItsRow(t *testing.T) {
	w := newWorld(t, writable, testbed.OnSQLite)
	// A deferred constraint fails the commit itself, which for a read comes after the storage has been asked.
	db, err := sql.Open("sqlite", "file:"+filepath.Join(w.Config.Data, "gridshare.db")+"?mode=rw&_pragma=busy_timeout(10000)")
	require.NoError(t, err)
	defer db.Close()
	_, err = db.Exec(`CREATE TABLE trap (loan TEXT REFERENCES loans (id) DEFERRABLE INITIALLY DEFERRED);
		CREATE TRIGGER spring AFTER INSERT ON loans BEGIN INSERT INTO trap VALUES ('none'); END`)
	require.NoError(t, err)

	for _, read := range [][2]string{{"GET", "/run1.dat"}, {"HEAD", "/run1.dat"}, {"GET", "/missing"}, {"PROPFIND", ""}} {
		w.do(read[0], read[1], "", "Depth: 1").refused(t, 503, refusal.Unavailable)
	}
	w.door.visits()
	w.do("DELETE", "/run1.dat", "").refused(t, 503, refusal.Unavailable)
	assert.Empty(t, w.door.visits())

	_, err = db.Exec(`DROP TRIGGER spring`)
	require.NoError(t, err)
	w.do("GET", "/run1.dat", "").is(t, 200, "0123456789")
}

func TestAnUploadStreams(t *testing.T) {
	w := newWorld(t, writable)
	source, sink := io.Pipe()
	w.door.answerOnly("PUT", func(out http.ResponseWriter, r *http.Request) {
		start := make([]byte, 5)
		_, err := io.ReadFull(r.Body, start)
		assert.NoError(t, err)
		assert.NoError(t, sink.Close(), "the client ends its body only now")
		r.Body = io.NopCloser(io.MultiReader(strings.NewReader(string(start)), r.Body))
		w.door.dav.ServeHTTP(out, r)
	})
	go sink.Write([]byte("first")) //nolint:errcheck // the storage checks what arrives
	response, err := w.start(w.bob, "PUT", w.root+"/new", source)
	require.NoError(t, err)
	read(response).is(t, 201, "")
	assert.Equal(t, "first", w.stored("optics/new"))
}

func TestNoHeaderCrosses(t *testing.T) {
	w := newWorld(t, writable)
	w.door.answer(func(out http.ResponseWriter, r *http.Request) {
		for _, name := range []string{"Set-Cookie", "Location", "Content-Location", "Link", "WWW-Authenticate", "Refresh", "X-Token",
			"Server", "Access-Control-Allow-Origin", "Content-Security-Policy", "Cache-Control", "Digest"} {
			out.Header().Set(name, "TOKEN")
		}
		w.door.dav.ServeHTTP(out, r)
	})
	private := []string{"Authorization: Bearer mine", "Cookie: console=mine", "X-Http-Method-Override: POST", "X-Forwarded-For: 127.0.0.2",
		"X-Original-Url: /data/diary", "Accept: application/metalink4+xml", "Scitag: 1", "Want-Digest: md5&authz=mine"}
	answers := []answer{w.do("GET", "/run1.dat", "", private...), w.do("PUT", "/a", "x", private...)}
	for _, seen := range w.door.visits() {
		assert.Subset(t, []string{"User-Agent", "Gridshare-Forwarded", "Content-Length", "Content-Type", "Expect", "Depth", "Destination",
			"Overwrite"}, slices.Collect(maps.Keys(seen.header)))
	}
	for _, a := range append(answers, w.do("GET", "/missing", ""), w.do("HEAD", "/a", "", "Want-Digest: md5"), w.as(w.As(nil), "GET", w.root, "")) {
		assert.NotContains(t, fmt.Sprint(a.header), "TOKEN")
		assert.Equal(t, "sandbox; default-src 'none'", a.header.Get("Content-Security-Policy"))
		assert.Equal(t, "nosniff", a.header.Get("X-Content-Type-Options"))
		assert.Equal(t, "private", a.header.Get("Cache-Control"))
	}
}

func TestChecksumsAreTheStoragesOwn(t *testing.T) {
	w := newWorld(t, readOnly)
	w.door.answerOnly("HEAD", func(out http.ResponseWriter, r *http.Request) {
		out.Header().Set("Digest", map[string]string{
			"adler32": "ADLER32=aff020e", "md5": "md5=781e5e245d69b566979b86e28d23f2c7", // as some servers write them
		}[r.Header.Get("Want-Digest")])
	})
	for want, digest := range map[string]string{
		"adler32": "adler32=0aff020e", "adler32;q=0.1, MD5": "md5=eB5eJF1ptWaXm4bijSPyxw==", "sha-256, adler32;q=0.5": "adler32=0aff020e",
		"sha-256": "", "md5;q=0": "",
	} {
		for _, method := range []string{"HEAD", "GET"} {
			assert.Equal(t, digest, w.do(method, "/run1.dat", "", "Want-Digest: "+want).header.Get("Digest"), want)
		}
	}
	assert.Equal(t, "adler=:Cv8CDg==:", w.do("HEAD", "/run1.dat", "", "Want-Repr-Digest: adler=9, md5=1").header.Get("Repr-Digest"))

	w.door.answerOnly("HEAD", status(http.StatusServiceUnavailable))
	w.do("GET", "/run1.dat", "", "Want-Digest: md5").says(t, 503, "busy")
}

func TestAPathWithNoURLIsDecidedAndRecorded(t *testing.T) {
	w := newWorld(t, writable)
	w.do("PUT", "/raw/a%252Fb.key", "x").is(t, 201, "")
	assert.Equal(t, w.door.resource("/data/optics/raw"), w.lastRow().Resource)
	assert.Equal(t, "PUT of https://"+w.door.host+"/data/optics/raw/a%252Fb.key", w.lastEvent(w.alice).Detail)

	w.setPolicy(stubs.GroupPolicy{MayBorrow: `!resource.endsWith(".key")`})
	w.do("GET", "/raw/a%252Fb.key", "").refused(t, 403, refusal.ConditionFailed)
	w.do("GET", "/raw/run2.dat", "").is(t, 200, "second run")
}
