package console

import (
	"cmp"
	"context"
	"crypto/x509"
	"net/http"
	"net/url"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// NewLink returns a link that signs in a token user or the holder of a chain, and when it expires.
func (c *Console) NewLink(ctx context.Context, caller access.Caller, chain []*x509.Certificate) (*url.URL, time.Time, error) {
	secret, expires, err := c.Auth.NewSignInLink(ctx, caller, chain, c.Now())
	link := *c.Origin
	link.Path, link.RawQuery = "/sign-in", "token="+string(secret)
	return &link, expires, err
}

// cookie returns the sign-in's cookie, which the browser drops when it closes. Browsers send a host's cookies to all of
// its ports, so the name holds the port to keep two consoles apart. The prefix keeps sibling hosts from setting it.
func (c *Console) cookie(value auth.Secret) *http.Cookie {
	name := "gridshare-" + cmp.Or(c.Origin.Port(), "443")
	if c.secure() {
		name = "__Host-" + name
	}
	return &http.Cookie{Name: name, Value: string(value), Path: "/", Secure: c.secure(), HttpOnly: true, SameSite: http.SameSiteStrictMode}
}

// presented returns the secret in the browser's cookie, which may be anything.
func (v *visit) presented() auth.Secret {
	cookie, err := v.r.Cookie(v.console.cookie("").Name)
	if err != nil {
		return ""
	}
	return auth.Secret(cookie.Value)
}

type signInPage struct {
	Link     auth.Secret
	User     gsi.DN
	Ends     time.Time
	ByIssuer bool   // she has just come back from her issuer
	Replaces gsi.DN // the other user who is signed in here, if any
}

// showSignIn asks before it uses a link: chat programs fetch links to preview them, and the link may be
// someone else's, sent to trick her into working under that name.
func showSignIn(v *visit) error {
	if !v.query.Has("token") {
		return v.render("signed-out", "Sign in", nil)
	}
	return v.askToSignIn(auth.Secret(v.query.Get("token")), false)
}

func (v *visit) askToSignIn(secret auth.Secret, byIssuer bool) error {
	link, err := v.console.Auth.SignInLink(v.ctx(), secret, v.from(), v.Now)
	if err != nil {
		return err
	}
	page := signInPage{Link: secret, User: link.Caller.User, Ends: link.SignInEnds(v.Now), ByIssuer: byIssuer}
	present, err := v.console.Auth.SignIn(v.ctx(), v.presented(), v.from(), v.Now)
	if err == nil && present.Caller.User != page.User {
		page.Replaces = present.Caller.User
	}
	return v.render("sign-in", "Sign in", page)
}

func signIn(v *visit) error {
	link, err := v.console.Auth.SignInLink(v.ctx(), auth.Secret(v.field("token")), v.from(), v.Now)
	if err != nil {
		return err
	}
	if err := v.console.Throttle.Spend(link.Caller.User, ordinary, v.Now); err != nil {
		return err
	}
	cookie, err := v.console.Auth.Redeem(v.ctx(), link, v.presented(), v.Now)
	if err != nil {
		return err
	}
	v.Caller = link.Caller
	v.console.Mail.Remember(v.ctx(), v.Caller)
	http.SetCookie(v.w, v.console.cookie(cookie))
	v.redirect(localPath(v.field("next")))
	return nil
}

func signOut(v *visit) (err error) {
	if v.field("everywhere") != "" {
		err = v.console.Auth.SignOutEverywhere(v.ctx(), v.Caller.User)
	} else {
		err = v.console.Auth.SignOut(v.ctx(), v.presented())
	}
	if err != nil {
		return err
	}
	v.dropCookie()
	v.redirect("/sign-in")
	return nil
}

// dropCookie has the browser forget a sign-in that has ended.
func (v *visit) dropCookie() {
	gone := v.console.cookie("")
	gone.MaxAge, v.signedOut = -1, true
	http.SetCookie(v.w, gone)
}

func showAccount(v *visit) error { return v.render("account", "Your sign-in", v.signIn.Expires) }
