package issuer

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/gridshare/gridshare/internal/refusal"
)

// An Attempt is one browser's run through the authorization code flow. Both of its halves get the same values.
type Attempt struct {
	RedirectURL            string
	State, Nonce, Verifier string // secrets of that browser
}

func (i *Issuer) client(ctx context.Context, attempt Attempt, now time.Time) (*oauth2.Config, *oidc.Provider, error) {
	latest := i.cache.Load()
	if !latest.usable(now) {
		if latest = i.refetch(ctx, now); !latest.usable(now) {
			return nil, nil, i.unreachable()
		}
	}
	endpoint := latest.provider.Endpoint()
	if !strings.HasPrefix(endpoint.AuthURL, "https://") {
		return nil, nil, refusal.Unavailable.Errorf("%s offers browsers no sign-in over HTTPS", i.URL)
	}
	endpoint.AuthStyle = oauth2.AuthStyleInParams // a public client has no secret
	return &oauth2.Config{ClientID: i.ClientID, Endpoint: endpoint, RedirectURL: attempt.RedirectURL, Scopes: i.Scopes}, latest.provider, nil
}

// SignInURL returns where to send the browser.
func (i *Issuer) SignInURL(ctx context.Context, attempt Attempt, now time.Time) (string, error) {
	client, _, err := i.client(ctx, attempt, now)
	if err != nil {
		return "", err
	}
	return client.AuthCodeURL(attempt.State, oidc.Nonce(attempt.Nonce), oauth2.S256ChallengeOption(attempt.Verifier)), nil
}

// Exchange redeems the code that the browser brought back, and returns who signed in. The state must have been checked.
func (i *Issuer) Exchange(ctx context.Context, attempt Attempt, code string, from netip.Addr, now func() time.Time) (Claims, error) {
	if !i.throttle.allow(from, now()) {
		return Claims{}, refusal.RateLimited.Errorf("too many are signing in through %s; try again in a minute", i.Label())
	}
	client, provider, err := i.client(ctx, attempt, now())
	if err != nil {
		return Claims{}, err
	}
	ctx, cancel := context.WithTimeout(oidc.ClientContext(ctx, i.http), callTimeout)
	defer cancel()
	if i.exchanges.Acquire(ctx, 1) != nil {
		return Claims{}, refusal.Unavailable.Errorf("too many are signing in through %s; try again shortly", i.Label())
	}
	defer i.exchanges.Release(1)
	tokens, err := client.Exchange(ctx, code, oauth2.VerifierOption(attempt.Verifier))
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return Claims{}, refusal.CredentialInvalid.Errorf("%s refused the sign-in (%.80q); try again",
			i.Label(), cmp.Or(refused.ErrorCode, refused.Response.Status))
	} else if err != nil {
		return Claims{}, refusal.Unavailable.Errorf("%s did not complete the sign-in: %.300s", i.Label(), err.Error())
	}
	idToken, _ := tokens.Extra("id_token").(string)
	p, err := List{i}.parse(idToken)
	if err == nil {
		err = p.verify(ctx, []string{i.ClientID}, now())
	}
	if err != nil {
		return Claims{}, err
	}
	if p.payload.Nonce != attempt.Nonce || cmp.Or(p.payload.Party, i.ClientID) != i.ClientID {
		return Claims{}, refusal.CredentialInvalid.Errorf("%s answered for another sign-in than this one; try again", i.Label())
	}

	// Many issuers give the name and the groups only here. Without them she is still who the ID token says.
	claims := p.payload.claims()
	var more payload
	info, err := provider.UserInfo(ctx, oauth2.StaticTokenSource(tokens))
	if err == nil && info.Claims(&more) == nil && more.Subject == claims.Subject {
		extra := more.claims()
		claims.Name, claims.Mail = cmp.Or(claims.Name, extra.Name), cmp.Or(claims.Mail, extra.Mail)
		claims.Groups = slices.Compact(slices.Sorted(slices.Values(append(claims.Groups, extra.Groups...))))
	}
	return claims, nil
}
