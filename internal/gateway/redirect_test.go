package gateway_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
)

func redirectTo(location func(*http.Request) string) http.HandlerFunc {
	return func(out http.ResponseWriter, r *http.Request) {
		out.Header().Set("Location", location(r))
		out.WriteHeader(http.StatusTemporaryRedirect)
	}
}

func TestDataNodes(t *testing.T) {
	w := newWorld(t, writable)
	w.door.answer(redirectTo(func(r *http.Request) string { return "https://" + w.node.host + r.RequestURI + "?authz=TOKEN" }))

	part := w.do("GET", "/run1.dat", "", "Range: bytes=2-4")
	part.is(t, 206, "234")
	seen := w.node.visitsBy("GET")[0]
	assert.Equal(t, []any{"/data/optics/run1.dat?authz=TOKEN", w.alice.DN}, []any{seen.target, seen.user})

	large := strings.Repeat("0123456789abcdef", 100_000)
	put := w.do("PUT", "/large", large)
	put.is(t, 201, "")
	assert.True(t, large == w.stored("optics/large"), "the node gets every byte") //nolint:testifylint // a diff would be megabytes
	assert.Equal(t, int64(len(large)), w.lastRow().Bytes)
	w.do("COPY", "/run1.dat", "", "Destination: "+w.root+"/copy").is(t, 201, "")
	assert.Equal(t, "0123456789", w.stored("optics/copy"))
	listed := w.do("PROPFIND", "/raw", "", "Depth: 1")
	assert.Equal(t, []string{w.root + "/raw/", w.root + "/raw/run2.dat"}, hrefs(t, listed))

	w.node.answer(func(out http.ResponseWriter, r *http.Request) {
		http.Error(out, "no "+r.RequestURI, http.StatusNotFound)
	})
	missing := w.do("GET", "/run1.dat", "")
	assert.Equal(t, 404, missing.status)
	w.node.answer(func(out http.ResponseWriter, r *http.Request) {
		conn, _, err := http.NewResponseController(out).Hijack()
		assert.NoError(t, err)
		_, _ = io.WriteString(conn, r.RequestURI+"\r\n\r\n")
		assert.NoError(t, conn.Close())
	})
	garbled := w.do("GET", "/run1.dat", "")
	garbled.refused(t, 502, refusal.PeerUnreachable)
	assert.NotContains(t, fmt.Sprint(part, put, listed, missing, garbled, w.ledger(), w.Log()), "TOKEN")
}

// XRootD keeps the connection after a redirect, and would take a body that followed for the next request.
func TestARedirectorNeverGetsTheBody(t *testing.T) {
	w := newWorld(t, writable)
	afterwards := make(chan string)
	w.door.answerOnly("PUT", func(out http.ResponseWriter, r *http.Request) {
		conn, buffered, err := http.NewResponseController(out).Hijack()
		assert.NoError(t, err)
		defer conn.Close()
		fmt.Fprintf(conn, "HTTP/1.1 307 Moved\r\nConnection: Keep-Alive\r\nContent-Length: 0\r\nLocation: https://%s%s\r\n\r\n", w.node.host, r.RequestURI)
		rest, _ := io.ReadAll(buffered)
		afterwards <- string(rest)
	})
	const smuggled = "DELETE /data/diary HTTP/1.1\r\nHost: x\r\n\r\n"
	w.do("PUT", "/new", smuggled).is(t, 201, "")
	assert.Empty(t, <-afterwards)
	assert.Equal(t, smuggled, w.stored("optics/new"))
}

func TestUnescapedLocations(t *testing.T) {
	w := newWorld(t, readOnly)
	w.door.answer(redirectTo(func(r *http.Request) string { return "https://" + w.node.host + r.URL.Path }))
	for name, written := range map[string]string{"a b": "a%20b", "p%41": "p%2541", "100%": "100%25", "h#x": "h%23x", "end ": "end%20"} {
		w.put("optics/"+name, name)
		w.do("GET", "/"+written, "").is(t, 200, name)
	}
}

func TestRedirectsWithinTheShare(t *testing.T) {
	w := newWorld(t, readOnly)
	w.door.answer(func(out http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/latest") {
			out.Header().Set("Location", "raw/run2.dat")
			out.WriteHeader(http.StatusSeeOther)
			return
		}
		w.door.dav.ServeHTTP(out, r)
	})
	w.do("GET", "/latest", "").is(t, 200, "second run")
}

func TestRedirectsThatAreRefused(t *testing.T) {
	w := newWorld(t, writable)
	plain := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("called without TLS") }))
	defer plain.Close()

	for location, code := range map[string]refusal.Code{
		"/data/diary":               refusal.OutsideShare,
		"../diary":                  refusal.OutsideShare,
		"/data/optics/%2e%2e/diary": refusal.OutsideShare,
		"/data/optics":              refusal.OutsideShare, // for a DELETE
		"//" + w.door.host + "/data/optics-private": refusal.OutsideShare,
		w.door.URL + "/data/diary":                  refusal.OutsideShare, // the same server, by its IP address
		"https://" + w.stranger.host + "/data":      refusal.HostNotAllowed,
		plain.URL + "/data/optics/a":                refusal.HostNotAllowed,
		"https://x@" + w.node.host + "/data":        refusal.BadStorageAnswer,
		"https://" + w.node.host + "/data/..#/x":    refusal.BadStorageAnswer,
		"https://[":                                 refusal.BadStorageAnswer,
	} {
		w.door.answerOnly("DELETE", redirectTo(func(*http.Request) string { return location + "?authz=TOKEN" }))
		w.Clock.Advance(time.Second)
		got := w.do("DELETE", "/run1.dat", "")
		assert.Equal(t, code.Name, got.header.Get("Gridshare-Refusal"), location)
		assert.Len(t, w.door.visitsBy("DELETE"), 1, location)
		assert.Equal(t, got.status, w.lastRow().HTTPStatus)
		if got.status == http.StatusForbidden {
			assert.Equal(t, code.Name, w.latestEvent(w.alice).Refusal)
		}
		assert.NotContains(t, fmt.Sprint(got, w.lastEvent(w.alice), w.Log()), "TOKEN")
	}
	assert.Empty(t, append(w.node.visits(), w.stranger.visits()...))

	w.door.answer(redirectTo(func(*http.Request) string { return "https://" + w.node.host + "/pool/17" }))
	w.node.answer(redirectTo(func(*http.Request) string { return "https://" + w.door.host + "/data/diary" }))
	w.do("GET", "/run1.dat", "").refused(t, 403, refusal.OutsideShare)

	w.door.answer(redirectTo(func(r *http.Request) string { return r.RequestURI }))
	w.do("GET", "/run1.dat", "").refused(t, 502, refusal.BadStorageAnswer)
	assert.Len(t, w.door.visits(), 9)

	w.node.answer(w.node.dav.ServeHTTP)
	w.door.answerOnly("PUT", func(out http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		redirectTo(func(r *http.Request) string { return "https://" + w.node.host + r.RequestURI })(out, r)
	})
	w.do("PUT", "/run1.dat", "gone").refused(t, 502, refusal.BadStorageAnswer)
	require.Equal(t, "0123456789", w.stored("optics/run1.dat"))
}
