// Package dav is the WebDAV client with which ls and cp call the gateway.
//
// Get, Put and Move make one attempt, since a file must be looked at afresh before the next: call them inside
// [Client.Retry]. Stat, List, Checksum and Mkdir retry by themselves. Names and messages are the server's text as it
// came, so escape them before they reach a terminal.
package dav

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
)

// expectFrom is the size from which an upload waits to be accepted. A smaller one costs less than the wait.
const expectFrom = 64 << 10

// An Address is the escaped URL of a file or directory at the gateway, without a final slash.
type Address string

// Child returns the address of a name in the directory.
func (a Address) Child(name string) Address { return a + Address("/"+url.PathEscape(name)) }

// Parent returns the address of the directory above.
func (a Address) Parent() Address { return a[:strings.LastIndexByte(string(a), '/')] }

// A Client is safe for concurrent use.
type Client struct {
	HTTP     *http.Client
	Sleep    func(context.Context, time.Duration) // returns early if the context ends
	Retrying func(cause error)                    // is told of each pause before another attempt; may be nil

	noChecksums atomic.Bool // the storage fails every request that asks for one
}

// do makes a request without a body.
func (c *Client) do(ctx context.Context, method string, at Address, header http.Header) (*http.Response, error) {
	return c.send(ctx, method, at, header, 0, nil)
}

// send returns an error for any answer but a success. Each call of content gives the body from its start.
func (c *Client) send(ctx context.Context, method string, at Address, header http.Header, size int64, content func() io.Reader,
) (*http.Response, error) {
	return c.whenAdmitted(ctx, func() (*http.Response, error) {
		request, err := http.NewRequestWithContext(ctx, method, string(at), nil)
		if err != nil {
			return nil, err
		}
		maps.Copy(request.Header, header)
		request.Header.Set("Accept-Encoding", "identity") // or else net/http would unpack a compressed file
		if size > 0 {
			request.ContentLength, request.Body = size, io.NopCloser(content())
		}
		if size >= expectFrom {
			request.Header.Set("Expect", "100-continue")
		}
		response, err := c.HTTP.Do(request)
		if err != nil {
			return nil, connectionError(err)
		}
		if response.StatusCode/100 != 2 {
			defer response.Body.Close()
			return nil, readStatusError(response)
		}
		return response, nil
	})
}

// changed finishes a request that changes the storage.
func changed(response *http.Response, err error) error {
	if err != nil {
		return err
	}
	discard(response)
	if response.StatusCode == http.StatusMultiStatus {
		return fmt.Errorf("the storage carried out only part of a %s", response.Request.Method)
	}
	return nil
}

// discard reads what little is left of an answer, so that its connection is kept.
func discard(response *http.Response) {
	_, _ = io.CopyN(io.Discard, response.Body, maxMessageBytes)
	_ = response.Body.Close()
}

// PutsAtomically reports whether the gateway itself keeps an upload under a temporary name until it is whole and
// has the checksum that was sent with it. Older ones do not.
func (c *Client) PutsAtomically(ctx context.Context, at Address) (bool, error) {
	return retried(ctx, c, func() (bool, error) {
		response, err := c.do(ctx, http.MethodOptions, at, nil)
		if err != nil {
			return false, err
		}
		discard(response)
		return response.Header.Get("Gridshare-Upload") == "atomic", nil
	})
}

// Put stores size bytes, which have the checksum, as a file. Each call of content gives them from their start.
func (c *Client) Put(ctx context.Context, at Address, size int64, sum Checksum, content func() io.Reader) error {
	header := http.Header{"Digest": {sum.String()}}
	return changed(c.send(ctx, http.MethodPut, at, header, size, content)) //nolint:bodyclose // changed closes it
}

// Mkdir makes a directory, whose parent must exist. It fails with status 405 when the name is taken.
func (c *Client) Mkdir(ctx context.Context, at Address) error {
	return c.Retry(ctx, func() error { return changed(c.do(ctx, "MKCOL", at, nil)) }) //nolint:bodyclose // changed closes it
}

// Delete removes a file, in one attempt.
func (c *Client) Delete(ctx context.Context, at Address) error {
	return changed(c.do(ctx, http.MethodDelete, at, nil)) //nolint:bodyclose // changed closes it
}

// Move renames a file. Unless replace is set, it fails with status 412 when the new name is taken.
func (c *Client) Move(ctx context.Context, from, to Address, replace bool) error {
	header := http.Header{"Destination": {string(to)}, "Overwrite": {"F"}}
	if replace {
		header.Set("Overwrite", "T")
	}
	return changed(c.do(ctx, "MOVE", from, header)) //nolint:bodyclose // changed closes it
}
