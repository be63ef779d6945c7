package console

import (
	"context"
	"crypto/subtle"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// maxFormBytes leaves room for a policy whose three conditions are as long as they can be, with every byte escaped.
const maxFormBytes = 64 << 10

// A visit is one request. Templates see its exported fields and methods.
type visit struct {
	Now     time.Time
	Caller  access.Caller // zero until she is signed in
	Title   string
	Page    any        // what the handler gives its template
	Problem string     // a refusal, to be shown above the page
	Input   url.Values // the form that was refused
	Notice  auth.Notice

	console   *Console
	groups    *groups.Service
	w         http.ResponseWriter
	r         *http.Request
	admission *edge.Admission
	query     url.Values
	signIn    auth.SignIn
	refused   *refusal.Error // why the form was refused, when its page is being shown again
	names     *names
	next      string // the page to go on to after a sign-in, where that is not this one
	status    int
	signedOut bool // by this very request
}

func (c *Console) newVisit(w http.ResponseWriter, r *http.Request, admission *edge.Admission) *visit {
	v := &visit{
		Now: c.Now(), console: c, groups: c.Groups, w: w, r: r, admission: admission,
		query: r.URL.Query(), status: http.StatusOK,
	}
	v.names = newNames(v.lookUpLabels)
	return v
}

// public serves a page that needs no sign-in.
func (c *Console) public(serve func(*visit) error) route {
	return func(v *visit) {
		err := v.readForm()
		if err == nil {
			err = serve(v)
		}
		if err != nil && v.refused != nil {
			err = v.refused // the form's refusal tells her more than the failure of its page does
		}
		if err != nil {
			v.fail(err)
		}
		if v.refused == nil {
			v.log()
		}
	}
}

// private serves a page or a form to a user who is signed in.
func (c *Console) private(cost int, serve func(*visit) error) route {
	return c.public(func(v *visit) (err error) {
		if v.signIn, err = c.Auth.SignIn(v.ctx(), v.presented(), v.from(), v.Now); err != nil {
			return err
		}
		v.Caller = v.signIn.Caller
		v.names.meet(v.Caller.User)
		if err := c.Throttle.Spend(v.Caller.User, cost, v.Now); err != nil {
			return err
		}
		if v.refused == nil { // a page that is shown again runs within its form's request, which is admitted already
			if err := v.admission.WaitAsUser(v.Caller.User, cost == costly); err != nil {
				return err
			}
		}
		if v.r.Method == http.MethodPost && subtle.ConstantTimeCompare([]byte(v.field("csrf")), []byte(v.Token())) != 1 {
			return refusal.NotPermitted.Errorf("the form is not from this sign-in, so nothing was done; load its page again")
		}
		return serve(v)
	})
}

// An outcome is where a form leads, and what is said there.
type outcome struct {
	next string // empty for the page that the form was on
	auth.Notice
}

// action serves a form that does what a SOAP operation does, under that one's row in the table of permissions.
// After a refusal its page is shown again, with the reason and all that was typed.
func (c *Console) action(operation *stubs.Operation, do func(*visit) (outcome, error)) route {
	return c.private(ordinary, func(v *visit) error {
		back, err := url.ParseRequestURI(v.field("back"))
		if err != nil || !strings.HasPrefix(v.field("back"), "/") {
			back = &url.URL{Path: "/"}
		}
		var done outcome
		if err = v.groups.AuditCall(v.ctx(), v.Caller, c.Auth.Permit(v.Caller, operation)); err == nil {
			done, err = do(v)
		}
		if why, refused := refusal.From(err); refused {
			v.showAgain(back, why)
			return nil
		} else if err != nil {
			return err
		}
		v.keepNotice(done.Notice)
		if done.next == "" {
			done.next = back.RequestURI()
		}
		v.redirect(done.next)
		return nil
	})
}

// showAgain answers a refused form with the page that it was on.
func (v *visit) showAgain(page *url.URL, why *refusal.Error) {
	v.status = statuses[why.Code.Kind]
	r := v.r.Clone(v.ctx())
	r.Method, r.URL = http.MethodGet, page
	again := v.console.newVisit(v.w, r, v.admission)
	again.refused, again.Problem, again.Input, again.status = why, why.Message, v.r.PostForm, v.status
	v.console.dispatch(again)
}

// readForm refuses what no page of the console would send.
func (v *visit) readForm() error {
	if v.console.crossOrigin.Check(v.r) != nil {
		return refusal.NotPermitted.Errorf("the form came from another site, so nothing was done")
	}
	v.r.Body = http.MaxBytesReader(v.w, v.r.Body, maxFormBytes)
	err := v.r.ParseForm()
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return refusal.InvalidValue.Errorf("the form is larger than %d kB; go back and shorten it", maxFormBytes>>10)
	} else if err != nil {
		return refusal.InvalidValue.Errorf("the address or the form is garbled; go back and try again")
	}
	for _, values := range v.r.Form {
		if text := strings.Join(values, " "); !utf8.ValidString(text) || strings.Contains(text, "\x00") {
			return refusal.InvalidValue.Errorf("the address or the form holds bytes that are not text; go back and try again")
		}
	}
	return nil
}

func (v *visit) ctx() context.Context { return v.r.Context() }

func (v *visit) from() netip.Addr { return auth.RemoteAddr(v.r.RemoteAddr) }

// field returns a value of the posted form.
func (v *visit) field(name string) string { return strings.TrimSpace(v.r.PostForm.Get(name)) }

// groupID returns the group in the path.
func (v *visit) groupID() (access.GroupID, error) {
	id, ok := groups.ParseID[access.GroupID](v.r.PathValue("group"))
	if !ok {
		return "", access.UnknownGroup()
	}
	return id, nil
}

// redirect never leaves the console's origin, whatever follows the path's first slash.
func (v *visit) redirect(path string) {
	v.status = http.StatusSeeOther
	v.w.Header().Set("Location", v.console.Origin.String()+path)
	v.w.WriteHeader(v.status)
}

// keepNotice sets what the next page says. A failure is only logged, since the action itself has been done.
func (v *visit) keepNotice(notice auth.Notice) {
	if err := v.console.Auth.SetNotice(v.ctx(), v.presented(), notice); err != nil {
		v.console.Log.Warn("the console could not keep a notice", "error", err)
	}
}

// log writes one line for a request. It names the route and never the address, which may hold a link's secret.
func (v *visit) log() {
	attributes := []slog.Attr{slog.String("route", v.r.Pattern), slog.Int("status", v.status), slog.String("from", v.r.RemoteAddr)}
	if !v.Caller.User.IsZero() {
		attributes = append(attributes, slog.String("user", v.Caller.User.String()))
	}
	v.console.Log.LogAttrs(v.ctx(), slog.LevelInfo, "console", attributes...)
}
