package gateway

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"unicode"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A place is a resource whose path no known storage reads as another.
type place struct {
	resource.URL
	slash bool // it was named with a final slash, which some servers need for a directory
}

// parseTarget reads a path at the gateway, as it came over the wire. It returns the group, if there is one, even with a refusal.
func parseTarget(target string) (access.GroupID, place, error) {
	rest, under := strings.CutPrefix(target, address.GatewayPath)
	id, rest, _ := strings.Cut(rest, "/")
	group, named := groups.ParseID[access.GroupID](id)
	escapedHost, _, _ := strings.Cut(rest, "/")
	host, _ := url.PathUnescape(escapedHost) // empty, and so refused, on an error
	server, err := egress.ParseHostPort(host)
	switch {
	case strings.Contains(target, "?"):
		return group, place{}, refusal.UnsafePath.Errorf("the gateway takes no query, since storage would act on it; remove all from the ? on")
	case !under || !named || err != nil:
		return group, place{}, refusal.UnsafePath.Errorf("%.200q is not of the form %sGROUP-ID/HOST:PORT/PATH; get the address with: gridshare url URL",
			target, address.GatewayPath)
	case strings.Contains(rest, "//"):
		return group, place{}, refusal.UnsafePath.Errorf("the path %.200q has a doubled slash: write a single one", rest)
	}
	at, err := parsePlace("https://" + server.String() + strings.TrimPrefix(rest, escapedHost))
	if err != nil {
		return group, place{}, refusal.UnsafePath.Errorf("%.400s", err)
	}
	return group, at, nil
}

// parsePlace is resource.Parse, with the further care that forwarding needs.
func parsePlace(text string) (place, error) {
	what, err := resource.Parse(text + "/") // the slash keeps a space at the end from being trimmed
	if err != nil {
		return place{}, err
	}
	for _, name := range what.Segments() {
		if err := checkName(name); err != nil {
			return place{}, fmt.Errorf("the gateway cannot forward the name %q: %w", name, err)
		}
	}
	return place{what, strings.HasSuffix(text, "/")}, nil
}

// checkName judges a name as it may end up after redirects, which XRootD writes without escaping them.
func checkName(name string) error {
	for before := ""; name != before; {
		before, name = name, unescapeLoosely(name)
	}
	stem, _, _ := strings.Cut(name, ";")
	stem, _, _ = strings.Cut(stem, "#")
	switch stem = strings.TrimSpace(stem); {
	case strings.Contains(name, "?"):
		return errors.New("XRootD takes what follows a question mark for instructions, even when it is escaped")
	case strings.ContainsFunc(name, unicode.IsControl):
		return errors.New("it has an escaped control character")
	case stem == "." || stem == ".." || (stem == "" && name[0] != '#'):
		return errors.New("some servers take it for the directory itself, or the one above")
	}
	return nil
}

var escape = regexp.MustCompile(`%[[:xdigit:]]{2}`)

// unescapeLoosely undoes the escapes in text, and leaves a stray percent sign as it is.
func unescapeLoosely(text string) string {
	return escape.ReplaceAllStringFunc(text, func(match string) string {
		plain, _ := url.PathUnescape(match) // the pattern admits only good escapes
		return plain
	})
}

// url returns the address to call.
func (p place) url() *url.URL {
	// Servlet containers drop all from a plain semicolon on.
	text := strings.ReplaceAll(p.String(), ";", "%3B")
	if p.slash && !strings.HasSuffix(text, "/") {
		text += "/"
	}
	u, _ := url.Parse(text) // it is canonical
	return u
}
