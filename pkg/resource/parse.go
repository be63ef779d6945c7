package resource

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// maxLength bounds the canonical spelling, which has to fit a database
	// index entry and a certificate extension.
	maxLength = 1024
	// maxInput bounds the work of parsing. It leaves room for a spelling that
	// escapes every byte.
	maxInput = 4 * maxLength
	// maxDepth bounds Ancestors, and so the cost of finding what covers a URL.
	maxDepth = 64

	letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	digits  = "0123456789"
	// unescaped is what RFC 3986, section 3.3, allows in a segment as it is.
	unescaped = letters + digits + "-._~!$&'()*+,;=:@"
)

// ErrLink refuses the address of a gridshare link, whose secret would be stored and logged as a resource's name is.
var ErrLink = errors.New("is a link, whose address is a secret: open it with a browser, curl or wget")

var linkAddress = regexp.MustCompile(`^[^/]*/+link/+[a-z2-7]{10}-[A-Z2-7]{26}`)

// Parse reads a URL of the form scheme://host[:port][/path].
//
// These make no difference: white space around the URL, the case of the scheme
// and host, a dot after the host, the scheme's default port, trailing and
// doubled slashes, and percent-encoding. The schemes dav, davs, xroot and xroots
// are other names for http, https, root and roots. Case matters in the path.
// SRM's long form, srm://host/srm/managerv2?SFN=/path, is read as the short one.
// XRootD's login name is dropped, and so are its options that are known to change
// neither the file nor the credential. See also [URL.Spellings].
//
// Parse refuses whatever a server might take for a different place than Covers
// does: other user info and queries, a fragment, control characters, dot segments,
// backslashes and encoded slashes. It also refuses more than 64 segments, and
// more than 1024 bytes once normalised. Errors never repeat user info or the value
// of an option, which may be a password or a token. For a link, the error is [ErrLink].
func Parse(text string) (URL, error) {
	text = strings.TrimSpace(text)
	u, err := parse(text)
	if err == nil {
		return u, nil
	}
	if near := nearest(text); !near.IsZero() && !errors.Is(err, ErrLink) {
		return URL{}, fmt.Errorf("resource URL %w; perhaps you mean %s", err, near)
	}
	return URL{}, fmt.Errorf("resource URL %w", err)
}

// MustParse is Parse for constants: it panics on an error.
func MustParse(text string) URL {
	u, err := Parse(text)
	if err != nil {
		panic(err)
	}
	return u
}

func parse(text string) (u URL, err error) {
	scheme, rest, found := strings.Cut(text, "://")
	switch {
	case len(text) > maxInput:
		return u, tooLong(len(text))
	case strings.Contains(rest, "/link/") && linkAddress.MatchString(rest):
		return u, ErrLink
	case strings.ContainsFunc(text, unicode.IsControl):
		return u, errors.New("has a control character")
	case !found || !only(scheme, letters+digits+"+-.") || !only(scheme[:1], letters):
		return u, errors.New("has no scheme: write it like gsiftp://se.example.org/data")
	}
	u.scheme = canonicalScheme(strings.ToLower(scheme))
	authority, path, err := splitPath(u.scheme, rest)
	if err != nil {
		return u, err
	}
	host, port := splitPort(authority)
	if u.host, err = canonicalHost(host); err != nil {
		if strings.Contains(rest, "@") { // what stands for the host may be the start of a password
			err = errors.New("has a bad host, or user info: write it like gsiftp://se.example.org/data")
		}
		return u, err
	}
	if u.port, err = canonicalPort(u.scheme, port); err != nil {
		return u, err
	}
	if u.path, err = canonicalPath(u.scheme, path); err != nil {
		return u, err
	}
	if length := len(u.String()); length > maxLength {
		return u, tooLong(length)
	}
	return u, nil
}

// splitPath divides what follows the scheme into host[:port] and the path of the file.
func splitPath(scheme, rest string) (authority, path string, err error) {
	authority, _, _ = strings.Cut(rest, "/")
	if at := strings.LastIndexByte(authority, '@'); at >= 0 {
		if err := checkUser(scheme, rest[:at]); err != nil {
			return "", "", err
		}
		rest = rest[at+1:]
	}
	location, query, hasQuery := strings.Cut(rest, "?")
	authority, path, _ = strings.Cut(location, "/")
	if hasQuery {
		path, err = applyQuery(scheme, path, query)
	}
	if err == nil && strings.Contains(rest, "#") {
		err = errors.New("has a fragment: remove it, or write %23 for a # in a name")
	}
	return authority, path, err
}

func tooLong(length int) error {
	return fmt.Errorf("is %d bytes long, and the limit is %d: name a directory above it", length, maxLength)
}

// only reports whether text is one or more of the allowed characters.
func only(text, allowed string) bool { return text != "" && strings.Trim(text, allowed) == "" }

func canonicalScheme(scheme string) string {
	switch scheme {
	case "dav":
		return "http"
	case "davs":
		return "https"
	case "xroot":
		return "root"
	case "xroots":
		return "roots"
	}
	return scheme
}

