package gateway

import (
	"context"
	"crypto/x509"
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
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

func TestATransferOutlivesNoVerdict(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cut := context.WithCancelCause(t.Context())
		var checks int
		var lastGood time.Time
		go watch(ctx, func() {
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
		require.NoError(t, running.enter(toypki.UserDN(fmt.Sprint(i))))
	}
	require.ErrorIs(t, running.enter(toypki.UserDN("Bob")), refusal.Unavailable)
	running.leave(toypki.UserDN("0"))
	require.NoError(t, running.enter(toypki.UserDN("Bob")))
	assert.Len(t, running.perUser, maxRequests)
}

func TestPoolsAreBounded(t *testing.T) {
	p := newPools(egress.AllowList{}, nil, time.Now)
	proxy := func(i int) *gsi.Credential {
		return &gsi.Credential{Chain: []*x509.Certificate{{Raw: fmt.Append(nil, i)}}}
	}
	first := p.transport(proxy(0))
	assert.Same(t, first, p.transport(proxy(0)))
	for i := range maxPools {
		assert.NotSame(t, first, p.transport(proxy(1+i)))
	}
	assert.NotSame(t, first, p.transport(proxy(0)))
	assert.Equal(t, maxPools, p.byProxy.Len())
}

// readings returns the paths that servers may make of one: they decode it any number of times, stop at a delimiter, drop
// parameters, trim names, and take a backslash for a slash.
func readings(escaped string) (paths []string) {
	for text, before := escaped, ""; text != before; before, text = text, unescapeLoosely(text) {
		read, _, _ := strings.Cut(text, "?")
		read, _, _ = strings.Cut(read, "\x00")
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

var optics = resource.MustParse("https://se.example.org/data/optics")

// Whatever is decided to be beneath a share is beneath it however the storage reads the path, and has an address that
// leads back to it.
func FuzzTarget(f *testing.F) {
	const prefix = "/gateway/019b76da-a800-7c3e-9f41-5d2e8a6b1c07/"
	for _, rest := range []string{"", "/", "/a%20b/", "/a;b", "/%252e%252e/x", "/..%3F", "/;x", "/p%2541", "/%23", "-private", "/a?b", "/é\u00a0"} {
		f.Add("se.example.org:443/data/optics" + rest)
	}
	base, err := address.ParseBase("https://gridshare.example.org")
	require.NoError(f, err)
	f.Fuzz(func(t *testing.T, rest string) {
		group, at, err := parseTarget(prefix + rest)
		if err != nil {
			require.ErrorIs(t, err, refusal.UnsafePath)
			return
		}
		_, again, err := parseTarget(base.Gateway(group, at.URL).RequestURI())
		require.NoError(t, err)
		require.Equal(t, at.URL, again.URL)
		require.Equal(t, at.URL, resource.MustParse(at.url().String()))
		if !optics.Covers(at.URL) || at.URL == optics {
			return
		}
		require.Equal(t, "se.example.org", at.url().Host)
		for _, read := range readings(at.url().RequestURI()) {
			require.True(t, strings.HasPrefix(read, "/data/optics/"), "%q may be read as %q", at.url(), read)
		}
	})
}

// A redirect leads to a plain request line on the server that was checked.
func FuzzLocation(f *testing.F) {
	for _, text := range []string{"https://node.example.org:1094/data/a b?x=y z", "../x", "//[::1]/", "?x", "http://x@y/#z"} {
		f.Add(text)
	}
	from := &url.URL{Scheme: "https", Host: "se.example.org", Path: "/data/a b"}
	f.Fuzz(func(t *testing.T, text string) {
		to, server, ok := location(text, from)
		if !ok || to.Scheme != "https" {
			return
		}
		require.NoError(t, egress.NewAllowList(egress.Only(server)...).CheckURL(to))
		require.NotContains(t, to.RequestURI(), " ")
	})
}

// Whatever storage sends, what is passed on is well-formed and lies beneath the root.
func FuzzMultistatus(f *testing.F) {
	for _, href := range []string{"/data/optics/a%20b", "/data/optics/../x", "optics/\xff", "https://se.example.org/data/optics/?x"} {
		f.Add(`<multistatus xmlns="DAV:"><response><href>` + href + `</href><propstat><prop><getetag>&lt;</getetag>` +
			`<resourcetype><collection/></resourcetype></prop><status>HTTP/1.1 200 OK</status></propstat></response></multistatus>`)
	}
	f.Fuzz(func(t *testing.T, body string) {
		entries, err := readMultistatus(strings.NewReader(body), place{URL: optics}.url())
		if err == nil {
			err = entries.each(func(e *entry) error {
				joined := strings.Join(append([]string{"/root"}, e.names...), "/")
				require.Equal(t, path.Clean(joined), joined)
				_, err := xmltree.Parse([]byte(`<m xmlns:D="DAV:">`+entryXML(e, joined)+"</m>"), xmltree.BulkLimits)
				return err
			})
		}
		if err != nil {
			require.ErrorIs(t, err, refusal.BadStorageAnswer)
		}
	})
}

// Whatever a borrower asks, storage gets a question of ours, which asks the same when read again.
func FuzzPropfind(f *testing.F) {
	f.Add([]byte(`<propfind xmlns="DAV:"><prop><getetag/><mode xmlns="LCGDM:"/><acl/></prop></propfind>`))
	f.Add([]byte(xml.Header + `<propfind xmlns="DAV:"><propname/></propfind>`))
	f.Fuzz(func(t *testing.T, body []byte) {
		question, err := readQuestion(body)
		if err != nil {
			return
		}
		again, err := readQuestion(propfindBody(question))
		require.NoError(t, err)
		require.Equal(t, question, again)
	})
}
