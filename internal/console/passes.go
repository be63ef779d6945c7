package console

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
)

const (
	// linkLifetime is enough to carry a link from a remote shell to a browser.
	linkLifetime = 5 * time.Minute
	// signInLifetime is that of a usual proxy. It matters to a user who calls with her long-lived certificate.
	signInLifetime = 12 * time.Hour
	// maxPasses bounds each user's links, and her sign-ins. A new one pushes the oldest out.
	maxPasses = 10
)

// A secret is what a link or a cookie holds. Only its digest is stored, and neither is logged.
type secret string

func newSecret() secret { return secret(rand.Text()) }

func (s secret) digest() string { return s.derive("pass") }

// formToken is what the forms of a sign-in must carry.
func (s secret) formToken() string { return s.derive("form") }

func (s secret) derive(purpose string) string {
	sum := sha256.Sum256([]byte(purpose + ":" + string(s)))
	return hex.EncodeToString(sum[:])
}

// NewLink returns a link that signs in the holder of a chain, and when it expires. That she holds the key must be known.
func (c *Console) NewLink(ctx context.Context, chain []*x509.Certificate) (*url.URL, time.Time, error) {
	now := c.Now()
	id, err := c.Auth.Identity(chain, now)
	if err != nil {
		return nil, time.Time{}, err
	}
	token := newSecret()
	link := store.Pass{Digest: token.digest(), Kind: store.PassLink, User: id.User, Created: now, Expires: endOf(now, linkLifetime, id.NotAfter)}
	for _, certificate := range id.Chain {
		link.Chain = append(link.Chain, certificate.Raw...)
	}
	err = c.DB.Update(ctx, func(tx *store.Tx) error { return tx.AddPass(link, maxPasses) })
	address := *c.Origin
	address.Path, address.RawQuery = "/sign-in", "token="+string(token)
	return &address, link.Expires, err
}

// endOf returns the end of a lifetime that starts now, or that of the credential if it is sooner.
func endOf(now time.Time, lifetime time.Duration, credentialEnds time.Time) time.Time {
	return now.Add(min(lifetime, credentialEnds.Sub(now))).UTC().Truncate(time.Second)
}

// ForgetExpired drops the links and sign-ins that are over.
func (c *Console) ForgetExpired(ctx context.Context) error {
	return c.DB.Update(ctx, func(tx *store.Tx) error { return tx.DeleteExpiredPasses(c.Now()) })
}

// judge finds a pass, and authenticates its chain as if that had come with this request.
func (v *visit) judge(kind store.PassKind, s secret) (pass store.Pass, caller access.Caller, err error) {
	err = v.console.DB.View(v.ctx(), func(tx *store.Tx) (err error) {
		pass, err = tx.Pass(kind, s.digest(), v.Now)
		return err
	})
	if errors.Is(err, store.ErrNotFound) {
		return pass, caller, noPass(kind)
	} else if err != nil {
		return pass, caller, err
	}
	chain, err := x509.ParseCertificates(pass.Chain)
	if err != nil {
		return pass, caller, fmt.Errorf("the stored chain of a %s: %w", kind, err)
	}
	caller, err = v.console.Auth.Caller(chain, auth.RemoteAddr(v.r.RemoteAddr), v.Now)
	// Other causes, such as a stale CRL, are the server's trouble and may pass.
	if errors.Is(err, refusal.CredentialRevoked) || errors.Is(err, refusal.Banned) {
		if failure := v.update(func(tx *store.Tx) error { _, err := tx.DeletePass(pass.Digest); return err }); failure != nil {
			return pass, caller, failure
		}
	}
	return pass, caller, err
}

func noPass(kind store.PassKind) error {
	if kind == store.PassLink {
		return refusal.NoCredential.Errorf("this link has been used or has expired")
	}
	return refusal.NoCredential.Errorf("you are not signed in, or your sign-in has ended")
}

// redeem exchanges a link for a sign-in, which takes the place of the one that the browser had.
func (v *visit) redeem(token, previous secret) (secret, error) {
	link, caller, err := v.judge(store.PassLink, token)
	if err != nil {
		return "", err
	}
	if err := v.console.Throttle.Spend(caller.User, ordinary, v.Now); err != nil {
		return "", err
	}
	cookie := newSecret()
	v.pass = store.Pass{
		Digest: cookie.digest(), Kind: store.PassSignIn, User: caller.User, Chain: link.Chain,
		Created: v.Now, Expires: endOf(v.Now, signInLifetime, caller.Expires),
	}
	err = v.update(func(tx *store.Tx) error {
		if unused, err := tx.DeletePass(link.Digest); err != nil {
			return err
		} else if !unused {
			return noPass(store.PassLink)
		}
		if _, err := tx.DeletePass(previous.digest()); err != nil {
			return err
		}
		return tx.AddPass(v.pass, maxPasses)
	})
	if err == nil {
		v.Caller = caller
	}
	return cookie, err
}
