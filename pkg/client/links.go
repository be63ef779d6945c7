package client

import (
	"context"

	"github.com/gridshare/gridshare/pkg/stubs"
)

// CreateLink makes a read-only address for a file or directory within one of the user's own gateway shares, on the
// client's server. Whoever has the address can use it, and the server cannot give it again.
func (c *Client) CreateLink(ctx context.Context, order stubs.CreateLink) (*stubs.CreateLinkResponse, error) {
	reply, err := c.manager(c.home).CreateLink(ctx, &order)
	return reply, explainOlderServer(err)
}

// Links returns the user's links that have not ended, newest first and without their addresses.
func (c *Client) Links(ctx context.Context) ([]stubs.Link, error) {
	reply, err := c.manager(c.home).ListLinks(ctx, nil)
	if err != nil {
		return nil, explainOlderServer(err)
	}
	return reply.Links, nil
}

// RevokeLink ends a link for good, and cuts the downloads that are running through it.
func (c *Client) RevokeLink(ctx context.Context, id stubs.LinkID) (*stubs.Link, error) {
	reply, err := c.manager(c.home).RevokeLink(ctx, &stubs.RevokeLink{ID: id})
	if err != nil {
		return nil, explainOlderServer(err)
	}
	return &reply.Link, nil
}
