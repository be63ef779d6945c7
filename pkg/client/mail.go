package client

import (
	"context"

	"github.com/gridshare/gridshare/pkg/stubs"
)

// SetMail turns the user's mail from the client's server on or off, and returns how it then stands. It is not Active
// even so if the server sends no mail, or knows no address of hers. A limited proxy cannot turn it off.
func (c *Client) SetMail(ctx context.Context, on bool) (*stubs.MailStatus, error) {
	reply, err := c.manager(c.home).SetMail(ctx, &stubs.SetMail{On: on})
	if err != nil {
		return nil, explainOlderServer(err)
	}
	return &reply.Mail, nil
}
