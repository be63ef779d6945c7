// Package resource names grid services and directories by URL, so that every
// spelling of one resource matches and "beneath" has one safe meaning.
package resource

import (
	"net/url"
	"strings"
)

// URL is the normalised name of a resource. It is comparable with == and usable
// as a map key. The zero value names nothing: it covers nothing, and nothing
// covers it.
type URL struct {
	scheme string
	host   string // lower case; an IPv6 address is in brackets
	port   string // empty when it is the scheme's default
	path   string // "/a/b", escaped; empty for the server's root
}

// String returns the canonical spelling, which Parse reads back as u. It does
// not change between releases, so it can be stored. The spelling of everything
// that has u among its Ancestors starts with strings.TrimRight(u.String(), "/") + "/".
//
// It is printable ASCII, except that a root or roots URL keeps single spaces and
// visible non-ASCII characters as they are: XRootD does not undo percent-encoding.
func (u URL) String() string {
	if u.IsZero() {
		return ""
	}
	server := u.scheme + "://" + joinPort(u.host, u.port)
	if isXRootD(u.scheme) {
		server += "/" // XRootD reads a path after a single slash as relative
	}
	if u.path == "" {
		return server + "/"
	}
	return server + u.path
}

// IsZero reports whether u names nothing.
func (u URL) IsZero() bool { return u == URL{} }

// Scheme returns the canonical scheme: "https" for a URL written with davs.
func (u URL) Scheme() string { return u.scheme }

// HostPort returns the server's address. The port is missing only when the URL
// gave none and its scheme has no known default.
func (u URL) HostPort() string {
	if u.port == "" {
		return joinPort(u.host, defaultPort(u.scheme))
	}
	return joinPort(u.host, u.port)
}

// Segments returns the decoded names along the path, none for a server's root.
// Each is UTF-8, is not empty, "." or "..", and holds no slash, backslash or
// control character.
func (u URL) Segments() []string {
	var segments []string
	for escaped := range strings.FieldsFuncSeq(u.path, isSlash) {
		segment, _ := url.PathUnescape(escaped) // Parse wrote these escapes
		segments = append(segments, segment)
	}
	return segments
}

// Spellings returns u, and then any other URL for the same files: an srm URL with
// and without the usual port 8443, and an XRootD URL with and without TLS. These
// differ under == and in String, since each may be stored.
func (u URL) Spellings() []URL {
	if other := u.respelt(); other != u {
		return []URL{u, other}
	}
	return []URL{u}
}

func (u URL) respelt() URL {
	const srmPort = "8443"
	switch {
	case u.scheme == "root":
		u.scheme = "roots"
	case u.scheme == "roots":
		u.scheme = "root"
	case u.scheme == "srm" && u.port == "":
		u.port = srmPort
	case u.scheme == "srm" && u.port == srmPort:
		u.port = ""
	}
	return u
}

// Covers reports whether other is u or lies beneath it. Paths are compared by
// whole segments: /data covers /data/run1, and does not cover /database.
// Any of other's [URL.Spellings] will do, except that a roots URL asks for TLS,
// and so covers no root URL.
func (u URL) Covers(other URL) bool {
	return u.coversAsSpelt(other) || other.scheme != "root" && u.coversAsSpelt(other.respelt())
}

func (u URL) coversAsSpelt(other URL) bool {
	if u.IsZero() || u.scheme != other.scheme || u.host != other.host || u.port != other.port {
		return false
	}
	rest, found := strings.CutPrefix(other.path, u.path)
	return found && (rest == "" || rest[0] == '/')
}

// Ancestors returns every URL that covers u and is spelt as u is: u first, the server's root last.
func (u URL) Ancestors() []URL {
	if u.IsZero() {
		return nil
	}
	ancestors := []URL{u}
	for u.path != "" {
		u.path = u.path[:strings.LastIndexByte(u.path, '/')]
		ancestors = append(ancestors, u)
	}
	return ancestors
}

// MarshalText returns the canonical spelling, which is empty for the zero URL.
func (u URL) MarshalText() ([]byte, error) { return []byte(u.String()), nil }

// UnmarshalText is Parse, except that empty text gives the zero URL.
func (u *URL) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*u = URL{}
		return nil
	}
	parsed, err := Parse(string(text))
	if err != nil {
		return err
	}
	*u = parsed
	return nil
}

func joinPort(host, port string) string {
	if port == "" {
		return host
	}
	return host + ":" + port
}

func isXRootD(scheme string) bool { return scheme == "root" || scheme == "roots" }

func isSlash(r rune) bool { return r == '/' }
