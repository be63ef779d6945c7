// Package client is the Go SDK for gridshare. A [Client] acts as one user, and a [Group] is her handle on one group.
// Requests and results are the types of package stubs.
//
// A refusal by the server is a [*stubs.Fault], whose Code names the cause. Any other error names a local cause, such as
// an untrusted server; those of package gsi match with [errors.Is]. Errors and results hold the server's text as it
// came, so escape it before it reaches a terminal or a web page.
//
// When the connection is lost or the server says that it is unavailable, a call that is safe to repeat is tried up to
// four times within about a second. Any other is sent once, and a lost reply gives [ErrOutcomeUnknown].
package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// Config says whom a [Client] calls, and as whom.
type Config struct {
	Server     string           // https://HOST:PORT
	Credential *gsi.Credential  // a proxy, or a certificate with its key; nil for [NewWithToken]
	Trust      *gsi.Trust       // verifies every server that is called
	Now        func() time.Time // time.Now if nil

	// SignMessages authenticates by a WS-Security signature on each request, for a server behind a TLS terminator.
	// No certificate is presented in TLS, and only replies signed by the server's host certificate are accepted.
	SignMessages bool

	// Renewed, if set, returns the credential that takes the place of Credential by now, for a program that outlives its
	// proxy. It is called before each request, one call at a time, and should return the same pointer until there is a
	// new one. Nil, and the credential of another user, are ignored.
	Renewed func() *gsi.Credential

	// WebProxyEnv, such as [os.Getenv], supplies HTTPS_PROXY and NO_PROXY. That proxy is used where the direct way to a
	// server fails or stays silent. If it is nil, every connection is direct.
	WebProxyEnv func(name string) string
}

// A Client calls gridshare as one user. It keeps its connections open, and is safe for concurrent use.
type Client struct {
	home      container
	user      gsi.DN
	now       func() time.Time
	transport *transport
}

// New returns a client. It does not connect yet.
func New(config Config) (*Client, error) {
	if config.Credential == nil || config.Trust == nil {
		return nil, errors.New("a client needs both a Credential and a Trust")
	}
	home, err := parseServer(config.Server)
	if err != nil {
		return nil, err
	}
	identity, err := gsi.Describe(config.Credential.Chain)
	if err != nil {
		return nil, err
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Client{home: home, user: identity.User, now: config.Now, transport: newTransport(config, identity.User)}, nil
}

// FromEnvironment returns a client for the server in GRIDSHARE_SERVER, with the credential and the CA directory that
// [gsi.DefaultPaths] finds, and the [gsi.CRLPolicy] in GRIDSHARE_CRL. It asks for no passphrase.
// It falls back on HTTPS_PROXY, as [Config.WebProxyEnv] describes.
func FromEnvironment() (*Client, error) {
	server := os.Getenv("GRIDSHARE_SERVER")
	if server == "" {
		return nil, errors.New("no server: set GRIDSHARE_SERVER to https://HOST:PORT")
	}
	paths := gsi.DefaultPaths(os.Getenv)
	credential, err := paths.Credential(time.Now(), nil)
	if err != nil {
		return nil, err
	}
	var options gsi.TrustOptions
	if err := options.CRL.UnmarshalText([]byte(os.Getenv("GRIDSHARE_CRL"))); err != nil {
		return nil, fmt.Errorf("GRIDSHARE_CRL: %w", err)
	}
	trust, err := gsi.LoadTrust(paths.CertDir, options)
	if err != nil {
		return nil, err
	}
	return New(Config{Server: server, Credential: credential, Trust: trust, WebProxyEnv: os.Getenv})
}

// Close closes the connections that are not in use. A later call opens a new one.
func (c *Client) Close() { c.transport.soap.HTTP.CloseIdleConnections() }

// User returns whom the client's credential names.
func (c *Client) User() gsi.DN { return c.user }

// credential returns the one that the client acts with now, or nil for a token user.
func (c *Client) credential() *gsi.Credential {
	credential, _ := c.transport.connections.current()
	return credential
}

// Transport carries the clients of package stubs, for operations that this package does not wrap.
// It reaches any https address, with this client's credential, connections, errors and retries.
func (c *Client) Transport() stubs.Transport { return c.transport }

// HTTPClient returns a client for the addresses that [Client.GatewayAddress] gives, with this client's credential and
// connections. It follows no redirect and has no time limit.
func (c *Client) HTTPClient() *http.Client {
	return &http.Client{
		Transport:     c.transport.soap.HTTP.Transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// Endpoint returns the address of one of the server's services, such as [stubs.PortTypeIndex].
func (c *Client) Endpoint(service *stubs.PortType) stubs.EndpointReference {
	return c.home.endpoint(service)
}

func (c *Client) manager(at container) *stubs.GroupManagerClient {
	return stubs.NewGroupManagerClient(c.transport, at.endpoint(stubs.PortTypeGroupManager))
}

// WhoAmI returns the user's identity as the server verified it.
func (c *Client) WhoAmI(ctx context.Context) (*stubs.WhoAmIResponse, error) {
	return c.manager(c.home).WhoAmI(ctx, nil)
}

// MetaPolicy returns the administrator's rules for all groups.
func (c *Client) MetaPolicy(ctx context.Context) (*stubs.MetaPolicy, error) {
	reply, err := c.manager(c.home).GetPolicies(ctx, nil)
	if isOlderServer(err) {
		return c.metaPolicy(ctx, c.home)
	} else if err != nil {
		return nil, err
	}
	return &reply.MetaPolicy, nil
}

func (c *Client) metaPolicy(ctx context.Context, at container) (*stubs.MetaPolicy, error) {
	return property(ctx, c.manager(at).ResourcePropertiesClient, stubs.ElementMetaPolicy)
}

// CheckAccess explains whether a user reaches a resource, natively or through a group. The zero DN means the caller.
func (c *Client) CheckAccess(ctx context.Context, what resource.URL, user gsi.DN) (*stubs.CheckAccessResponse, error) {
	return c.manager(c.home).CheckAccess(ctx, &stubs.CheckAccess{Resource: what, User: user})
}

// property reads a resource property that has exactly one value.
func property[T any](ctx context.Context, of *stubs.ResourcePropertiesClient, element stubs.Element[T]) (*T, error) {
	reply, err := of.GetResourceProperty(ctx, &stubs.GetResourceProperty{Name: element.Name})
	if err != nil {
		return nil, err
	}
	return decodeOnly(reply.Any, element)
}

func decodeOnly[T any](content stubs.Elements, element stubs.Element[T]) (*T, error) {
	if len(content) != 1 {
		return nil, fmt.Errorf("bad reply: %d elements in place of one %s", len(content), element.Name.Local)
	}
	value, err := element.Decode(content[0])
	if err != nil {
		return nil, fmt.Errorf("bad reply: %s", err.Error()) // flattened, so that no server takes it for a fault in its own request
	}
	return &value, nil
}

// ConsoleLink returns a link that signs the user in to the server's web console. It works once, within minutes, for
// whoever has it, so keep it out of logs. The sign-in ends no later than the client's credential.
func (c *Client) ConsoleLink(ctx context.Context) (*stubs.CreateConsoleLinkResponse, error) {
	return c.manager(c.home).CreateConsoleLink(ctx, nil)
}
