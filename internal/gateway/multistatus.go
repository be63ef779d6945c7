package gateway

import (
	"context"
	"encoding/xml"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/runes"
	"golang.org/x/text/transform"

	"github.com/gridshare/gridshare/internal/refusal"
)

// maxEntryBytes bounds the memory that a multistatus takes, however many entries it has. A real one has about 1 kB.
const maxEntryBytes = 256 << 10

// An entry is one response in a multistatus (RFC 4918, section 14.24), less all that is not passed on.
type entry struct {
	Href      string `xml:"DAV: href"`
	Status    status `xml:"DAV: status"`
	Propstats []struct {
		Prop struct {
			Values []property `xml:",any"`
		} `xml:"DAV: prop"`
		Status status `xml:"DAV: status"`
	} `xml:"DAV: propstat"`

	root  int      // which of the multistatus's roots it is at or beneath
	names []string // the path from there
	slash bool
}

type property struct {
	XMLName    xml.Name
	Text       string    `xml:",chardata"`
	Collection *struct{} `xml:"DAV: collection"`
}

// A status is the code in a status line, or zero.
type status int

func (s *status) UnmarshalText(line []byte) error {
	if fields := strings.Fields(string(line)); len(fields) > 1 {
		code, _ := strconv.ParseUint(fields[1], 10, 16) // zero on an error
		*s = status(code)
	}
	return nil
}

func (e *entry) isDirectory() bool {
	for _, propstat := range e.Propstats {
		if slices.ContainsFunc(propstat.Prop.Values, func(p property) bool { return p.XMLName == dav("resourcetype") && p.Collection != nil }) {
			return true
		}
	}
	return false
}

// A multistatus yields those entries of an answer that are at or beneath one of its roots.
type multistatus struct {
	roots   []*url.URL
	budget  *io.LimitedReader
	decoder *xml.Decoder
	first   *entry
}

// readMultistatus reads as far as the first entry, so that an answer without one is an error and not an empty directory.
func readMultistatus(body io.Reader, roots ...*url.URL) (*multistatus, error) {
	// XRootD copies names into the XML as they are, and one that XML cannot hold must not hide all the others.
	body = transform.NewReader(body, runes.Map(func(r rune) rune {
		if (r < ' ' && r != '\t' && r != '\n' && r != '\r') || r == 0xFFFE || r == 0xFFFF {
			return utf8.RuneError
		}
		return r
	}))
	m := &multistatus{roots: roots, budget: &io.LimitedReader{R: body, N: maxEntryBytes}}
	m.decoder = xml.NewDecoder(m.budget)
	root, err := m.nextElement()
	if err == nil && (root == nil || root.Name != dav("multistatus")) {
		err = errors.New("the root element is not a multistatus")
	}
	if err == nil {
		m.first, err = m.next()
	}
	if err == nil && m.first == nil {
		err = errors.New("the multistatus has no entry for what was asked about")
	}
	return m, badAnswer(err)
}

// each calls fn with every entry, until it fails.
func (m *multistatus) each(fn func(*entry) error) (err error) {
	for e := m.first; e != nil; {
		if err := fn(e); err != nil {
			return err
		}
		e, err = m.next()
	}
	return badAnswer(err)
}

// next returns nil after the last entry.
func (m *multistatus) next() (*entry, error) {
	for {
		m.budget.N = maxEntryBytes
		start, err := m.nextElement()
		if start == nil {
			return nil, err
		}
		var e entry
		if err := m.decoder.DecodeElement(&e, start); err != nil {
			return nil, err
		}
		for i, root := range m.roots {
			var within bool
			if e.names, e.slash, within = locate(e.Href, root); within && start.Name == dav("response") {
				e.root = i
				return &e, nil
			}
		}
	}
}

// nextElement returns the start of the next child, or nil at the end of its parent.
func (m *multistatus) nextElement() (*xml.StartElement, error) {
	for {
		token, err := m.decoder.Token()
		if err != nil {
			return nil, err
		}
		switch token := token.(type) {
		case xml.StartElement:
			return &token, nil
		case xml.EndElement:
			return nil, nil
		}
	}
}

// locate returns the names that lead from root to an href, if that is root or lies beneath it.
func locate(href string, root *url.URL) (names []string, slash, within bool) {
	href, _, _ = strings.Cut(strings.Trim(href, "\t\r\n"), "?")
	origin, path := splitOrigin(href)
	switch {
	case href == "" || (origin != "" && !sameOrigin(origin, "https://"+root.Host)):
		return nil, false, false
	case origin == "" && path[0] != '/':
		directory := root.EscapedPath()
		path = directory[:strings.LastIndexByte(directory, '/')+1] + path
	}
	above := splitPath(root.Path)
	escaped := splitPath(path)
	for i, name := range escaped {
		escaped[i] = unescapeLoosely(name)
	}
	// XRootD 5.5 does not escape its hrefs, so they get a second reading as they stand.
	for _, names := range [][]string{escaped, splitPath(path)} {
		if len(names) >= len(above) && slices.Equal(names[:len(above)], above) {
			names = names[len(above):]
			return names, strings.HasSuffix(path, "/"), !slices.ContainsFunc(names, func(name string) bool {
				return name == "." || name == ".." || strings.Contains(name, "/")
			})
		}
	}
	return nil, false, false
}

func splitPath(path string) []string {
	return strings.FieldsFunc(path, func(r rune) bool { return r == '/' })
}

// propfind asks which of a place, and at depth 1 of its members, are directories.
func (s storage) propfind(ctx context.Context, at place, depth string) (*http.Response, error) {
	return s.do(ctx, call{method: methodPropfind, at: at, header: http.Header{"Depth": {depth}}, xml: askType})
}

var errNothingThere = refusal.BadStorageAnswer.Errorf("what was being read is no longer there; try again")

// isDirectory is false also on storage without WebDAV. Where nothing is, it returns errNothingThere.
func (s storage) isDirectory(ctx context.Context, at place) (bool, error) {
	response, err := s.propfind(ctx, at, "0")
	if err != nil {
		return false, err
	}
	defer discard(response)
	switch status := response.StatusCode; {
	case status >= http.StatusInternalServerError && status != http.StatusNotImplemented,
		status == http.StatusRequestTimeout, status == http.StatusTooManyRequests:
		return false, refusal.BadStorageAnswer.Errorf("the storage answered %s when asked whether %s is a directory", statusText(response), at)
	case status == http.StatusNotFound:
		return false, errNothingThere
	case status != http.StatusMultiStatus:
		return false, nil
	}
	answer, err := readMultistatus(response.Body, response.Request.URL)
	return err == nil && answer.first.isDirectory(), err
}
