package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
)

var errNoServer = errors.New("no server: set GRIDSHARE_SERVER to https://HOST:PORT, or give --server")

// app is the state of one run.
type app struct {
	Env
	server   string         // --server
	json     bool           // --json
	sign     bool           // --sign
	useToken bool           // --use-token
	wide     bool           // --wide
	running  *cobra.Command // set once the command line is accepted

	credential *gsi.Credential // as client first loaded it; nil for a token user
	connected  *client.Client
	people     people
}

func (a *app) paths() gsi.Paths { return gsi.DefaultPaths(a.Getenv) }

func (a *app) serverURL() string { return cmp.Or(a.server, a.Getenv("GRIDSHARE_SERVER")) }

func (a *app) trust() (*gsi.Trust, error) {
	var options gsi.TrustOptions
	if err := options.CRL.UnmarshalText([]byte(a.Getenv("GRIDSHARE_CRL"))); err != nil {
		return nil, fmt.Errorf("GRIDSHARE_CRL: %w", err)
	}
	return gsi.LoadTrust(a.paths().CertDir, options)
}

// client returns the run's one client, loading the user's credential the first time.
func (a *app) client(ctx context.Context) (*client.Client, error) {
	if a.connected != nil {
		return a.connected, nil
	}
	if a.serverURL() == "" {
		return nil, errNoServer
	}
	if a.useToken || !a.hasCertificate() && a.hasToken() {
		config, stored, err := a.tokenSetting()
		if err == nil {
			err = a.connectWithToken(ctx, config, a.tokens(stored))
		}
		return a.connected, err
	}
	trust, err := a.trust()
	if err != nil {
		return nil, a.suggestToken(err)
	}
	files := &credentialFiles{app: a, paths: a.paths(), trust: trust}
	if a.credential, err = files.load(a.passphrase(ctx)); err != nil {
		return nil, a.suggestToken(err)
	}
	a.connected, err = client.New(client.Config{
		Server: a.serverURL(), Credential: a.credential, Renewed: files.renewed, Trust: trust, Now: a.Now,
		SignMessages: a.sign, WebProxyEnv: a.Getenv,
	})
	return a.connected, err
}

// group looks up a GROUP argument.
func (a *app) group(ctx context.Context, nameOrURL string) (*client.Group, error) {
	c, err := a.client(ctx)
	if err != nil {
		return nil, err
	}
	return c.Group(ctx, nameOrURL)
}

func (a *app) close() {
	if a.connected != nil {
		a.connected.Close()
	}
}