// defaultPort must never learn another scheme: that would respell stored URLs. See URL.Spellings.
func defaultPort(scheme string) string {
	switch scheme {
	case "gsiftp":
		return "2811"
	case "http":
		return "80"
	case "https":
		return "443"
	case "root", "roots":
		return "1094"
	}
	return ""
}

func splitPort(authority string) (host, port string) {
	colon := strings.LastIndexByte(authority, ':')
	if colon <= strings.LastIndexByte(authority, ']') {
		return authority, ""
	}
	return authority[:colon], authority[colon+1:]
}

func canonicalHost(host string) (string, error) {
	if host == "" {
		return "", errors.New("has no host: write it like gsiftp://se.example.org/data")
	}
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		address, err := netip.ParseAddr(host[1 : len(host)-1])
		switch {
		case err != nil || !address.Is6() || address.Zone() != "":
			return "", fmt.Errorf("has the host %q: brackets hold an IPv6 address without a zone", host)
		case address.Is4In6():
			return address.Unmap().String(), nil
		}
		return "[" + address.String() + "]", nil
	}
	name := strings.TrimSuffix(host, ".")
	for label := range strings.SplitSeq(name, ".") {
		if !only(label, letters+digits+"-_") {
			return "", fmt.Errorf("has the host %q: want a DNS name in ASCII, an IPv4 address, or an IPv6 address in brackets", host)
		}
	}
	return strings.ToLower(name), nil
}

func canonicalPort(scheme, port string) (string, error) {
	if port == "" {
		return "", nil
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 {
		return "", errors.New("has a bad port: want a number from 1 to 65535")
	}
	if port = strconv.FormatUint(number, 10); port == defaultPort(scheme) {
		return "", nil
	}
	return port, nil
}

func canonicalPath(scheme, path string) (string, error) {
	segments := strings.FieldsFunc(path, isSlash)
	if len(segments) > maxDepth {
		return "", fmt.Errorf("is %d segments deep, and the limit is %d: name a directory above it", len(segments), maxDepth)
	}
	var canonical strings.Builder
	for _, written := range segments {
		segment, err := decodeSegment(written)
		if err != nil {
			return "", fmt.Errorf("has %w (in %q)", err, written)
		}
		canonical.WriteByte('/')
		for i, r := range segment {
			// XML would trim or merge any other space.
			loneSpace := r == ' ' && i > 0 && i < len(segment)-1 && segment[i-1] != ' '
			if strings.ContainsRune(unescaped, r) || isXRootD(scheme) && (loneSpace || isVisibleNonASCII(r)) {
				canonical.WriteRune(r)
				continue
			}
			for _, b := range []byte(string(r)) {
				fmt.Fprintf(&canonical, "%%%02X", b)
			}
		}
	}
	return canonical.String(), nil
}

// isVisibleNonASCII leaves out blanks, direction marks and what XML forbids. It
// has its own ranges because the tables of package unicode change with releases.
func isVisibleNonASCII(r rune) bool {
	for _, hidden := range [...][2]rune{
		{0, 0xA0}, {0xAD, 0xAD}, {0x61C, 0x61C}, {0x1680, 0x1680}, {0x180E, 0x180E},
		{0x2000, 0x200F}, {0x2028, 0x202F}, {0x205F, 0x206F}, {0x3000, 0x3000},
		{0xFEFF, 0xFEFF}, {0xFFF0, 0xFFFF}, {0xE0000, unicode.MaxRune},
	} {
		if hidden[0] <= r && r <= hidden[1] {
			return false
		}
	}
	return true
}

func decodeSegment(written string) (string, error) {
	segment, err := url.PathUnescape(written)
	if err != nil {
		return "", errors.New("a broken escape: write %25 for a percent sign")
	}
	// Judge the segment as the most careless server would read it: some decode
	// more than once, and servlet containers drop what follows a semicolon.
	careless := decodeFully(segment)
	name, _, _ := strings.Cut(careless, ";")
	switch {
	case !utf8.ValidString(segment):
		return "", errors.New("bytes that are not UTF-8")
	case strings.ContainsFunc(segment, unicode.IsControl):
		return "", errors.New("a control character")
	case strings.Contains(careless, "/"):
		return "", errors.New("an encoded slash: separate names with a plain /")
	case strings.Contains(careless, `\`):
		return "", errors.New("a backslash: separate names with /")
	case name == "." || name == "..":
		return "", errors.New("a dot segment: leave . and .. out of the path")
	}
	return segment, nil
}

// decodeFully undoes escapes until none is left, passing over broken ones.
func decodeFully(text string) string {
	decoded := make([]byte, 0, len(text))
	for _, b := range []byte(text) {
		decoded = append(decoded, b)
		for start := len(decoded) - 3; start >= 0 && decoded[start] == '%'; start = len(decoded) - 3 {
			value, err := strconv.ParseUint(string(decoded[start+1:]), 16, 8)
			if err != nil {
				break
			}
			decoded = append(decoded[:start], byte(value))
		}
	}
	return string(decoded)
}
