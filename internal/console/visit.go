package console

import (
	"context"
	"crypto/subtle"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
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
	Notice  store.PassNotice

	console *Console
	groups  *groups.Service
	w       http.ResponseWriter
	r       *http.Request
	query   url.Values
	pass    store.Pass
	names   *names
	status  int
}

// public serves a page that needs no sign-in.
func (c *Console) public(serve func(*visit) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		v := &visit{Now: c.Now(), console: c, groups: c.Groups, w: w, r: r, query: r.URL.Query(), names: newNames(), status: http.StatusOK}
		refused, again := r.Context().Value(refusedKey{}).(*refusedForm)
		if again {
			v.Problem, v.Input, v.status = refused.why.Message, refused.input, statuses[refused.why.Code.Kind]
		}
		err := v.readForm()
		if err == nil {
			err = serve(v)
		}
		if err != nil && again {
			err = refused.why // what she did matters more than what has become of its page
		}
		if err != nil {
			v.fail(err)
		}
		if !again {
			v.log()
		}
	}
}

// private serves a page or a form to a user who is signed in.
func (c *Console) private(cost int, serve func(*visit) error) http.HandlerFunc {
	return c.public(func(v *visit) (err error) {
		if v.pass, v.Caller, err = v.judge(store.PassSignIn, v.presented()); err != nil {
			return err
		}
		v.names.meet(v.Caller.User)
		if err := c.Throttle.Spend(v.Caller.User, cost, v.Now); err != nil {
			return err
		}
		if v.Input == nil { // a page that is shown again runs within its form's request, which is admitted already
			if err := edge.Admit(v.ctx(), v.Caller.User, cost == costly); err != nil {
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
	store.PassNotice
}

// A refusedForm is handed back to the page that it came from.
type refusedForm struct {
	why   *refusal.Error
	input url.Values
}

type refusedKey struct{}

// action serves a form. After a refusal its page is shown again, with the reason and all that was typed.
func (c *Console) action(do func(*visit) (outcome, error)) http.HandlerFunc {
	return c.private(ordinary, func(v *visit) error {
		back, err := url.ParseRequestURI(v.field("back"))
		if err != nil || !strings.HasPrefix(v.field("back"), "/") {
			back = &url.URL{Path: "/"}
		}
		done, err := do(v)
		if why, refused := refusal.From(err); refused {
			again := v.r.Clone(context.WithValue(v.ctx(), refusedKey{}, &refusedForm{why, v.r.PostForm}))
			again.Method, again.URL, v.status = http.MethodGet, back, statuses[why.Code.Kind]
			c.routes.ServeHTTP(v.w, again)
			return nil
		} else if err != nil {
			return err
		}
		v.keepNotice(done.PassNotice)
		if done.next == "" {
			done.next = back.RequestURI()
		}
		v.redirect(done.next)
		return nil
	})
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

func (v *visit) update(fn func(*store.Tx) error) error { return v.console.DB.Update(v.ctx(), fn) }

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

// keepNotice sets what the next page says. Failing to must not make an action that was done look undone.
func (v *visit) keepNotice(notice store.PassNotice) {
	if err := v.update(func(tx *store.Tx) error { return tx.SetPassNotice(v.pass.Digest, notice) }); err != nil {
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
