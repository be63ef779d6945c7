package gateway_test

import (
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
)

func hrefs(t *testing.T, a answer) []string {
	t.Helper()
	require.Equal(t, 207, a.status, a.body)
	var multistatus struct {
		Hrefs []string `xml:"DAV: response>href"`
	}
	require.NoError(t, xml.Unmarshal([]byte(a.body), &multistatus))
	slices.Sort(multistatus.Hrefs)
	return multistatus.Hrefs
}

const multistatusStart = `<?xml version="1.0" encoding="utf-8"?><multistatus xmlns="DAV:">`

func response(href, properties string) string {
	return "<response><href>" + href + "</href><propstat><prop>" + properties + "</prop><status>HTTP/1.1 200 OK</status></propstat></response>"
}

func multistatus(body string) http.HandlerFunc {
	return func(out http.ResponseWriter, _ *http.Request) {
		out.WriteHeader(http.StatusMultiStatus)
		_, _ = io.WriteString(out, body)
	}
}

func TestPropfind(t *testing.T) {
	w := newWorld(t, readOnly)
	w.put("optics/a b&<é>", "odd")
	all := w.do("PROPFIND", "", "", "Depth: 1")
	listed := hrefs(t, all)
	assert.Equal(t, []string{w.root + "/", w.root + "/a%20b&%3C%C3%A9%3E", w.root + "/raw/", w.root + "/run1.dat"}, listed)
	assert.Contains(t, all.body, "<D:getcontentlength>10</D:getcontentlength>")
	assert.Contains(t, all.body, "<D:resourcetype><D:collection/></D:resourcetype>")
	w.as(w.bob, "GET", listed[1], "").is(t, 200, "odd")
	assert.Equal(t, []string{w.root + "/run1.dat"}, hrefs(t, w.do("PROPFIND", "/run1.dat", "", "Depth: 0")))
	assert.Contains(t, w.do("PROPFIND", "/run1.dat", `<propfind xmlns="DAV:"><propname/></propfind>`, "Depth: 0").body, "<D:getcontentlength/>")

	w.door.answer(func(out http.ResponseWriter, r *http.Request) {
		asked, _ := io.ReadAll(r.Body)
		assert.Contains(t, string(asked), `<P:mode xmlns:P="LCGDM:"/>`)
		assert.NotRegexp(t, "replicas|acl", string(asked))
		out.WriteHeader(http.StatusNotFound)
	})
	const question = `<a:propfind xmlns:a="DAV:" xmlns="LCGDM:"><a:prop><mode/><replicas/><a:getetag>x</a:getetag><a:acl/></a:prop></a:propfind>`
	assert.Equal(t, 404, w.do("PROPFIND", "", question, "Depth: 0").status)
	assert.Equal(t, int64(len(question)), w.lastRow().Bytes)
}

func TestAMultistatusTellsOnlyOfTheShare(t *testing.T) {
	w := newWorld(t, writable)
	w.door.answer(multistatus(multistatusStart + "<!-- SECRET -->" +
		response("/data/optics", `<resourcetype><collection/></resourcetype><owner><href>/SECRET</href></owner><replicas xmlns="LCGDM:">SECRET</replicas><getetag><href>SECRET</href></getetag>`+
			`<Checksums xmlns="http://www.dcache.org/2013/webdav">adler32=1</Checksums>`) +
		response("https://"+w.door.host+"/data/optics/whole?authz=SECRET", "") + response("optics/relative", "") +
		response("/data/optics/not escaped 100%", "") + response("/data/optics/bad\xff\x01", "") +
		"<responsedescription>SECRET</responsedescription></multistatus>"))
	got := w.do("PROPFIND", "", "", "Depth: 1")
	assert.Equal(t, []string{w.root + "/", w.root + "/bad%FF%01", w.root + "/not%20escaped%20100%25", w.root + "/relative", w.root + "/whole"},
		hrefs(t, got))
	assert.NotContains(t, got.body, "SECRET")
	assert.Contains(t, got.body, `<P:Checksums xmlns:P="http://www.dcache.org/2013/webdav">adler32=1</P:Checksums>`)
	assert.Contains(t, got.body, "<D:responsedescription>the gateway cannot serve the name")

	w.door.answerOnly("DELETE", multistatus(multistatusStart+
		"<response><href>/data/optics/raw/a</href><status>HTTP/1.1 423 SECRET</status><error>SECRET</error></response></multistatus>"))
	w.do("DELETE", "/raw", "").says(t, 409, "only a part")
}

