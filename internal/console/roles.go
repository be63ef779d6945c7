package console

import (
	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
)

type rolePage struct {
	access.Charter
	Member access.MemberView
}

func showRole(v *visit) error {
	g, user, err := v.groupAndUser(v.query)
	if err != nil {
		return err
	}
	// Giving her the role that she has changes nothing, and is refused as any other would be.
	member := placeOf(g, user)
	if err := v.groups.PreviewSetRole(v.ctx(), v.Caller, g.ID, user, member.Role); err != nil {
		return err
	}
	v.names.meetGroup(g)
	return v.render("role", "Role in "+string(g.Name), rolePage{g.Charter, member})
}

func setRole(v *visit) (outcome, error) {
	g, user, err := v.groupAndUser(v.r.PostForm)
	if err != nil {
		return outcome{}, err
	}
	role := access.Role(v.field("role"))
	if role == access.RoleOwner && v.field("name") != string(g.Name) {
		return outcome{}, refusal.InvalidValue.Errorf("only the new owner could hand %s back, so type its name to hand it over", g.Name)
	}
	_, err = v.groups.SetRole(v.ctx(), v.Caller, g.ID, user, role)
	if role == access.RoleOwner {
		return said("%s now owns %s. You stay on as a manager.", user, g.Name).at(groupPath(g.ID)), err
	}
	return said("%s now has the role %s in %s.", user, role, g.Name).at(groupPath(g.ID)), err
}
