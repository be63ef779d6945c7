package auth

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/peers/issuer"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// maxNameLength is X.509's bound on a common name, in characters.
const maxNameLength = 64

// TakesTokens reports whether the administrator has listed an issuer.
func (a *Authenticator) TakesTokens() bool { return len(a.Issuers) > 0 }

// Bearer returns the token by which a request asks to be authenticated, or "". A client certificate comes first, and
// where no issuer is listed the header means nothing.
func (a *Authenticator) Bearer(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !a.TakesTokens() || r.TLS == nil || len(r.TLS.PeerCertificates) > 0 || !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

// AwaitKeys waits for the key of a request's token, if that has to be fetched. Call it before taking a CPU slot.
func (a *Authenticator) AwaitKeys(r *http.Request, now time.Time) {
	if token := a.Bearer(r); token != "" {
		a.Issuers.AwaitKeys(r.Context(), token, now)
	}
}

// Verify checks a request's chain or token, and nothing of its user.
func (a *Authenticator) Verify(r *http.Request, now time.Time) (err error) {
	if token := a.Bearer(r); token != "" {
		_, err = a.Issuers.Verify(r.Context(), token, now)
	} else {
		_, err = a.Trust.Verify(r.TLS.PeerCertificates, now)
	}
	return err
}

// Request returns who sent a request over TLS: the holder of its client certificate, or else of its bearer token.
func (a *Authenticator) Request(ctx context.Context, r *http.Request, now time.Time) (access.Caller, error) {
	from, token := RemoteAddr(r.RemoteAddr), a.Bearer(r)
	switch {
	case token != "":
		claims, err := a.Issuers.Verify(ctx, token, now)
		if err != nil {
			return access.Caller{}, err
		}
		return a.tokenCaller(claims, from)
	case r.TLS != nil && len(r.TLS.PeerCertificates) > 0:
		return a.Caller(r.TLS.PeerCertificates, from, now)
	case a.TakesTokens():
		return access.Caller{}, refusal.NoCredential.Errorf("neither a client certificate nor a bearer token was presented; " +
			"make a proxy with grid-proxy-init or voms-proxy-init, or run: gridshare login")
	}
	return a.Caller(nil, from, now)
}

// tokenCaller returns the user whom verified claims describe, and refuses a banned one.
func (a *Authenticator) tokenCaller(claims issuer.Claims, from netip.Addr) (access.Caller, error) {
	user, err := access.TokenUser(claims.Issuer, claims.Subject)
	if err := cmp.Or(err, a.Meta.Admit(user)); err != nil {
		return access.Caller{}, err
	}
	return access.Caller{
		User: user, Expires: claims.Expires, From: from, Email: access.ParseEmail(claims.Mail), EmailIssued: claims.Issued,
		Token: &access.Token{Name: tidyName(claims.Name), Groups: claims.Groups},
	}, nil
}

// tidyName makes one short line of a name that its user may have chosen.
func tidyName(name string) string {
	letters := []rune(strings.Join(strings.Fields(name), " "))
	letters = slices.DeleteFunc(letters, func(r rune) bool { return !unicode.IsGraphic(r) })
	return string(letters[:min(len(letters), maxNameLength)])
}

// RememberName stores the name that a token user came with, by which others will see her.
func (a *Authenticator) RememberName(ctx context.Context, caller access.Caller) error {
	if caller.Token == nil || caller.Token.Name == "" {
		return nil
	}
	known, err := a.Labels(ctx, []gsi.DN{caller.User})
	if err != nil || known[caller.User].Name == caller.Token.Name {
		return err
	}
	return a.DB.Update(ctx, func(tx *store.Tx) error { return tx.SetTokenName(caller.User, caller.Token.Name) })
}

// A Label is how a token user is shown. Two users may have the same one, so it never stands for her DN.
type Label struct {
	Name   string // her subject, if her issuer has given no name
	Issuer string // such as iam.example.org
}

// Labels returns one for each token user among some users.
func (a *Authenticator) Labels(ctx context.Context, users []gsi.DN) (map[gsi.DN]Label, error) {
	labels := map[gsi.DN]Label{}
	var wanted []gsi.DN
	for _, user := range users {
		if issuerURL, subject := access.TokenOrigin(user); subject != "" {
			labels[user], wanted = Label{tidyName(subject), issuer.Label(issuerURL)}, append(wanted, user)
		}
	}
	if len(wanted) == 0 {
		return labels, nil
	}
	return labels, a.DB.View(ctx, func(tx *store.Tx) error {
		names, err := tx.TokenNames(wanted)
		for user, name := range names {
			labels[user] = Label{name, labels[user].Issuer}
		}
		return err
	})
}
