package console

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/peers/issuer"
	"github.com/gridshare/gridshare/internal/refusal"
)

// The browser goes to the issuer by a link, since the form-action policy stops a form that leads to another site. It
// comes back from another site, and so without its SameSite=Strict cookie. The page that it gets then asks "Is this
// you?" as after any sign-in link, and that form is the console's own.

// attemptLifetime is how long a user has for signing in at her issuer.
const attemptLifetime = 15 * time.Minute

// maxNextBytes keeps the page to return to small enough for a cookie.
const maxNextBytes = 1000

// attemptCookie holds an attempt's secret, and the page that she wanted. It is Lax, to come back with her from the issuer.
func (c *Console) attemptCookie(value string) *http.Cookie {
	cookie := c.cookie(auth.Secret(value))
	cookie.Name, cookie.SameSite, cookie.MaxAge = cookie.Name+"-attempt", http.SameSiteLaxMode, int(attemptLifetime.Seconds())
	return cookie
}

// issuerSignIn returns an attempt with the issuer in the path, as yet without its secret.
func (v *visit) issuerSignIn() (auth.IssuerSignIn, error) {
	issuers, label := v.console.Auth.Issuers, v.r.PathValue("issuer")
	i := slices.IndexFunc(issuers, func(i *issuer.Issuer) bool { return i.Label() == label })
	if i < 0 {
		return auth.IssuerSignIn{}, refusal.UnknownService.Errorf("this service has no such issuer")
	}
	return auth.IssuerSignIn{Issuer: issuers[i], ReturnTo: v.console.Origin.String() + "/sign-in/from/" + label}, nil
}

func goToIssuer(v *visit) error {
	attempt, err := v.issuerSignIn()
	if err != nil {
		return err
	}
	address, err := attempt.Begin(v.ctx(), v.Now)
	if err != nil {
		return err
	}
	kept := url.Values{"secret": {string(attempt.Secret)}, "next": {localPath(v.query.Get("next"))}}
	http.SetCookie(v.w, v.console.attemptCookie(kept.Encode()))
	v.status = http.StatusSeeOther
	http.Redirect(v.w, v.r, address, v.status)
	return nil
}

func returnFromIssuer(v *visit) error {
	attempt, err := v.issuerSignIn()
	if err != nil {
		return err
	}
	var kept url.Values
	used := v.console.attemptCookie("")
	if cookie, err := v.r.Cookie(used.Name); err == nil {
		kept, _ = url.ParseQuery(cookie.Value) // a garbled one has no secret, and is refused for that
	}
	attempt.Secret, v.next = auth.Secret(kept.Get("secret")), localPath(kept.Get("next"))
	link, err := v.console.Auth.FinishSignIn(v.ctx(), attempt, v.query, v.from(), v.console.Now)
	if err != nil {
		return err
	}
	used.MaxAge = -1
	http.SetCookie(v.w, used)
	return v.askToSignIn(link, true)
}

// localPath returns a page of the console to go on to: the one given, or else the home page.
func localPath(text string) string {
	page, err := url.ParseRequestURI(text)
	if err != nil || !strings.HasPrefix(text, "/") || strings.HasPrefix(text, "/sign-in") || len(text) > maxNextBytes {
		return "/"
	}
	return page.RequestURI()
}

// Next returns the page that the user wants once she is signed in.
func (v *visit) Next() string {
	if v.next == "" && v.r.Method == http.MethodGet {
		return localPath(v.Here())
	}
	return localPath(v.next)
}

// Issuers returns the names of those through which a user can sign in.
func (v *visit) Issuers() (labels []string) {
	for _, i := range v.console.Auth.Issuers {
		labels = append(labels, i.Label())
	}
	return labels
}
