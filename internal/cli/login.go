package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/cli/login"
	"github.com/gridshare/gridshare/internal/peers/issuer"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (a *app) loginCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "login",
		Short: "Log in through a token issuer, if you have no certificate",
		Long: `Log in to the server through one of its token issuers. It prints an address, which you open
in a browser on any machine. Later commands refresh the token by themselves.

The login is kept in a private file under ~/.local/state/gridshare. If you also have a proxy
or a certificate, commands go on using that, unless you give --use-token.`,
		Example: `  gridshare login
  gridshare login --issuer iam.example.org`,
		Args: operands(),
	}
	wanted := cmd.Flags().String("issuer", "", "the issuer's `name` or URL, if the server has several")
	allowed := cmd.Flags().StringArray("allow", nil, "let the token have this audience or scope, which may work at other services too (`value`; repeatable)")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := cmd.Context()
		config, stored, err := a.tokenSetting()
		if err != nil {
			return err
		}
		issuers, err := client.Issuers(ctx, config)
		if err != nil {
			return err
		}
		chosen, err := chooseIssuer(issuers, *wanted)
		if err != nil {
			return err
		}
		show := func(p login.Prompt) {
			a.note("to log in, open this in a browser, and confirm the code %s:\n%s", p.Code, p.Address)
		}
		refreshes, err := stored.Authorize(ctx, chosen, *allowed, show, func(token string) error {
			return a.connectWithToken(ctx, config, func(context.Context) (string, error) { return token, nil })
		})
		if err != nil {
			return err
		}
		defer a.noteWhatComesFirst()
		if !refreshes {
			defer a.note("the issuer gave no refresh token, so you must log in again when this token expires")
		}
		me := a.connected.User()
		return a.result(map[string]gsi.DN{"user": me}, func(t *text) { t.line("Logged in to %s as %s.", config.Server, me) })
	}
	return cmd
}

func chooseIssuer(issuers []stubs.TokenIssuer, wanted string) (stubs.TokenIssuer, error) {
	var labels []string
	for _, i := range issuers {
		labels = append(labels, issuer.Label(string(i.Address)))
	}
	if wanted == "" && len(issuers) == 1 {
		return issuers[0], nil
	} else if i := slices.Index(labels, issuer.Label(wanted)); i >= 0 {
		return issuers[i], nil
	}
	return stubs.TokenIssuer{}, fmt.Errorf("choose one of the server's issuers with --issuer:\n%s", strings.Join(labels, "\n"))
}

// noteWhatComesFirst speaks of a credential that later commands will use in place of the login.
func (a *app) noteWhatComesFirst() {
	if !a.useToken && a.hasCertificate() {
		a.note("you also have a proxy or a certificate, and commands go on using that; for the login, add --use-token")
	} else if token, err := login.Named(a.Getenv); token != "" || err != nil {
		a.note("commands use BEARER_TOKEN or BEARER_TOKEN_FILE before a login; unset it")
	}
}

func (a *app) logoutCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "logout",
		Short: "Forget your login to the server",
		Long: `Forget your login to the server, and ask its issuer to revoke the refresh token.
A token that "gridshare token" has printed works until it expires.`,
		Example: "  gridshare logout",
		Args:    operands(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, stored, err := a.tokenSetting()
			if err != nil {
				return err
			}
			unrevoked, err := stored.Forget(cmd.Context())
			outcome := "Logged out of %s."
			switch {
			case errors.Is(err, login.ErrNotLoggedIn):
				outcome = "You were not logged in to %s."
			case err != nil:
				return err
			case unrevoked != nil:
				defer a.warn("the refresh token is forgotten here, but a copy of it may still work: %v", unrevoked)
			}
			return a.result(map[string]string{"server": config.Server}, func(t *text) { t.line(outcome, config.Server) })
		},
	}
}

