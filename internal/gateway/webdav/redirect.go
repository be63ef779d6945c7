package webdav

import (
	"cmp"
	"crypto/x509"
	"net"
	"net/http"
	"net/url"
	"strings"
	"unicode"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
)

func isRedirect(status int, method string) bool {
	switch status {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return true
	}
	return status == http.StatusSeeOther && (method == http.MethodGet || method == http.MethodHead)
}

// follow returns where a redirect leads, if the call may go there. A data node lays out its paths as it likes, but the
// share's own server, whose certificate is home, is held to the share under each of its names.
func (s *share) follow(c call, redirect *http.Response, home *x509.Certificate) (*url.URL, error) {
	to, server, ok := location(redirect.Header.Get("Location"), redirect.Request.URL)
	if !ok {
		return nil, refusal.BadStorageAnswer.Errorf("%s redirected to an address that cannot be read", redirect.Request.URL.Host)
	}
	if to.Scheme != "https" {
		return nil, refusal.HostNotAllowed.Errorf("the storage redirected to %s without TLS, and the gateway calls only "+
			"https; ask the site to turn it on for its data nodes", to.Hostname())
	}
	if err := s.allow.Check(server); err != nil {
		return nil, refusal.HostNotAllowed.Errorf("the storage redirected to a data node, but %v", err)
	}
	if !s.isHome(server, home) {
		return to, nil
	}
	path, err := backend.ParsePath(to.EscapedPath())
	if err != nil || backend.CheckPath(s.root, path) != nil || s.checkPath(path) != nil ||
		(c.changes() && path == s.root && path != c.path) {
		return nil, refusal.OutsideShare.Errorf("the storage redirected the request out of the share")
	}
	within := address(to.Host, path, strings.HasSuffix(to.Path, "/"))
	within.RawQuery = to.RawQuery
	return within, nil
}

func (s *share) isHome(server egress.HostPort, home *x509.Certificate) bool {
	_, port, _ := net.SplitHostPort(server.String())
	_, homePort, _ := net.SplitHostPort(s.home)
	return server.String() == s.home || (port == homePort && home.VerifyHostname(server.Host()) == nil)
}

// location reads the Location of the answer to a request for from.
func location(text string, from *url.URL) (to *url.URL, server egress.HostPort, ok bool) {
	text, query, _ := strings.Cut(text, "?")
	// XRootD 5.5 repeats the path without its escapes, which would then name another file, or none.
	if before, echoed := strings.CutSuffix(strings.TrimRight(text, " "), strings.TrimRight(from.Path, " ")); echoed && from.Path != "" {
		text = before + from.EscapedPath()
	}
	to, err := from.Parse(text)
	if err != nil || text+query == "" || to.User != nil || strings.Contains(text, "#") {
		return nil, server, false
	}
	to.RawQuery = strings.NewReplacer(" ", "%20", "\t", "%09").Replace(query)
	server, err = serverOf(to)
	return to, server, err == nil && !strings.ContainsFunc(to.RequestURI(), unicode.IsControl)
}

func serverOf(u *url.URL) (egress.HostPort, error) {
	return egress.ParseHostPort(net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "443")))
}
