package console

import (
	"cmp"
	"net/http"
	"time"

	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// cookie returns the sign-in's cookie, which the browser drops when it closes. Browsers send a host's cookies to all of
// its ports, so the name holds the port to keep two consoles apart. The prefix keeps sibling hosts from setting it.
func (c *Console) cookie(value secret) *http.Cookie {
	name := "gridshare-" + cmp.Or(c.Origin.Port(), "443")
	if c.secure() {
		name = "__Host-" + name
	}
	return &http.Cookie{Name: name, Value: string(value), Path: "/", Secure: c.secure(), HttpOnly: true, SameSite: http.SameSiteStrictMode}
}

// presented returns the secret in the browser's cookie, which may be anything.
func (v *visit) presented() secret {
	cookie, err := v.r.Cookie(v.console.cookie("").Name)
	if err != nil {
		return ""
	}
	return secret(cookie.Value)
}

type signInPage struct {
	Link     secret
	User     gsi.DN
	Ends     time.Time
	Replaces gsi.DN // the other user who is signed in here, if any
}

// showSignIn asks before it uses a link: previews fetch links, and someone may have sent her own.
func showSignIn(v *visit) error {
	if !v.query.Has("token") {
		return v.render("signed-out", "Sign in", nil)
	}
	link := secret(v.query.Get("token"))
	_, caller, err := v.judge(store.PassLink, link)
	if err != nil {
		return err
	}
	page := signInPage{Link: link, User: caller.User, Ends: endOf(v.Now, signInLifetime, caller.Expires)}
	if _, present, err := v.judge(store.PassSignIn, v.presented()); err == nil && present.User != caller.User {
		page.Replaces = present.User
	}
	return v.render("sign-in", "Sign in", page)
}

func signIn(v *visit) error {
	cookie, err := v.redeem(secret(v.field("token")), v.presented())
	if err != nil {
		return err
	}
	http.SetCookie(v.w, v.console.cookie(cookie))
	v.redirect("/")
	return nil
}

func signOut(v *visit) error {
	err := v.update(func(tx *store.Tx) error {
		if v.field("everywhere") != "" {
			return tx.DeletePassesOf(v.Caller.User)
		}
		_, err := tx.DeletePass(v.pass.Digest)
		return err
	})
	if err != nil {
		return err
	}
	gone := v.console.cookie("")
	gone.MaxAge = -1
	http.SetCookie(v.w, gone)
	v.redirect("/sign-in")
	return nil
}

func showAccount(v *visit) error { return v.render("account", "Your sign-in", v.pass.Expires) }
