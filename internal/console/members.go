package console

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// said returns an outcome on the form's own page. Notices give whole DNs, since they stand apart from any group's roster.
func said(format string, args ...any) outcome {
	return outcome{Notice: auth.Notice{Text: fmt.Sprintf(format, args...)}}
}

func (o outcome) at(path string) outcome {
	o.next = path
	return o
}

// group returns the group in the path.
func (v *visit) group() (access.View, error) {
	id, err := v.groupID()
	if err != nil {
		return access.View{}, err
	}
	return v.groups.Show(v.ctx(), v.Caller, id)
}

// groupAndUser returns the group in the path, and the user whom a form or an address names.
func (v *visit) groupAndUser(values url.Values) (access.View, gsi.DN, error) {
	g, err := v.group()
	if err != nil {
		return g, gsi.DN{}, err
	}
	user, err := gsi.ParseDN(strings.TrimSpace(values.Get("user")))
	if err != nil {
		return g, user, refusal.InvalidValue.Errorf("%v", err)
	}
	return g, user, nil
}

// placeOf returns the zero value for a user with no place that the viewer may see.
func placeOf(g access.View, user gsi.DN) access.MemberView {
	if i := slices.IndexFunc(g.Members, func(m access.MemberView) bool { return m.User == user }); i >= 0 {
		return g.Members[i]
	}
	return access.MemberView{}
}

func join(v *visit) (outcome, error) {
	g, err := v.group()
	if err != nil {
		return outcome{}, err
	}
	self, err := v.groups.AddUser(v.ctx(), v.Caller, g.ID, v.Caller.User, "")
	if self.Status == access.StatusRequested {
		return said("You have asked to join %s. Its owner or a manager decides.", g.Name), err
	}
	return said("You are a member of %s.", g.Name), err
}

func invite(v *visit) (outcome, error) {
	g, user, err := v.groupAndUser(v.r.PostForm)
	if err != nil {
		return outcome{}, err
	}
	return v.add(g, user)
}

func approve(v *visit) (outcome, error) {
	g, user, err := v.waitingRequest()
	if err != nil {
		return outcome{}, err
	}
	return v.add(g, user)
}

func (v *visit) add(g access.View, user gsi.DN) (outcome, error) {
	m, err := v.groups.AddUser(v.ctx(), v.Caller, g.ID, user, "")
	if m.Status != access.StatusInvited {
		return said("%s is a member of %s.", user, g.Name), err
	}
	done := said("%s is invited to %s, and can accept until %s, in the console or with:", user, g.Name, access.Stamp(m.Ends))
	done.Command = v.Command("join", g.Charter)
	return done, err
}

func deny(v *visit) (outcome, error) {
	g, user, err := v.waitingRequest()
	if err == nil {
		_, err = v.groups.RemoveUser(v.ctx(), v.Caller, g.ID, user, false)
	}
	return said("The request of %s to join %s is denied.", user, g.Name), err
}

// waitingRequest catches a page that is out of date, where Approve would invite and Deny would remove a member.
func (v *visit) waitingRequest() (access.View, gsi.DN, error) {
	g, user, err := v.groupAndUser(v.r.PostForm)
	if err == nil && placeOf(g, user).Status != access.StatusRequested {
		err = refusal.UnknownMember.Errorf("no request of %s to join %s is waiting for you, so nothing was done", user, g.Name)
	}
	return g, user, err
}

func liftBan(v *visit) (outcome, error) {
	g, user, err := v.groupAndUser(v.r.PostForm)
	if err == nil {
		err = v.groups.LiftBan(v.ctx(), v.Caller, g.ID, user)
	}
	return said("%s is no longer banned from %s.", user, g.Name), err
}
