package dav

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

const (
	maxEntryBytes = 256 << 10 // of XML; a real entry has about 1 kB
	maxEntries    = 5_000_000 // of one directory, all of which are held in memory
)

// readListing reads a multistatus (RFC 4918, section 13) about an escaped path: the entry for the path itself, and the rest.
func readListing(from io.Reader, path string) (self Entry, entries []Entry, err error) {
	budget := &io.LimitedReader{R: from, N: maxEntryBytes}
	decoder := xml.NewDecoder(budget)
	if root, err := xmltree.NextElement(decoder); err != nil || root == nil || root.Name != (xml.Name{Space: "DAV:", Local: "multistatus"}) {
		return Entry{}, nil, cmp.Or(err, errors.New("it is not a multistatus"))
	}
	directory, foundSelf := splitPath(path), false
	for len(entries) <= maxEntries {
		budget.N = maxEntryBytes
		var listed response
		start, err := xmltree.NextElement(decoder)
		if start != nil {
			err = decoder.DecodeElement(&listed, start)
		}
		switch {
		case err != nil:
			return Entry{}, nil, err
		case start == nil && !foundSelf && len(entries) == 0:
			return Entry{}, nil, errors.New("it is empty")
		case start == nil:
			self.IsDir = self.IsDir || !foundSelf
			return self, sortEntries(entries), nil
		case start.Name != xml.Name{Space: "DAV:", Local: "response"}:
			continue
		}
		entry, names := listed.entry(), splitPath(listed.path())
		switch {
		case slices.Equal(names, directory) && !foundSelf:
			self, foundSelf = entry, true
			continue
		case len(names) == len(directory)+1 && slices.Equal(names[:len(directory)], directory):
			entry.Name = names[len(directory)]
			entry.Err = cmp.Or(CheckName(entry.Name), entry.Err)
		default:
			entry.Name, entry.Err = listed.Href, errors.New("it is listed here, but lies elsewhere")
		}
		entries = append(entries, entry)
	}
	return Entry{}, nil, fmt.Errorf("it has more than %d entries", maxEntries)
}

// sortEntries also marks all but the first of a name, so that no two are written to one file.
func sortEntries(entries []Entry) []Entry {
	slices.SortStableFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	for i := 1; i < len(entries); i++ {
		if entries[i].Name == entries[i-1].Name {
			entries[i].Err = cmp.Or(entries[i].Err, errors.New("it is listed twice"))
		}
	}
	return entries
}

// splitPath returns the decoded names of an escaped path. A name with a broken escape stays as it is.
func splitPath(path string) []string {
	names := strings.FieldsFunc(path, func(r rune) bool { return r == '/' })
	for i, name := range names {
		if decoded, err := url.PathUnescape(name); err == nil {
			names[i] = decoded
		}
	}
	return names
}

// A response is one entry of a multistatus.
type response struct {
	Href        string `xml:"DAV: href"`
	Status      string `xml:"DAV: status"`
	Description string `xml:"DAV: responsedescription"`
	Propstats   []struct {
		Status     string    `xml:"DAV: status"`
		Collection *struct{} `xml:"prop>resourcetype>collection"`
		Length     string    `xml:"prop>getcontentlength"`
		Modified   string    `xml:"prop>getlastmodified"`
		ETag       string    `xml:"prop>getetag"`
	} `xml:"DAV: propstat"`
}

// path drops the href's server, which is never called: an entry's address is made from its name.
func (r *response) path() string {
	href := strings.TrimSpace(r.Href)
	if rest, absolute := strings.CutPrefix(href, "https://"); absolute {
		_, href, _ = strings.Cut(rest, "/")
	}
	return href
}

func (r *response) entry() Entry {
	entry := Entry{Size: UnknownSize}
	// The gateway marks an entry that it cannot serve by a description alone, since davix hides one with a bad status.
	if status, why := readStatus(r.Status), strings.TrimSpace(r.Description); status/100 != 2 || why != "" {
		why = cmp.Or(why, fmt.Sprintf("it is listed with status %d %s", status, http.StatusText(status)))
		entry.Err = &StatusError{Status: status, Message: why}
	}
	for _, properties := range r.Propstats {
		if readStatus(properties.Status)/100 != 2 {
			continue
		}
		entry.IsDir = entry.IsDir || properties.Collection != nil
		entry.ETag = cmp.Or(entry.ETag, strings.TrimSpace(properties.ETag))
		if size, err := strconv.ParseUint(strings.TrimSpace(properties.Length), 10, 63); err == nil {
			entry.Size = int64(size)
		}
		if modified, err := http.ParseTime(strings.TrimSpace(properties.Modified)); err == nil {
			entry.Modified = modified.UTC()
		}
	}
	if entry.IsDir {
		entry.Size = UnknownSize
	}
	return entry
}

// readStatus returns the code in a status line: 200 if there is no line, and 0 if there is no code in it.
func readStatus(line string) int {
	fields := strings.Fields(line)
	if len(fields) == 0 {
		return http.StatusOK
	}
	code, _ := strconv.Atoi(fields[min(1, len(fields)-1)])
	return code
}