func (a *app) tokenCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "token",
		Short: "Print a fresh bearer token, for curl or rclone",
		Long: `Print the bearer token that commands would send to the server, refreshed if half of its
lifetime has passed. Whoever has it acts as you there until it expires.`,
		Example: `  data=$(gridshare url gsiftp://se.example.org/data)
  curl --oauth2-bearer "$(gridshare token)" -O "$data/run1.dat"
  rclone ls :webdav: --webdav-url "$data" \
      --webdav-bearer-token-command 'gridshare token'`,
		Args: operands(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, stored, err := a.tokenSetting()
			if err != nil {
				return err
			}
			token, err := a.tokens(stored)(cmd.Context())
			if err != nil {
				return err
			}
			return a.result(map[string]string{"token": token}, func(t *text) { t.line("%s", token) })
		},
	}
}

// showTokenUser is whoami for a user with no certificate.
func (a *app) showTokenUser(ctx context.Context, me *stubs.WhoAmIResponse) error {
	_ = a.learnNames(ctx, []gsi.DN{me.User})
	described := a.people.tokenUsers[me.User]
	both := struct {
		*stubs.WhoAmIResponse
		Token stubs.TokenUser `json:"token"`
	}{me, described}
	return a.result(both, func(t *text) {
		t.field("User", me.User.String())
		t.field("Name", described.Name)
		t.field("Issuer", described.Issuer)
		t.field("Token expires", a.moment(me.Expires))
		for _, group := range described.Groups {
			t.field("Token group", group)
		}
		t.field("Administrator", yesNo(me.Administrator))
		t.field("Server", a.serverURL())
	})
}

// tokenSetting returns the server as a token user reaches it, and her login there. She need not have any grid CA.
func (a *app) tokenSetting() (config client.Config, stored *login.Login, err error) {
	config = client.Config{Server: a.serverURL(), Now: a.Now, SignMessages: a.sign, WebProxyEnv: a.Getenv}
	if config.Server == "" {
		return config, nil, errNoServer
	}
	if exists(a.paths().CertDir) || a.Getenv("X509_CERT_DIR") != "" {
		if config.Trust, err = a.trust(); err != nil {
			return config, nil, err
		}
	}
	return config, login.For(config.Server, a.Getenv, config.Trust, a.Now), nil
}

// tokens looks afresh for each request, since another tool may replace its file during a long copy.
func (a *app) tokens(stored *login.Login) client.TokenSource {
	find := func(ctx context.Context) (string, error) {
		token, err := login.Named(a.Getenv)
		if token == "" && err == nil && !stored.Exists() {
			token, err = login.Default(a.Getenv)
		}
		if token != "" || err != nil {
			return token, err
		}
		return stored.Token(ctx)
	}
	return login.Steady(find, a.Now, func(err error) { a.warn("%v", err) })
}

// hasToken reports whether the user has logged in to the server, or has left a token where WLCG tools do.
func (a *app) hasToken() bool {
	for _, discover := range []func(func(string) string) (string, error){login.Named, login.Default} {
		if token, err := discover(a.Getenv); token != "" || err != nil {
			return true
		}
	}
	return login.For(a.serverURL(), a.Getenv, nil, a.Now).Exists()
}

// hasCertificate reports whether the user has, or names, a proxy or a certificate. One that is unusable counts, since
// falling back to a token would make her another user.
func (a *app) hasCertificate() bool {
	return a.Getenv("X509_USER_PROXY")+a.Getenv("X509_USER_CERT") != "" || exists(a.paths().Proxy) || exists(a.paths().Cert)
}

// suggestToken adds the other way in to the error of a credential that is missing or unusable.
func (a *app) suggestToken(err error) error {
	switch {
	case !a.hasCertificate():
		return fmt.Errorf("%w\nif you have no certificate, and the server takes tokens, run: gridshare login", err)
	case a.hasToken():
		return fmt.Errorf("%w\nto act by your token instead, add --use-token", err)
	}
	return err
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR)
}

func (a *app) connectWithToken(ctx context.Context, config client.Config, tokens client.TokenSource) (err error) {
	a.connected, err = client.NewWithToken(ctx, config, tokens)
	return err
}
