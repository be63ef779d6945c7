// Package login gets and keeps the bearer tokens of the command line: by the device flow (RFC 8628), with a refresh
// token in a private file, or from where other WLCG tools leave them. No error holds a token.
package login

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/gridshare/gridshare/internal/webproxy"
	"github.com/gridshare/gridshare/internal/webtrust"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const (
	// callTimeout bounds each call to an issuer.
	callTimeout = 30 * time.Second
	// connectTimeout is shorter, so that the error can say which ways were tried.
	connectTimeout = 25 * time.Second
	// assumedLifetime is that of a token whose issuer does not say.
	assumedLifetime = 5 * time.Minute
)

// A grant is the content of a login's file. The JSON keys are stored.
type grant struct {
	Issuer        string    `json:"issuer"`
	ClientID      string    `json:"client_id"`
	Audience      string    `json:"audience"`
	TokenURL      string    `json:"token_endpoint"`
	RevocationURL string    `json:"revocation_endpoint,omitzero"`
	RefreshToken  string    `json:"refresh_token,omitzero"`
	AccessToken   string    `json:"access_token"`
	Obtained      time.Time `json:"obtained"`
	Expires       time.Time `json:"expires"`
}

// issuerClient speaks only HTTPS, and follows no redirect, which would take a refresh token along.
func issuerClient(dialer *webproxy.Dialer, trust *gsi.Trust, now func() time.Time) *http.Client {
	return &http.Client{
		Timeout:       callTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			DisableKeepAlives: true,
			DialContext: func(context.Context, string, string) (net.Conn, error) {
				return nil, errors.New("an issuer must be reached over HTTPS")
			},
			DialTLSContext: func(ctx context.Context, _, address string) (net.Conn, error) {
				host, _, _ := net.SplitHostPort(address) // net/http has made the address
				ctx, cancel := context.WithTimeout(ctx, connectTimeout)
				defer cancel()
				return dialer.DialTLS(ctx, address, webtrust.ClientTLS(trust, host, now))
			},
		},
	}
}

func (g *grant) client() *oauth2.Config {
	return &oauth2.Config{ClientID: g.ClientID, Endpoint: oauth2.Endpoint{TokenURL: g.TokenURL, AuthStyle: oauth2.AuthStyleInParams}}
}

// asking adds the audience to a request, under both of the names that issuers know it by.
func (g *grant) asking(options ...oauth2.AuthCodeOption) []oauth2.AuthCodeOption {
	if strings.Contains(g.Audience, "://") {
		options = append(options, oauth2.SetAuthURLParam("resource", g.Audience)) // RFC 8707 takes only a URI
	}
	return append(options, oauth2.SetAuthURLParam("audience", g.Audience))
}

func (g *grant) take(tokens *oauth2.Token, now time.Time) {
	g.AccessToken, g.RefreshToken = tokens.AccessToken, cmp.Or(tokens.RefreshToken, g.RefreshToken)
	g.Obtained, g.Expires = now, now.Add(cmp.Or(time.Duration(tokens.ExpiresIn)*time.Second, assumedLifetime))
}

// A Prompt is what the user must do in a browser, on any machine.
type Prompt struct {
	Address string
	Code    string
}

