package client

import (
	"context"

	"github.com/gridshare/gridshare/pkg/stubs"
)

// ConsoleLink returns a link that signs the user in to the server's web console. It works once, within minutes, for
// whoever has it, so keep it out of logs. The sign-in ends no later than the client's credential.
func (c *Client) ConsoleLink(ctx context.Context) (*stubs.CreateConsoleLinkResponse, error) {
	return c.manager(c.home).CreateConsoleLink(ctx, nil)
}
