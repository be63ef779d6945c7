package console

import (
	"net/url"
	"strings"

	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

type withdrawalPage struct {
	groups.Withdrawal
	Done bool
}

func confirmWithdraw(v *visit) error {
	page, err := v.withdraw(v.query, true)
	if err != nil {
		return err
	}
	return v.render("withdraw", "Withdraw everything", page)
}

// withdraw answers with a page and not a redirection, since the user's own sign-in has ended with the rest.
func withdraw(v *visit) error {
	page, err := v.withdraw(v.r.PostForm, false)
	if err != nil {
		return err
	}
	if page.User == v.Caller.User {
		v.dropCookie()
	}
	return v.render("withdraw", "Everything is withdrawn", page)
}

func (v *visit) withdraw(values url.Values, dryRun bool) (page withdrawalPage, err error) {
	user := v.Caller.User
	if values.Has("user") {
		if user, err = gsi.ParseDN(strings.TrimSpace(values.Get("user"))); err != nil {
			return page, refusal.InvalidValue.Errorf("%v", err)
		}
	}
	page.Done = !dryRun
	page.Withdrawal, err = v.groups.Withdraw(v.ctx(), v.Caller, user, dryRun)
	v.names.meet(user)
	return page, err
}
