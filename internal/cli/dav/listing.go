package dav

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

// UnknownSize is the size of a directory, and of a file whose size the storage does not tell.
const UnknownSize = -1

const question = xml.Header + `<propfind xmlns="DAV:"><prop>` +
	`<resourcetype/><getcontentlength/><getlastmodified/><getetag/></prop></propfind>`

// An Entry describes a file or a directory.
type Entry struct {
	Name     string // passes CheckName, unless Err is set; empty from Stat
	IsDir    bool
	Size     int64
	Modified time.Time // zero if the storage does not tell
	ETag     string
	Fresh    bool  // it was modified in the second of the listing, so a further change may not show in Modified
	Err      error // why a listed entry cannot be used
}

// SameVersion reports whether two entries show no sign of a change between them.
func (e Entry) SameVersion(other Entry) bool {
	return e.IsDir == other.IsDir && e.Size == other.Size && e.Modified.Equal(other.Modified) && e.ETag == other.ETag
}

// CheckName refuses a name that would not name an entry of its own directory.
func CheckName(name string) error {
	if name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00") {
		return fmt.Errorf("%.200q cannot be the name of a file", name)
	}
	return nil
}

// Stat describes what is at an address.
func (c *Client) Stat(ctx context.Context, at Address) (Entry, error) {
	return retried(ctx, c, func() (Entry, error) {
		self, _, err := c.propfind(ctx, at, "0")
		if HasStatus(err, http.StatusMethodNotAllowed, http.StatusNotImplemented) {
			return c.head(ctx, at)
		}
		return self, err
	})
}

// Find is Stat, with nil where there is nothing.
func (c *Client) Find(ctx context.Context, at Address) (*Entry, error) {
	entry, err := c.Stat(ctx, at)
	if HasStatus(err, http.StatusNotFound) && !ShutsOut(err) {
		return nil, nil
	}
	return &entry, err
}

// head is Stat for HTTPS storage without WebDAV.
func (c *Client) head(ctx context.Context, at Address) (Entry, error) {
	response, err := c.do(ctx, http.MethodHead, at, nil)
	if err != nil {
		return Entry{}, err
	}
	_ = response.Body.Close()
	modified, _ := http.ParseTime(response.Header.Get("Last-Modified")) // zero on an error
	return Entry{
		Size: response.ContentLength, Modified: modified, ETag: response.Header.Get("Etag"), Fresh: isFresh(modified, response),
	}, nil
}

// List returns the entries of a directory, sorted by name. It leaves none out: one that cannot be used has an Err.
func (c *Client) List(ctx context.Context, at Address) ([]Entry, error) {
	return retried(ctx, c, func() ([]Entry, error) {
		self, entries, err := c.propfind(ctx, at+"/", "1")
		if err == nil && !self.IsDir {
			return nil, errors.New("not a directory")
		}
		return entries, err
	})
}

func (c *Client) propfind(ctx context.Context, at Address, depth string) (Entry, []Entry, error) {
	header := http.Header{"Depth": {depth}, "Content-Type": {"application/xml"}}
	response, err := c.send(ctx, "PROPFIND", at, header, int64(len(question)), func() io.Reader { return strings.NewReader(question) })
	if err != nil {
		return Entry{}, nil, err
	}
	defer discard(response)
	self, entries, err := readListing(body{response.Body}, response.Request.URL.EscapedPath())
	if err != nil {
		return Entry{}, nil, fmt.Errorf("bad listing: %w", err)
	}
	self.Fresh = isFresh(self.Modified, response)
	for i := range entries {
		entries[i].Fresh = isFresh(entries[i].Modified, response)
	}
	return self, entries, self.Err
}

func isFresh(modified time.Time, response *http.Response) bool {
	now, err := http.ParseTime(response.Header.Get("Date"))
	return err == nil && !modified.Before(now) && modified.Sub(now) <= time.Second
}