// Authorize runs the device flow, and has accept try the first token. Only then does it replace the stored login.
// It reports whether the issuer gave a refresh token. An audience or a scope that could work at another service is
// refused, unless the user has allowed it.
func (l *Login) Authorize(ctx context.Context, issuer stubs.TokenIssuer, allowed []string, show func(Prompt),
	accept func(token string) error,
) (bool, error) {
	ctx = oidc.ClientContext(ctx, l.http)
	g := &grant{Issuer: string(issuer.Address), ClientID: issuer.ClientID, Audience: l.audience(issuer, allowed)}
	if err := l.refuseExcess("the server asks for", []string{g.Audience}, strings.Join(issuer.Scopes, " "), allowed); err != nil {
		return false, err
	}
	if err := l.locked(l.checkRoom); err != nil { // before the user goes to her browser
		return false, err
	}
	provider, err := oidc.NewProvider(ctx, g.Issuer)
	if err != nil {
		return false, fmt.Errorf("cannot reach the issuer %s: %.500s", g.Issuer, err.Error())
	}
	var discovery struct {
		RevocationURL string `json:"revocation_endpoint"`
	}
	if provider.Claims(&discovery) != nil || provider.Endpoint().DeviceAuthURL == "" {
		return false, fmt.Errorf("%s offers no device flow; get a token for %s another way, and set BEARER_TOKEN", g.Issuer, g.Audience)
	}
	g.TokenURL, g.RevocationURL = provider.Endpoint().TokenURL, discovery.RevocationURL

	client, verifier := g.client(), oauth2.GenerateVerifier() // some issuers want PKCE in this flow too
	client.Endpoint.DeviceAuthURL, client.Scopes = provider.Endpoint().DeviceAuthURL, append(slices.Clone(issuer.Scopes), "offline_access")
	device, err := client.DeviceAuth(ctx, g.asking(oauth2.S256ChallengeOption(verifier))...)
	if err != nil {
		return false, g.explain(err)
	}
	show(Prompt{cmp.Or(device.VerificationURIComplete, device.VerificationURI), device.UserCode})
	tokens, err := client.DeviceAccessToken(ctx, device, g.asking(oauth2.VerifierOption(verifier))...)
	switch {
	case ctx.Err() != nil:
		return false, context.Cause(ctx)
	case errors.Is(err, context.DeadlineExceeded):
		return false, errors.New("the code was not confirmed in time; run gridshare login again")
	case err != nil:
		return false, g.explain(err)
	}
	g.take(tokens, l.now())
	if err := l.checkGranted(tokens, issuer.ClientID, allowed); err != nil {
		return false, err
	}
	if err := accept(g.AccessToken); err != nil {
		return false, err
	}
	return g.RefreshToken != "", l.locked(func() error { return l.write(g) })
}

// explain leaves out the body of the issuer's answer.
func (g *grant) explain(err error) error {
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		reason := strings.TrimSuffix(cmp.Or(refused.ErrorCode, refused.Response.Status)+": "+refused.ErrorDescription, ": ")
		return fmt.Errorf("%s refused (%.200s)", g.Issuer, reason)
	}
	return fmt.Errorf("cannot reach the issuer %s: %w", g.Issuer, err)
}

// refresh goes through Exchange, since the library's own refresh cannot name an audience.
func (l *Login) refresh(ctx context.Context, g *grant) error {
	// The issuer may replace the refresh token. So the new one must have a place, and the call is not broken off.
	if err := l.checkRoom(); err != nil {
		return err
	}
	tokens, err := g.client().Exchange(oidc.ClientContext(context.WithoutCancel(ctx), l.http), "", g.asking(
		oauth2.SetAuthURLParam("grant_type", "refresh_token"), oauth2.SetAuthURLParam("refresh_token", g.RefreshToken))...)
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok && refused.ErrorCode == "invalid_grant" {
		return fmt.Errorf("your login has ended, as %w; run: gridshare login", g.explain(err))
	} else if err != nil {
		return g.explain(err)
	}
	g.take(tokens, l.now())
	return l.write(g)
}

// revoke has the issuer end the refresh token (RFC 7009).
func (l *Login) revoke(ctx context.Context, g *grant) error {
	if g.RevocationURL == "" {
		return fmt.Errorf("%s offers no way to revoke it", g.Issuer)
	}
	form := url.Values{"token": {g.RefreshToken}, "token_type_hint": {"refresh_token"}, "client_id": {g.ClientID}}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, g.RevocationURL, strings.NewReader(form.Encode()))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := l.http.Do(request)
	if err != nil {
		return g.explain(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answered %s", g.Issuer, response.Status)
	}
	return nil
}
