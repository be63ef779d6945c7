package auth

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"net/netip"
	"net/url"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/peers/issuer"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
)

// issuerSignInLifetime is the longest that the WLCG profile lets a token last. The issuer is not asked again meanwhile.
const issuerSignInLifetime = 6 * time.Hour

// An IssuerSignIn is a browser's way to an issuer and back. The server stores nothing of it: the state, the nonce and
// the PKCE verifier all derive from a secret that the browser keeps in a cookie.
type IssuerSignIn struct {
	Issuer   *issuer.Issuer
	ReturnTo string // differs for each issuer, so that no issuer's answer can pass for another's
	Secret   Secret
}

func (s IssuerSignIn) attempt() issuer.Attempt {
	derive := func(purpose string) string { return s.Secret.derive(purpose + " at " + s.Issuer.URL) }
	return issuer.Attempt{RedirectURL: s.ReturnTo, State: derive("state"), Nonce: derive("nonce"), Verifier: derive("verifier")}
}

// Begin makes the secret, and returns where to send the browser.
func (s *IssuerSignIn) Begin(ctx context.Context, now time.Time) (string, error) {
	s.Secret = Secret(rand.Text())
	return s.Issuer.SignInURL(ctx, s.attempt(), now)
}

// FinishSignIn checks the answer that a browser brings back from an issuer, and returns a sign-in link for its user.
func (a *Authenticator) FinishSignIn(ctx context.Context, s IssuerSignIn, answer url.Values, from netip.Addr, now func() time.Time) (
	Secret, error,
) {
	attempt := s.attempt()
	switch {
	case s.Secret == "" || subtle.ConstantTimeCompare([]byte(answer.Get("state")), []byte(attempt.State)) != 1:
		return "", refusal.NoCredential.Errorf("this sign-in was not begun in this browser, or took too long; try again")
	case answer.Has("iss") && answer.Get("iss") != s.Issuer.URL:
		return "", refusal.CredentialUntrusted.Errorf("the answer is not from %s; try again", s.Issuer.Label())
	case answer.Has("error"):
		return "", refusal.NoCredential.Errorf("%s did not sign you in (%.80q)", s.Issuer.Label(), answer.Get("error"))
	}
	claims, err := s.Issuer.Exchange(ctx, attempt, answer.Get("code"), from, now)
	if err != nil {
		return "", err
	}
	claims.Expires = now().Add(issuerSignInLifetime)
	caller, err := a.tokenCaller(claims, from)
	if err != nil {
		return "", err
	}
	if err := a.RememberName(ctx, caller); err != nil {
		return "", err
	}
	link, _, err := a.NewSignInLink(ctx, caller, nil, now())
	return link, err
}

// claimsToStore returns nil for a caller with a certificate.
func claimsToStore(caller access.Caller) *store.SignInClaims {
	if caller.Token == nil {
		return nil
	}
	return &store.SignInClaims{
		Name: caller.Token.Name, Mail: string(caller.Email), Groups: caller.Token.Groups, Issued: caller.EmailIssued, Expires: caller.Expires,
	}
}

// storedTokenCaller returns the token user of a link or sign-in, if her issuer is still listed and she is not banned.
func (a *Authenticator) storedTokenCaller(stored store.SignIn, from netip.Addr) (access.Caller, error) {
	issuerURL, subject := access.TokenOrigin(stored.User)
	if a.Issuers.Find(issuerURL) == nil {
		return access.Caller{}, refusal.CredentialUntrusted.Errorf("this service no longer trusts the issuer %s", issuerURL)
	}
	said := stored.Claims
	return a.tokenCaller(issuer.Claims{
		Issuer: issuerURL, Subject: subject, Issued: said.Issued, Expires: said.Expires,
		Name: said.Name, Mail: said.Mail, Groups: said.Groups,
	}, from)
}