func TestABrokenMultistatusIsAnError(t *testing.T) {
	w := newWorld(t, readOnly)
	for _, body := range []string{
		"", "<html></html>", multistatusStart + response("/elsewhere", "") + "</multistatus>",
		multistatusStart + response("/data/optics", "<getetag>"+strings.Repeat("x", 300<<10)+"</getetag>") + "</multistatus>",
	} {
		w.door.answer(multistatus(body))
		w.do("PROPFIND", "", "", "Depth: 1").refused(t, 502, refusal.BadStorageAnswer)
	}

	for _, stray := range []string{
		"/data/SECRET", "/data/optics-SECRET", "/data/optics/../SECRET", "/data/optics/..%2FSECRET", "/data/optics/a/SECRET",
		"/data/optics/a?SECRET", "/data/optics/a</href><href>/data/optics/SECRET",
	} {
		w.listing(multistatus(multistatusStart + response("/data/optics", "") + response(stray, "") + "</multistatus>"))
		got := w.do("PROPFIND", "", "", "Depth: 1")
		got.refused(t, 502, refusal.BadStorageAnswer)
		assert.NotContains(t, got.body, "SECRET")
	}

	w.listing(multistatus(multistatusStart + strings.Repeat(response("/data/optics/a", ""), 1000)))
	started, err := w.start(w.bob, "PROPFIND", w.root, nil, "Depth: 1")
	if err == nil {
		err = read(started).err
	}
	require.Error(t, err, "a listing that stops short")
}

// listing has the door answer a PROPFIND of depth 1 with handler.
func (w *world) listing(handler http.HandlerFunc) {
	w.door.answerOnly("PROPFIND", func(out http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Depth") == "1" {
			handler(out, r)
		} else {
			w.door.dav.ServeHTTP(out, r)
		}
	})
}

func TestAMultistatusStreams(t *testing.T) {
	w := newWorld(t, readOnly)
	const entries = 5000 // more than one entry's budget in all
	begun := make(chan struct{})
	w.listing(func(out http.ResponseWriter, r *http.Request) {
		multistatus(multistatusStart)(out, r)
		for i := range entries {
			_, _ = io.WriteString(out, response(fmt.Sprint("/data/optics/", i), ""))
		}
		select {
		case <-begun:
		case <-r.Context().Done():
		}
		_, _ = io.WriteString(out, "</multistatus>")
	})
	started, err := w.start(w.bob, "PROPFIND", w.root, nil, "Depth: 1")
	require.NoError(t, err)
	close(begun)
	assert.Len(t, hrefs(t, read(started)), 1+entries)
}

func TestGettingADirectory(t *testing.T) {
	w := newWorld(t, readOnly)
	w.do("GET", "/raw", "").is(t, 200, "run2.dat\n") // this storage refuses the method

	const page = `<!DOCTYPE html><a href="/data?authz=TOKEN">up</a>`
	w.put("optics/page.html", page)
	w.put("optics/<b>\u202e", "")
	w.door.answer(func(out http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			w.door.dav.ServeHTTP(out, r)
			return
		}
		out.Header()["Content-Type"] = nil // as XRootD
		_, _ = io.WriteString(out, page)
	})
	assert.ElementsMatch(t, []string{`"<b>\u202e"`, "page.html", "raw/", "run1.dat"}, strings.Fields(w.do("GET", "", "").body))
	browsed := w.do("GET", "/", "", "Accept: text/html,*/*")
	assert.Contains(t, browsed.body, `<li><a href="`+w.path(w.root)+`/raw/">raw/</a></li>`)
	assert.Equal(t, browsed.body, w.do("GET", "/", "", "Accept: */*", "User-Agent: Wget/1.21").body)
	assert.NotContains(t, browsed.body, "<b>")
	assert.NotContains(t, browsed.body, "TOKEN")

	file := w.do("GET", "/page.html", "")
	file.is(t, 200, page)
	assert.Equal(t, "application/octet-stream", file.header.Get("Content-Type"))

	w.door.answer(func(out http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			out.WriteHeader(http.StatusServiceUnavailable)
		}
		_, _ = io.WriteString(out, page)
	})
	w.do("GET", "/raw", "").says(t, 503, "busy")
}
