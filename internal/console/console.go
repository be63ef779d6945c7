// Package console is the web interface of gridshare. It shows what package groups returns and passes forms on to it, so it
// has no rules of its own. Its pages work without their script, and load nothing from elsewhere.
package console

import (
	"embed"
	"io/fs"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// Config is what the console needs.
type Config struct {
	Origin   *url.URL // scheme and host, as browsers reach it
	Groups   *groups.Service
	Gateway  *Gateway // nil where the service has no guests, and so offers no files to browsers
	Auth     *auth.Authenticator
	Mail     *notify.Mailer // nil without [mail]
	Throttle *edge.Throttle
	Health   Health
	Now      func() time.Time
	Log      *slog.Logger
}

// Console keeps no state of its own, so any replica can serve any request.
type Console struct {
	Config
	routes      *http.ServeMux
	crossOrigin *http.CrossOriginProtection
}

// What a request takes from its user's rate limit, which SOAP draws on too.
const (
	ordinary = 5
	costly   = 50 // reads every group, the whole ledger, or a directory of the storage
)

var securityHeaders = map[string]string{
	"Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; " +
		"form-action 'self'; frame-ancestors 'none'; base-uri 'none'; require-trusted-types-for 'script'",
	"Cache-Control":                "no-store",
	"Referrer-Policy":              "no-referrer", // the address of the sign-in page is a secret
	"X-Content-Type-Options":       "nosniff",
	"Cross-Origin-Opener-Policy":   "same-origin",
	"Cross-Origin-Resource-Policy": "same-origin",
}

//go:embed static
var static embed.FS

// New returns the console.
func New(config Config) *Console {
	c := &Console{Config: config, routes: http.NewServeMux(), crossOrigin: http.NewCrossOriginProtection()}
	for pattern, handler := range map[string]route{
		"GET /sign-in":   c.public(showSignIn),
		"POST /sign-in":  c.public(signIn),
		"POST /sign-out": c.private(0, signOut), // free, so that nobody at her limit is kept signed in

		"GET /{$}":        c.private(ordinary, showHome),
		"GET /account":    c.private(ordinary, showAccount),
		"GET /ledger":     c.private(ordinary, showLedger),
		"GET /ledger.csv": c.private(costly, exportLedger),
		"GET /withdraw":   c.private(ordinary, confirmWithdraw),
		"POST /withdraw":  c.private(0, withdraw), // free, since a thief could use up her limit
		"GET /admin":      c.private(costly, showAdmin),

		"GET /groups":                  c.private(ordinary, showGroups),
		"GET /groups/new":              c.private(ordinary, showNewGroup),
		"GET /groups/{group}":          c.private(ordinary, showGroup),
		"GET /groups/{group}/policy":   c.private(ordinary, showPolicy),
		"GET /groups/{group}/remove":   c.private(ordinary, confirmRemove),
		"GET /groups/{group}/unshare":  c.private(ordinary, confirmUnshare),
		"GET /groups/{group}/delete":   c.private(ordinary, confirmDelete),
		"GET /groups/{group}/role":     c.private(ordinary, showRole),
		"POST /groups/new":             c.action(stubs.OpCreateGroup, createGroup),
		"POST /groups/{group}/policy":  c.action(stubs.OpSetGroupPolicy, setPolicy),
		"POST /groups/{group}/join":    c.action(stubs.OpAddUserToGroup, join),
		"POST /groups/{group}/invite":  c.action(stubs.OpAddUserToGroup, invite),
		"POST /groups/{group}/approve": c.action(stubs.OpAddUserToGroup, approve),
		"POST /groups/{group}/deny":    c.action(stubs.OpRemoveUserFromGroup, deny),
		"POST /groups/{group}/remove":  c.action(stubs.OpRemoveUserFromGroup, remove),
		"POST /groups/{group}/unban":   c.action(stubs.OpLiftBan, liftBan),
		"POST /groups/{group}/unshare": c.action(stubs.OpRemoveResourceFromGroup, unshare),
		"POST /groups/{group}/confirm": c.action(stubs.OpConfirmShares, confirmShare),
		"POST /groups/{group}/role":    c.action(stubs.OpSetMemberRole, setRole),
		"POST /groups/{group}/delete":  c.action(stubs.OpDeleteGroup, deleteGroup),
		"POST /loans/{loan}/revoke":    c.action(stubs.OpRevokeLoan, revoke),

		"/": c.public(func(*visit) error { return refusal.UnknownService.Errorf("the console has no such page") }),
	} {
		c.routes.Handle(pattern, handler)
	}
	if c.Gateway != nil {
		c.routes.Handle("GET /groups/{group}/files", c.private(costly, showFiles))
		c.routes.Handle("GET /groups/{group}/download", c.private(ordinary, download))
		c.routes.Handle("POST /links/{link}/revoke", c.action(stubs.OpRevokeLink, revokeLink))
	}
	if c.Auth.TakesTokens() {
		c.routes.Handle("GET /sign-in/to/{issuer...}", c.public(goToIssuer))
		c.routes.Handle("GET /sign-in/from/{issuer...}", c.public(returnFromIssuer))
		c.routes.Handle("GET /invitation", c.private(ordinary, showInvitation))
		c.routes.Handle("POST /invitation", c.action(stubs.OpAcceptInvitation, acceptInvitation))
	}
	files, _ := fs.Glob(static, "static/*") // the pattern is well-formed
	for _, file := range files {
		c.routes.Handle("GET /"+file, http.FileServerFS(static))
	}
	return c
}

// Serve answers only under the console's own name, so that no other name for its address shares its origin.
func (c *Console) Serve(w http.ResponseWriter, r *http.Request, admission *edge.Admission) {
	for name, value := range securityHeaders {
		w.Header().Set(name, value)
	}
	if !strings.EqualFold(c.withoutDefaultPort(r.Host), c.withoutDefaultPort(c.Origin.Host)) {
		http.Error(w, "This console answers only at "+c.Origin.String(), http.StatusMisdirectedRequest)
		return
	}
	c.dispatch(c.newVisit(w, r, admission))
}

// A route serves a page or a form.
type route func(*visit)

// ServeHTTP does nothing. It lets a ServeMux hold the route, which dispatch then calls with a visit.
func (route) ServeHTTP(http.ResponseWriter, *http.Request) {}

func (c *Console) dispatch(v *visit) {
	handler, _ := c.routes.Handler(v.r)
	c.routes.ServeHTTP(v.w, v.r) // serves a static file or a redirect; for a route, it only sets the path's values
	if serve, ok := handler.(route); ok {
		serve(v)
	}
}

func (c *Console) secure() bool { return c.Origin.Scheme == "https" }

func (c *Console) withoutDefaultPort(host string) string {
	if c.secure() {
		return strings.TrimSuffix(host, ":443")
	}
	return strings.TrimSuffix(host, ":80")
}
