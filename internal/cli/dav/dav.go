// Package dav is the WebDAV client with which ls and cp call the gateway.
//
// Each method makes one attempt; [Retrier] repeats those that fail for a passing cause. Names and messages are the
// server's text as it came, so escape them before they reach a terminal.
package dav

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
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
	HTTP *http.Client

	noChecksums atomic.Bool // the storage fails every request that asks for one
}

func (c *Client) do(ctx context.Context, method string, at Address, header http.Header, body io.Reader) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, string(at), body)
	if err != nil {
		return nil, err
	}
	if header != nil {
		request.Header = header.Clone()
	}
	return c.send(request)
}

// send returns an error for any answer but a success.
func (c *Client) send(request *http.Request) (*http.Response, error) {
	request.Header.Set("Accept-Encoding", "identity") // or else net/http would unpack a compressed file
	response, err := c.HTTP.Do(request)
	if err != nil {
		return nil, connectionError(err)
	}
	if response.StatusCode/100 != 2 {
		defer response.Body.Close()
		return nil, readStatusError(response)
	}
	return response, nil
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

// Put stores size bytes as a file.
func (c *Client) Put(ctx context.Context, at Address, content io.Reader, size int64) error {
	if size == 0 {
		content = http.NoBody
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPut, string(at), content)
	if err != nil {
		return err
	}
	if request.ContentLength = size; size >= expectFrom {
		request.Header.Set("Expect", "100-continue")
	}
	return changed(c.send(request)) //nolint:bodyclose // changed closes it
}

// Mkdir makes a directory, whose parent must exist.
func (c *Client) Mkdir(ctx context.Context, at Address) error {
	return changed(c.do(ctx, "MKCOL", at, nil, nil)) //nolint:bodyclose // changed closes it
}

// Delete removes a file.
func (c *Client) Delete(ctx context.Context, at Address) error {
	return changed(c.do(ctx, http.MethodDelete, at, nil, nil)) //nolint:bodyclose // changed closes it
}

// Move renames a file. Unless replace is set, it fails with status 412 when the new name is taken.
func (c *Client) Move(ctx context.Context, from, to Address, replace bool) error {
	header := http.Header{"Destination": {string(to)}, "Overwrite": {"F"}}
	if replace {
		header.Set("Overwrite", "T")
	}
	return changed(c.do(ctx, "MOVE", from, header, nil)) //nolint:bodyclose // changed closes it
}
