package cli

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/gridshare/gridshare/internal/cli/dav"
	"github.com/gridshare/gridshare/pkg/resource"
)

// urlHelp ends the help of ls and cp.
const urlHelp = `URL is the resource's own (https, davs or gsiftp), shared with --gateway in a
group of yours. Write a name in it as ls prints it, in quotes for the shell.
Spaces, #, ? and % stand for themselves, except that % before two hexadecimal
digits is an escape: %20 is a space, and the file a%20b is written a%2520b.`

var (
	urlStart      = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*://`)
	percentEscape = regexp.MustCompile(`%[[:xdigit:]]{2}`)
	looksLikeArgs = regexp.MustCompile(`\?.*=`) // a query, which may hold a token
)

// A storageURL names a file or directory for ls and cp. Storage holds names that a resource.URL cannot, so it is the
// longest start of the path that is one, and the names beyond that.
type storageURL struct {
	start resource.URL
	rest  []string
}

func parseStorageURL(text string) (storageURL, error) {
	if whole, err := resource.Parse(text); errors.Is(err, resource.ErrLink) {
		return storageURL{}, usageError{err}
	} else if err == nil && strings.Contains(text, "?") { // SRM's long form, or XRootD's options
		return storageURL{start: whole}, nil
	}
	scheme := urlStart.FindString(text)
	host, path, _ := strings.Cut(text[len(scheme):], "/")
	server, err := resource.Parse(scheme + host)
	if err != nil {
		return storageURL{}, usageError{err}
	}
	u := storageURL{start: server}
	for written := range strings.SplitSeq(path, "/") {
		if looksLikeArgs.MatchString(written) {
			return storageURL{}, usagef("the URL has a query: remove it, or write %%3F for a question mark in a name")
		} else if written == "" || written == "." {
			continue
		}
		name := percentEscape.ReplaceAllStringFunc(written, func(escape string) string {
			decoded, _ := url.PathUnescape(escape) // the pattern admits only good ones
			return decoded
		})
		if err := dav.CheckName(name); err != nil {
			return storageURL{}, usagef("in the URL, %w", err)
		}
		u = u.child(name)
	}
	return u, nil
}

func (u storageURL) child(name string) storageURL {
	if len(u.rest) == 0 {
		if longer, err := resource.Parse(u.start.String() + "/" + url.PathEscape(name)); err == nil {
			return storageURL{start: longer}
		}
	}
	return storageURL{u.start, append(slices.Clip(u.rest), name)}
}

// name returns the last name of the path, or nothing for a server's root.
func (u storageURL) name() string {
	if names := append(u.start.Segments(), u.rest...); len(names) > 0 {
		return names[len(names)-1]
	}
	return ""
}

// String returns a spelling that other tools read too.
func (u storageURL) String() string {
	text := u.start.String()
	for _, name := range u.rest {
		text = strings.TrimSuffix(text, "/") + "/" + url.PathEscape(name)
	}
	return text
}

// typedName writes a name so that parseStorageURL reads it back, with as few escapes as that and a terminal allow.
func typedName(name string) string {
	var out strings.Builder
	for i := 0; i < len(name); {
		r, size := utf8.DecodeRuneInString(name[i:])
		if !unicode.IsGraphic(r) || r == utf8.RuneError ||
			unicode.IsSpace(r) && (r != ' ' || i == 0 || i+size == len(name)) ||
			r == '%' && percentEscape.MatchString(name[i:min(i+3, len(name))]) ||
			r == '?' && strings.Contains(name[i:], "=") {
			for _, b := range []byte(name[i : i+size]) {
				fmt.Fprintf(&out, "%%%02X", b)
			}
		} else {
			out.WriteRune(r)
		}
		i += size
	}
	return out.String()
}
