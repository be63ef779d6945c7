package console

import (
	"bytes"
	"embed"
	"html/template"
	"io/fs"
	"maps"
	"net/http"
	"net/url"
	"path"
	"strings"
	"sync"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/refusal"
)

//go:embed templates
var templateFiles embed.FS

// templates holds each page, by name, within the layout. They are parsed on first use, to keep commands quick.
var templates = sync.OnceValue(func() map[string]*template.Template {
	layout := template.Must(template.New("layout.html").Funcs(template.FuncMap{
		"stamp": access.Stamp, "span": span, "plural": plural, "size": size, "terms": describeTerms, "sentence": sentence,
		"policy": describePolicy, "groupPath": groupPath, "split": strings.Split,
	}).ParseFS(templateFiles, "templates/layout.html", "templates/parts.html"))
	pages := map[string]*template.Template{}
	files, _ := fs.Glob(templateFiles, "templates/pages/*.html") // the pattern is well-formed
	for _, file := range files {
		pages[strings.TrimSuffix(path.Base(file), ".html")] = template.Must(template.Must(layout.Clone()).ParseFS(templateFiles, file))
	}
	return pages
})

var statuses = map[refusal.Kind]int{
	refusal.KindInvalid:         http.StatusBadRequest,
	refusal.KindUnauthenticated: http.StatusForbidden, // 401 would need a challenge that a browser can answer
	refusal.KindDenied:          http.StatusForbidden,
	refusal.KindNotFound:        http.StatusNotFound,
	refusal.KindConflict:        http.StatusConflict,
	refusal.KindLimit:           http.StatusTooManyRequests,
	refusal.KindUnknownResource: http.StatusNotFound,
	refusal.KindUnavailable:     http.StatusServiceUnavailable,
}

// render writes a whole page, or nothing.
func (v *visit) render(name, title string, page any) error {
	v.Title, v.Page = title, page
	if v.SignedIn() && v.status == http.StatusOK && v.signIn.Notice != (auth.Notice{}) {
		v.Notice = v.signIn.Notice
		v.keepNotice(auth.Notice{})
	}
	var html bytes.Buffer
	for again := true; again; again = v.names.newlyConfused() {
		html.Reset()
		v.names.startPage()
		if err := templates()[name].Execute(&html, v); err != nil {
			return err
		}
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(v.status)
	_, _ = html.WriteTo(v.w) // a write fails only when the browser has gone
	return nil
}

// fail shows a refusal as it is worded. The cause of our own failure goes to the log instead.
func (v *visit) fail(err error) {
	why, refused := refusal.From(err)
	if !refused {
		if v.ctx().Err() == nil {
			v.console.Log.Error("a console request failed", "route", v.r.Pattern, "user", v.Caller.User, "error", err)
		}
		why = refusal.ForFailure(err)
	}
	v.status, v.Problem = statuses[why.Code.Kind], ""
	page, title := "problem", "That was refused"
	switch why.Code.Kind {
	case refusal.KindUnauthenticated:
		page, title = "signed-out", "Sign in"
	case refusal.KindNotFound, refusal.KindUnknownResource:
		title = "Not found"
	case refusal.KindUnavailable:
		title = "Something went wrong"
	default:
	}
	if v.render(page, title, why.Message) != nil {
		http.Error(v.w, why.Message, v.status)
	}
}

// SignedIn reports whether the page is for a known user.
func (v *visit) SignedIn() bool { return !v.Caller.User.IsZero() && !v.signedOut }

// Restricted reports whether the user signed in with a limited proxy, where that grants nothing.
func (v *visit) Restricted() bool { return v.groups.Meta.Restricts(v.Caller) }

// Administrator reports whether the meta policy names the user as one.
func (v *visit) Administrator() bool { return v.groups.Meta.IsAdministrator(v.Caller.User) }

// MayCreate is false for a token user, where the meta policy lets none create a group.
func (v *visit) MayCreate() bool { return v.Caller.Token == nil || v.groups.Meta.TokenUsersMayCreate }

// Token is what each form carries to show that it is from this sign-in.
func (v *visit) Token() string { return v.presented().FormToken() }

// CookieWithheld reports whether the browser came by another site's link, and so kept back any cookie that it has.
func (v *visit) CookieWithheld() bool {
	return v.r.Method == http.MethodGet && v.Section() != "sign-in" && v.r.Header.Get("Sec-Fetch-Site") == "cross-site"
}

// Section returns the first segment of the page's path.
func (v *visit) Section() string {
	section, _, _ := strings.Cut(strings.TrimPrefix(v.r.URL.Path, "/"), "/")
	return section
}

// Here returns the page's own address.
func (v *visit) Here() string { return v.r.URL.RequestURI() }

// Query returns a value in the page's address.
func (v *visit) Query(name string) string { return strings.TrimSpace(v.query.Get(name)) }

// Link returns the page's address with one value changed, or dropped if it is empty.
func (v *visit) Link(name, value string) string {
	query := maps.Clone(v.query)
	query.Set(name, value)
	maps.DeleteFunc(query, func(_ string, values []string) bool { return values[0] == "" })
	return (&url.URL{Path: v.r.URL.Path, RawQuery: query.Encode()}).String()
}

// With returns the visit for a part of the page, with that part's value as its Page.
func (v *visit) With(part any) *visit {
	inner := *v
	inner.Page = part
	return &inner
}

func groupPath(id access.GroupID) string { return "/groups/" + string(id) }
