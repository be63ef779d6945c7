package console

import (
	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Whatever needs a private key happens in the user's shell. These are the commands that pages offer her for it.

// groupArgument names a group on the command line. The name of an unlisted one may be another's too.
func (v *visit) groupArgument(g access.Charter) string {
	if g.Policy.Unlisted {
		return v.groups.Address(g.ID).String()
	}
	return string(g.Name)
}

// Command returns a command whose first argument is a group.
func (v *visit) Command(verb string, g access.Charter, rest ...string) string {
	return shell.Gridshare(append([]string{verb, v.groupArgument(g)}, rest...)...)
}

// BorrowCommand returns the command that gets a proxy for a resource, or its address at the gateway.
func (v *visit) BorrowCommand(g access.Charter, what string, gateway bool) string {
	if gateway {
		return shell.Gridshare("url", what, "--group", v.groupArgument(g))
	}
	return shell.Gridshare("borrow", what, "--group", v.groupArgument(g), "--out", "loan.pem")
}

// shareCommand makes a share with exactly these terms.
func (v *visit) shareCommand(g access.Charter, what resource.URL, terms access.Terms) string {
	return v.Command("share", g, append([]string{what.String()}, terms.Flags()...)...)
}
