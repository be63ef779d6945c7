package console

import (
	"net/url"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/shell"
)

// InvitationLink returns the address at which an invitation is accepted. It is as secret as the code.
func (c *Console) InvitationLink(code groups.InvitationCode) *url.URL {
	link := *c.Origin
	link.Path, link.RawQuery = "/invitation", "code="+string(code)
	return &link
}

// showInvitation asks before it uses an invitation, since chat programs fetch links to preview them.
func showInvitation(v *visit) error {
	invitation, err := v.groups.Invitation(v.ctx(), v.Caller, groups.InvitationCode(v.Query("code")))
	if err != nil {
		return err
	}
	return v.render("invitation", "Join "+string(invitation.Group.Name), invitation)
}

func acceptInvitation(v *visit) (outcome, error) {
	g, err := v.groups.Accept(v.ctx(), v.Caller, groups.InvitationCode(v.field("code")))
	if err != nil {
		return outcome{}, err
	}
	if g.Self.Status == access.StatusInvited {
		return said("The invitation to %s is now in your name.", g.Name).at(groupPath(g.ID)), nil
	}
	return said("You are a member of %s.", g.Name).at(groupPath(g.ID)), nil
}

// AcceptCommand returns the command by which a user with a certificate accepts an invitation.
func (v *visit) AcceptCommand() string {
	return "gridshare join 'ADDRESS' --server " + shell.Quote(v.groups.Base.String())
}

// InviteCommand returns the command that prints an invitation to a group.
func (v *visit) InviteCommand(g access.Charter) string {
	return shell.Gridshare("member", "invite", v.groups.Argument(v.Caller.User, g))
}

// UninviteCommand returns the command that takes an invitation back.
func (v *visit) UninviteCommand(i access.InvitationView) string {
	return shell.Gridshare("member", "uninvite", v.groups.Argument(v.Caller.User, i.Group), string(i.ID()))
}
