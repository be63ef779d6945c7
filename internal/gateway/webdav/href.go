package webdav

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/transform"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
)

var (
	errStrayEntry = refusal.BadStorageAnswer.Errorf(
		"the storage lists an entry that is not in the directory, or whose name cannot be read; tell its administrator")
	errGarbledListing = refusal.BadStorageAnswer.Errorf(
		"XRootD cannot list this directory, because a name in it has a line break; its owner can rename that")
)

// statLine is what XRootD lists in place of every name that follows one with a line break.
var statLine = regexp.MustCompile(`^\d{6,}( \d+){3}(( \d+){2} 0\d+ \S+ \S+)?$`)

// memberName returns the name in an href that is a member of place, or "" for place itself. XRootD's hrefs are literal:
// it writes paths without escapes.
func memberName(href string, place *url.URL, literal bool) (string, error) {
	if !literal {
		href = strings.Trim(href, " \t\r\n")
	}
	if scheme, rest, whole := strings.Cut(href, "://"); whole && !strings.Contains(scheme, "/") {
		// The host is not compared: behind a proxy, a server knows itself by another name. A query may hold a token.
		_, href, _ = strings.Cut(rest, "/")
		href, _, _ = strings.Cut("/"+href, "?")
	} else if href == "" || (!literal && strings.Contains(href, "?")) {
		return "", errStrayEntry
	} else if href[0] != '/' {
		directory := place.EscapedPath()
		href = directory[:strings.LastIndexByte(directory, '/')+1] + href
	}
	above, names := backend.Path(place.Path).Names(), backend.Path(href).Names()
	if !literal {
		for i, name := range names {
			names[i] = backend.Unescape(name)
		}
	}
	if slices.Equal(names, above) {
		return "", nil
	}
	if len(names) != len(above)+1 || !slices.Equal(names[:len(above)], above) {
		return "", errStrayEntry
	}
	name := names[len(above)]
	if name == "." || name == ".." || strings.Contains(name, "/") {
		return "", errStrayEntry
	}
	return name, nil
}

// XRootD copies names into its XML as they are, also those that XML cannot hold. So that one such name does not hide
// all the others, a shielder turns each offending byte into a character for private use, and unshield turns it back.
type shielder struct{ transform.NopResetter }

const shieldBase = 0x10FE00

func isShield(r rune) bool { return r&^0xFF == shieldBase }

func (shielder) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		if !atEOF && !utf8.FullRune(src[read:]) {
			return written, read, transform.ErrShortSrc
		}
		if len(dst)-written < utf8.UTFMax {
			return written, read, transform.ErrShortDst
		}
		r, size := utf8.DecodeRune(src[read:])
		control := r < ' ' && r != '\t' && r != '\n' && r != '\r'
		if control || (r == utf8.RuneError && size == 1) || r == 0xFFFE || r == 0xFFFF || isShield(r) {
			r, size = shieldBase+rune(src[read]), 1
		}
		written += utf8.EncodeRune(dst[written:], r)
		read += size
	}
	return written, read, nil
}

func unshield(text string) string {
	if !strings.ContainsFunc(text, isShield) {
		return text
	}
	var plain []byte
	for _, r := range text {
		if isShield(r) {
			plain = append(plain, byte(r&0xFF))
		} else {
			plain = utf8.AppendRune(plain, r)
		}
	}
	return string(plain)
}
