package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// usersPerCall is how many users a server describes in one call.
const usersPerCall = 500

// A TokenSource returns a bearer token that is good now. It is called for every request, from any goroutine.
type TokenSource func(context.Context) (string, error)

// NewWithToken returns a client for a user with no certificate, and asks the server who she is.
//
// Her tokens go to config.Server alone: a request to any other address fails, whoever named it. The server's
// certificate may come from the system's roots too, so config.Trust may be nil.
func NewWithToken(ctx context.Context, config Config, tokens TokenSource) (*Client, error) {
	if config.Credential != nil || config.SignMessages {
		return nil, errors.New("a token takes the place of a credential, and cannot sign messages")
	}
	c, err := newWithoutCredential(config)
	if err != nil {
		return nil, err
	}
	home, _ := parseHTTPS(string(c.home)) // parseServer has accepted it
	calls := c.transport.soap.HTTP
	calls.Transport = bearer{c.transport.connections, home, tokens}
	me, err := c.WhoAmI(ctx)
	if err != nil {
		c.Close()
		return nil, err
	}
	c.user = me.User
	return c, nil
}

// Issuers returns those whose tokens a server accepts. It needs no credential, and config.Trust may be nil.
func Issuers(ctx context.Context, config Config) ([]stubs.TokenIssuer, error) {
	c, err := newWithoutCredential(config)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	reply, err := c.manager(c.home).GetIssuers(ctx, nil)
	if err != nil {
		return nil, explainOlderServer(err)
	}
	return reply.Issuers, nil
}

func newWithoutCredential(config Config) (*Client, error) {
	home, err := parseServer(config.Server)
	if err != nil {
		return nil, err
	}
	if config.Credential, config.SignMessages = nil, false; config.Now == nil {
		config.Now = time.Now
	}
	return &Client{home: home, now: config.Now, transport: newTransport(config, gsi.DN{})}, nil
}

// bearer adds a token to the requests for one server, and makes no others.
type bearer struct {
	*connections
	home   *url.URL
	tokens TokenSource
}

// An unsentError says why bearer made no request.
type unsentError struct{ cause error }

func (e unsentError) Error() string { return e.cause.Error() }

func (e unsentError) Is(target error) bool { return errors.Is(e.cause, target) }

func (b bearer) RoundTrip(request *http.Request) (*http.Response, error) {
	token, err := b.tokenFor(request)
	if err != nil {
		if request.Body != nil {
			_ = request.Body.Close() // nothing was read from it
		}
		return nil, unsentError{err}
	}
	request = request.Clone(request.Context())
	request.Header.Set("Authorization", "Bearer "+token)
	return b.connections.RoundTrip(request)
}

func (b bearer) tokenFor(request *http.Request) (string, error) {
	place := func(u *url.URL) string { return strings.TrimSuffix(strings.ToLower(origin(u)), ":443") }
	if place(request.URL) != place(b.home) {
		return "", fmt.Errorf("your token goes only to the server that you named, %s, and this is at %s; if you trust that one, name it as your server",
			origin(b.home), origin(request.URL))
	}
	return b.tokens(request.Context())
}

// DescribeUsers returns the name and issuer of each token user among some users. Those are labels, and may repeat.
func (c *Client) DescribeUsers(ctx context.Context, users ...gsi.DN) (described []stubs.TokenUser, err error) {
	for some := range slices.Chunk(users, usersPerCall) {
		reply, err := c.manager(c.home).DescribeUsers(ctx, &stubs.DescribeUsers{Users: some})
		if err != nil {
			return nil, explainOlderServer(err)
		}
		described = append(described, reply.TokenUsers...)
	}
	return described, nil
}
