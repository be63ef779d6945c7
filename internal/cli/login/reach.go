package login

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/oauth2"

	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// The server names the issuer, the client, the audience and the scopes, and then receives the token. So a hostile one
// would ask the user's real issuer for a token that opens her storage.

// identityScope matches the scopes that say who the user is, and grant nothing.
var identityScope = regexp.MustCompile(
	`^(openid|profile|email|offline_access|groups|entitlements|eduperson_entitlement|wlcg|wlcg\.groups(:/[\w./-]+)?)$`)

// bareAddress matches an audience that could be a server's address.
var bareAddress = regexp.MustCompile(`^https://[^/\s]+/?$`)

// keycloakAudience is added by Keycloak to every access token.
const keycloakAudience = "account"

// isOwn reports whether an audience is exactly the server's origin, with or without a final slash.
func (l *Login) isOwn(audience string) bool {
	return strings.TrimSuffix(strings.TrimSuffix(audience, "/"), ":443") == "https://"+l.server
}

// audience returns the one to ask for among those that a server accepts: its own, or else one that the user has allowed.
func (l *Login) audience(issuer stubs.TokenIssuer, allowed []string) string {
	if len(issuer.Audiences) == 0 {
		return "https://" + l.server
	}
	i := slices.IndexFunc(issuer.Audiences, l.isOwn)
	if i < 0 {
		i = slices.IndexFunc(issuer.Audiences, func(audience string) bool { return slices.Contains(allowed, audience) })
	}
	return issuer.Audiences[max(i, 0)]
}

// refuseExcess names each audience and scope that reaches beyond the server, unless the user has allowed it.
func (l *Login) refuseExcess(who string, audiences []string, scopes string, allowed []string) error {
	var excess, flags []string
	add := func(kind, value string) {
		if !slices.Contains(allowed, value) {
			excess, flags = append(excess, fmt.Sprintf("the %s %.200q", kind, value)), append(flags, "--allow "+shell.Quote(value))
		}
	}
	for _, audience := range audiences {
		if !l.isOwn(audience) {
			add("audience", audience)
		}
	}
	otherName := ""
	if len(audiences) == 1 && len(excess) == 1 && bareAddress.MatchString(audiences[0]) {
		otherName = "if that is this server under another name, use it as GRIDSHARE_SERVER\n"
	}
	for scope := range strings.FieldsSeq(scopes) {
		if !identityScope.MatchString(scope) {
			add("scope", scope)
		}
	}
	if len(excess) == 0 {
		return nil
	}
	return fmt.Errorf("%s a token with %s\nwith that, %s could act as you at other services, so it was given none\n"+
		"%sonly if you trust it that far, log in again with: %s",
		who, strings.Join(excess, " and "), l.server, otherName, strings.Join(flags, " "))
}

// checkGranted looks at a token before the server sees it, since an issuer may give a client more than was asked for.
func (l *Login) checkGranted(tokens *oauth2.Token, clientID string, allowed []string) error {
	var claims struct {
		Audiences jwt.Audience `json:"aud"`
		Scope     jwt.Audience `json:"scope"` // a string or a list
	}
	token, err := jwt.ParseSigned(tokens.AccessToken, algorithms)
	if err != nil || token.UnsafeClaimsWithoutVerification(&claims) != nil || len(claims.Audiences) == 0 {
		return errors.New("the issuer's token is not a JWT with an audience, signed with RS256 or ES256, so it was not sent; " +
			"tell the server's administrator")
	}
	audiences := slices.DeleteFunc(claims.Audiences, func(audience string) bool {
		return audience == keycloakAudience || audience == clientID && !strings.Contains(audience, "://")
	})
	replied, _ := tokens.Extra("scope").(string)
	scopes := slices.Compact(slices.Sorted(strings.FieldsSeq(strings.Join(append(claims.Scope, replied), " "))))
	return l.refuseExcess("the issuer gave", audiences, strings.Join(scopes, " "), allowed)
}
