package auth

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	// linkLifetime is enough to carry a link from a remote shell to a browser.
	linkLifetime = 5 * time.Minute
	// signInLifetime is that of a usual proxy. It matters to a user who calls with her long-lived certificate.
	signInLifetime = 12 * time.Hour
	// maxSignIns bounds each user's links, and her sign-ins. A new one pushes the oldest out.
	maxSignIns = 10
)

var (
	errNoLink   = refusal.NoCredential.Errorf("this link has been used or has expired")
	errNoSignIn = refusal.NoCredential.Errorf("you are not signed in, or your sign-in has ended")
)

// A Secret is what a link to the console or a browser's cookie holds. Only its digest is stored, and neither is logged.
type Secret string

// FormToken is what the forms of a sign-in must carry.
func (s Secret) FormToken() string { return s.derive("form") }

func (s Secret) digest() string { return s.derive("pass") } // stored digests depend on this word

func (s Secret) derive(purpose string) string {
	sum := sha256.Sum256([]byte(purpose + ":" + string(s)))
	return hex.EncodeToString(sum[:])
}

// Notice is the outcome of an action, kept with a sign-in until the next page has shown it.
type Notice = store.Notice

// A SignIn is a browser's session in the console.
type SignIn struct {
	Caller  access.Caller
	Expires time.Time
	Notice  Notice
}

// A SignInLink can be exchanged for a sign-in, once.
type SignInLink struct {
	Caller access.Caller
	stored store.SignIn
}

// SignInEnds returns when a sign-in that is made from the link now would end.
func (l SignInLink) SignInEnds(now time.Time) time.Time {
	return endOf(now, signInLifetime, l.Caller.Expires)
}

// endOf returns the end of a lifetime that starts now, or that of the credential if it is sooner.
func endOf(now time.Time, lifetime time.Duration, credentialEnds time.Time) time.Time {
	return now.Add(min(lifetime, credentialEnds.Sub(now))).UTC().Truncate(time.Second)
}

// NewSignInLink returns the secret of a link for a caller, and when it expires. Unless she is a token user, chain is
// the one whose key she has shown that she holds.
func (a *Authenticator) NewSignInLink(ctx context.Context, caller access.Caller, chain []*x509.Certificate, now time.Time) (
	Secret, time.Time, error,
) {
	id := &gsi.Identity{User: caller.User, NotAfter: caller.Expires}
	if caller.Token == nil {
		var err error
		if id, err = a.Identity(chain, now); err != nil {
			return "", time.Time{}, err
		}
	}
	secret := Secret(rand.Text())
	link := store.SignIn{
		Digest: secret.digest(), Kind: store.SignInLink, User: id.User, Created: now, Expires: endOf(now, linkLifetime, id.NotAfter),
		Claims: claimsToStore(caller),
	}
	for _, certificate := range id.Chain {
		link.Chain = append(link.Chain, certificate.Raw...)
	}
	return secret, link.Expires, a.DB.Update(ctx, func(tx *store.Tx) error { return tx.AddSignIn(link, maxSignIns) })
}

// SignInLink returns the link with a secret, and does not use it up.
func (a *Authenticator) SignInLink(ctx context.Context, secret Secret, from netip.Addr, now time.Time) (SignInLink, error) {
	stored, caller, err := a.lookUp(ctx, store.SignInLink, secret.digest(), from, now)
	if errors.Is(err, store.ErrNotFound) {
		err = errNoLink
	}
	return SignInLink{Caller: caller, stored: stored}, err
}

// SignIn returns the sign-in that a cookie stands for.
func (a *Authenticator) SignIn(ctx context.Context, cookie Secret, from netip.Addr, now time.Time) (SignIn, error) {
	stored, caller, err := a.lookUp(ctx, store.SignInCookie, cookie.digest(), from, now)
	if errors.Is(err, store.ErrNotFound) {
		err = errNoSignIn
	}
	return SignIn{Caller: caller, Expires: stored.Expires, Notice: stored.Notice}, err
}

// lookUp finds a link or a sign-in, and authenticates its stored chain or claims as if they had come with this request.
func (a *Authenticator) lookUp(ctx context.Context, kind store.SignInKind, digest string, from netip.Addr, now time.Time) (
	stored store.SignIn, caller access.Caller, err error,
) {
	err = a.DB.View(ctx, func(tx *store.Tx) (err error) {
		stored, err = tx.SignIn(kind, digest, now)
		return err
	})
	if err != nil {
		return stored, caller, err
	}
	caller, err = a.storedCaller(stored, from, now)
	// Only these two end it for good. Other causes, such as a stale CRL, are the server's trouble and may be temporary.
	if errors.Is(err, refusal.CredentialRevoked) || errors.Is(err, refusal.Banned) {
		if failure := a.signOut(ctx, digest); failure != nil {
			return stored, caller, failure
		}
	}
	return stored, caller, err
}

func (a *Authenticator) storedCaller(stored store.SignIn, from netip.Addr, now time.Time) (access.Caller, error) {
	if stored.Claims != nil {
		return a.storedTokenCaller(stored, from)
	}
	chain, err := x509.ParseCertificates(stored.Chain)
	if err != nil {
		return access.Caller{}, fmt.Errorf("the stored chain of a %s: %w", stored.Kind, err)
	}
	return a.Caller(chain, from, now)
}

// Redeem uses up a link and returns the cookie of a new sign-in. The browser's previous sign-in, if any, ends.
func (a *Authenticator) Redeem(ctx context.Context, link SignInLink, previous Secret, now time.Time) (Secret, error) {
	cookie := Secret(rand.Text())
	return cookie, a.DB.Update(ctx, func(tx *store.Tx) error {
		if unused, err := tx.DeleteSignIn(link.stored.Digest); err != nil {
			return err
		} else if !unused {
			return errNoLink
		}
		if _, err := tx.DeleteSignIn(previous.digest()); err != nil {
			return err
		}
		return tx.AddSignIn(store.SignIn{
			Digest: cookie.digest(), Kind: store.SignInCookie, User: link.Caller.User, Chain: link.stored.Chain,
			Claims: link.stored.Claims, Created: now, Expires: link.SignInEnds(now),
		}, maxSignIns)
	})
}

// SetNotice replaces the notice of a sign-in.
func (a *Authenticator) SetNotice(ctx context.Context, cookie Secret, notice Notice) error {
	return a.DB.Update(ctx, func(tx *store.Tx) error { return tx.SetNotice(cookie.digest(), notice) })
}

// SignOut ends one sign-in or link.
func (a *Authenticator) SignOut(ctx context.Context, secret Secret) error {
	return a.signOut(ctx, secret.digest())
}

func (a *Authenticator) signOut(ctx context.Context, digest string) error {
	return a.DB.Update(ctx, func(tx *store.Tx) error {
		_, err := tx.DeleteSignIn(digest)
		return err
	})
}

// SignOutEverywhere ends all of a user's sign-ins and links.
func (a *Authenticator) SignOutEverywhere(ctx context.Context, user gsi.DN) error {
	return a.DB.Update(ctx, func(tx *store.Tx) error { return tx.DeleteSignInsOf(user) })
}
