package console

import (
	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Whatever needs a private key happens in the user's shell. These are the commands that pages offer her for it.

// Command returns a command whose first argument is a group.
func (v *visit) Command(verb string, g access.Charter, rest ...string) string {
	return v.groups.Command(v.Caller.User, verb, g, rest...)
}

// BorrowCommand returns the command that gets a proxy for a resource, or lists it through the gateway.
func (v *visit) BorrowCommand(g access.Charter, what string, gateway bool) string {
	if gateway {
		return shell.Gridshare("ls", what, "--group", v.groups.Argument(v.Caller.User, g))
	}
	return shell.Gridshare("borrow", what, "--group", v.groups.Argument(v.Caller.User, g), "--out", "loan.pem")
}

// CopyCommand returns the command that downloads a file or a tree through the gateway.
func (v *visit) CopyCommand(g access.Charter, what string) string {
	return shell.Gridshare("cp", "-r", what, ".", "--group", v.groups.Argument(v.Caller.User, g))
}

// shareCommand makes a share with exactly these terms.
func (v *visit) shareCommand(g access.Charter, what resource.URL, terms access.Terms) string {
	return v.Command("share", g, append([]string{what.String()}, terms.Flags()...)...)
}
