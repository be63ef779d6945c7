package webdav

import (
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/transform"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// maxEntryBytes bounds the memory that a multistatus takes, however many entries it has. A real one has about 1 kB.
const maxEntryBytes = 256 << 10

func dav(local string) xml.Name { return xml.Name{Space: "DAV:", Local: local} }

// basics are the properties behind the fields of a backend.Entry.
var basics = []xml.Name{
	dav("resourcetype"), dav("getcontentlength"), dav("getlastmodified"), dav("getetag"), dav("getcontenttype"),
}

var askBasics = ask(basics)

// ask returns the body of a PROPFIND for some properties, or with nil for all.
func ask(names []xml.Name) string {
	question := "<D:allprop/>"
	if names != nil {
		question = "<D:prop>"
		for _, name := range names {
			question += fmt.Sprintf(`<P:%s xmlns:P="%s"/>`, name.Local, name.Space)
		}
		question += "</D:prop>"
	}
	return xml.Header + `<D:propfind xmlns:D="DAV:">` + question + `</D:propfind>`
}

// AskFor makes the share a backend.PropertyReader.
func (s *share) AskFor(names []xml.Name) {
	if names != nil {
		others := slices.DeleteFunc(slices.Clone(names), func(name xml.Name) bool { return slices.Contains(basics, name) })
		names = slices.Concat(basics, others)
	}
	s.question = ask(names)
}

func (s *share) propfind(ctx context.Context, path backend.Path, depth string) (answer, error) {
	return s.do(ctx, call{method: methodPropfind, path: path, header: http.Header{"Depth": {depth}}, xml: s.question})
}

// readSelf reads the answer to a PROPFIND of depth 0.
func readSelf(got answer) (backend.Entry, error) {
	defer got.Body.Close()
	self := backend.Entry{Problem: backend.BadAnswer(errors.New("the multistatus has no entry for what was asked about"))}
	err := readMultistatus(got.Body, got.Request.URL, got.fromXRootD(), func(e backend.Entry) error {
		if e.Name == "" {
			self = e
		}
		return nil
	})
	if err := cmp.Or(err, self.Problem); err != nil {
		return backend.Entry{}, err
	}
	return self, nil
}

// readMultistatus calls each for the entries of an answer about a place. The place's own entry has no name. An entry
// that is neither the place nor a member of it is an error, since it may be a member that was misread.
func readMultistatus(body io.Reader, place *url.URL, xrootd bool, each func(backend.Entry) error) error {
	budget := &io.LimitedReader{R: transform.NewReader(body, shielder{}), N: maxEntryBytes}
	decoder := xml.NewDecoder(budget)
	root, err := xmltree.NextElement(decoder)
	if err != nil || root == nil || root.Name != dav("multistatus") {
		return backend.BadAnswer(cmp.Or(err, errors.New("the root element is not a multistatus")))
	}
	// EOS is built on XRootD, but writes listings of its own, with escapes and with ownCloud's properties.
	literal := xrootd && !slices.ContainsFunc(root.Attr, func(a xml.Attr) bool { return a.Value == "http://owncloud.org/ns" })
	for empty := true; ; {
		budget.N = maxEntryBytes
		start, err := xmltree.NextElement(decoder)
		switch {
		case err != nil:
			return backend.BadAnswer(err)
		case start == nil && empty:
			return backend.BadAnswer(errors.New("the multistatus has no entries"))
		case start == nil:
			_, _ = io.Copy(io.Discard, budget) // the last line's end, so that the connection can be used again
			return nil
		}
		var r response
		if err := decoder.DecodeElement(&r, start); err != nil {
			return backend.BadAnswer(err)
		}
		if start.Name != dav("response") {
			continue
		}
		entry := r.entry()
		if len(r.Hrefs) != 1 {
			return backend.BadAnswer(errors.New("an entry has no address, or several"))
		}
		if entry.Name, err = memberName(unshield(r.Hrefs[0]), place, literal); err != nil {
			return err
		}
		if err := each(entry); err != nil {
			return err
		}
		empty = false
	}
}

// A response is one entry of a multistatus (RFC 4918, section 14.24), less all that is not used.
type response struct {
	Hrefs     []string `xml:"DAV: href"`
	Status    status   `xml:"DAV: status"`
	Propstats []struct {
		Prop struct {
			Values []struct {
				XMLName    xml.Name
				Text       string    `xml:",chardata"`
				Collection *struct{} `xml:"DAV: collection"`
			} `xml:",any"`
		} `xml:"DAV: prop"`
		Status status `xml:"DAV: status"`
	} `xml:"DAV: propstat"`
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

func (r *response) entry() backend.Entry {
	e := backend.Entry{Properties: map[xml.Name]string{}}
	for _, propstat := range r.Propstats {
		if propstat.Status >= http.StatusMultipleChoices {
			continue
		}
		for _, p := range propstat.Prop.Values {
			e.Properties[p.XMLName] = unshield(strings.TrimSpace(p.Text))
			e.IsDir = e.IsDir || (p.XMLName == dav("resourcetype") && p.Collection != nil)
		}
	}
	e.Size = parseSize(e.Properties[dav("getcontentlength")])
	e.Modified, _ = http.ParseTime(e.Properties[dav("getlastmodified")]) // zero when there is none
	e.ETag, e.ContentType = e.Properties[dav("getetag")], e.Properties[dav("getcontenttype")]
	if r.Status >= http.StatusMultipleChoices {
		e.Problem = cmp.Or(kindsByStatus[int(r.Status)], backend.ErrFailed)
	}
	return e
}

// parseSize returns -1 for text that is not a size.
func parseSize(text string) int64 {
	size, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return -1
	}
	return int64(size)
}
