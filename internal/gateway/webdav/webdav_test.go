package webdav

import (
	"crypto/x509"
	"fmt"
	"io"
	"net/url"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/transform"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// What this package does against servers is tested through the gateway, in the package above.

func TestPoolsAreBounded(t *testing.T) {
	p := New(egress.AllowList{}, backend.Trust{}, time.Now)
	poolOf := func(i int) *pool {
		proxy := &gsi.Credential{Chain: []*x509.Certificate{{Raw: fmt.Append(nil, i)}}}
		return p.Open(proxy, resource.MustParse("https://se.example.org/data")).(*share).pool
	}
	first := poolOf(0)
	assert.Same(t, first, poolOf(0))
	for i := range maxPools {
		assert.NotSame(t, first, poolOf(1+i))
	}
	assert.True(t, first.closed)
	assert.Equal(t, maxPools, p.pools.Len())
}

func TestAnUploadSendsNoMoreThanItAnnounced(t *testing.T) {
	source := &uploadSource{Reader: strings.NewReader("fileDELETE /diary HTTP/1.1\r\n\r\n"), left: 4, ended: make(chan error, 1)}
	sent, err := io.ReadAll(source)
	require.NoError(t, err)
	assert.Equal(t, "file", string(sent))
}

func TestHrefsAreReadAsTheServerWritesThem(t *testing.T) {
	const xrootd, eos = `<multistatus xmlns="DAV:">`, `<multistatus xmlns="DAV:" xmlns:oc="http://owncloud.org/ns">`
	read := func(start string, fromXRootD bool, href string) (name string, err error) {
		body := strings.NewReader(start + "<response><href>" + href + "</href></response></multistatus>")
		err = readMultistatus(body, &url.URL{Path: "/a b"}, fromXRootD, func(e backend.Entry) error {
			name = e.Name
			return nil
		})
		return name, err
	}
	for _, c := range []struct {
		start      string
		fromXRootD bool
		href, name string
	}{
		{xrootd, true, "/a b/c%20d?e ", "c%20d?e "},
		{xrootd, true, "/a b/\xff", "\xff"},
		{xrootd, false, "\n /a%20b/c%20d%3Fe/\n", "c d?e"},
		{eos, true, "/a%20b/c%20d", "c d"},
	} {
		name, err := read(c.start, c.fromXRootD, c.href)
		require.NoError(t, err)
		assert.Equal(t, c.name, name)
	}
}

// A redirect leads to a plain request line on the server that was checked.
func FuzzLocation(f *testing.F) {
	for _, text := range []string{"https://node.example.org:1094/data/a b?x=y z", "../x", "//[::1]/", "?x\r", "http://x@y/#z"} {
		f.Add(text)
	}
	from := &url.URL{Scheme: "https", Host: "se.example.org", Path: "/data/a b"}
	f.Fuzz(func(t *testing.T, text string) {
		to, server, ok := location(text, from)
		if !ok || to.Scheme != "https" {
			return
		}
		require.NoError(t, egress.NewAllowList(egress.Only(server)...).CheckURL(to))
		require.False(t, strings.ContainsFunc(to.RequestURI()+to.Host, func(r rune) bool { return r == ' ' || unicode.IsControl(r) }))
	})
}

// Whatever storage sends, each entry is the directory itself or one step beneath it.
func FuzzMultistatus(f *testing.F) {
	for _, href := range []string{"/data/optics/a%20b", "/data/optics/../x", "optics/\xff", "https://se.example.org/data/optics/?x"} {
		f.Add(`<multistatus xmlns="DAV:"><response><href>`+href+`</href><propstat><prop><getcontentlength>1</getcontentlength>`+
			`<resourcetype><collection/></resourcetype></prop><status>HTTP/1.1 200 OK</status></propstat></response></multistatus>`, false)
	}
	f.Fuzz(func(t *testing.T, body string, xrootd bool) {
		err := readMultistatus(strings.NewReader(body), &url.URL{Path: "/data/optics"}, xrootd, func(e backend.Entry) error {
			require.NotRegexp(t, `/|^\.\.?$`, e.Name)
			require.GreaterOrEqual(t, e.Size, int64(-1))
			return nil
		})
		if err != nil {
			require.ErrorIs(t, err, refusal.BadStorageAnswer)
		}
	})
}

// Any bytes come through as they were, however they are split.
func FuzzShield(f *testing.F) {
	f.Add("plain é \xff\x01\ufffd\uffff\U0010FE41\xe2\x82")
	f.Fuzz(func(t *testing.T, text string) {
		shielded, err := io.ReadAll(transform.NewReader(iotest.OneByteReader(strings.NewReader(text)), shielder{}))
		require.NoError(t, err)
		require.True(t, utf8.Valid(shielded))
		require.Equal(t, text, unshield(string(shielded)))
	})
}
