package cli

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// invitationCode matches the start of one: a group's ID and a secret. No group's name has upper-case letters.
var invitationCode = regexp.MustCompile(`^[0-9a-f-]{36}_[A-Z2-7]+`)

// groupToJoin looks up a GROUP argument, or accepts an invitation: its code, or a link that holds that. The code goes to
// the user's own server, and only if it names that one.
func (a *app) groupToJoin(ctx context.Context, argument string) (*client.Group, error) {
	code := strings.TrimSpace(argument)
	if link, err := url.Parse(code); err == nil && link.Query().Has("code") {
		code = link.Query().Get("code")
	} else if !invitationCode.MatchString(code) {
		return a.group(ctx, argument)
	}
	if a.sign { // the server would refuse it, but only after its carrier had read it
		return nil, errors.New("an invitation is a secret, and whoever carries a signed message reads it; join without signing")
	}
	c, err := a.client(ctx)
	if err != nil {
		return nil, err
	}
	return c.AcceptInvitation(ctx, code)
}

func (a *app) memberInviteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "invite GROUP",
		Short: "Print a single-use invitation, which needs no DN",
		Long: `Print an invitation that admits the first user who presents it, under the group's policy.
She opens it in a browser, or gives it to "gridshare join". Send it to her privately.

It ends when it is used or expires, when you withdraw, and when you no longer manage the group.
The server must have a token issuer. To invite a user by her DN, use "gridshare member add".`,
		Example: `  gridshare member invite optics
  gridshare member invite optics --lifetime 1d`,
		Args: operands("GROUP"),
	}
	var lifetime time.Duration
	cmd.Flags().Var(lifetimeFlag(&lifetime), "lifetime", "how long it can be used (default 7d)")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		g, err := a.group(ctx, args[0])
		if err != nil {
			return err
		}
		policy, err := g.WholePolicy(ctx)
		if err != nil {
			return err
		}
		made, err := g.Invite(ctx, lifetime)
		if err != nil {
			return err
		}
		if policy.AdmitTokens == nil || !*policy.AdmitTokens {
			defer a.warn("only a user with a certificate can accept it, unless the owner runs: %s",
				shell.Gridshare("group", "policy", args[0], "--admit-tokens"))
		}
		how := "she gives it to"
		if made.Link != "" {
			how = "she opens it in a browser, or gives it to"
		}
		defer a.note("this admits the first user who presents it, until %s\n%s: gridshare join INVITATION\nsee who has used it with: %s",
			a.moment(made.Invitation.Ends), how, shell.Gridshare("member", "invitations", args[0]))
		return a.result(made, func(t *text) { t.line("%s", cmp.Or(string(made.Link), made.Code)) })
	}
	return cmd
}

func (a *app) memberInvitationsCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "invitations GROUP",
		Short: "List a group's single-use invitations, and who has used each",
		Long: `List a group's single-use invitations, and who has used each.
Those that have ended are in "gridshare audit".`,
		Example: "  gridshare member invitations optics",
		Args:    operands("GROUP"),
		RunE: func(cmd *cobra.Command, args []string) error {
			g, err := a.group(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			all, err := g.Invitations(cmd.Context())
			if err != nil {
				return err
			}
			if len(all) == 0 {
				a.note("%s has none; make one with: %s", g.Name, shell.Gridshare("member", "invite", args[0]))
			}
			return a.listing(all, func(t *text) {
				t.about(g.Address)
				t.header(stays("ID"), stays("MADE"), stays("ENDS"), stays("MADE BY"), stays("USED BY"))
				for _, invitation := range all {
					t.row(invitation.ID, invitation.Created, invitation.Ends, invitation.Maker, invitation.UsedBy)
				}
			})
		},
	}
}

func (a *app) memberUninviteCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "uninvite GROUP ID",
		Short:   "Take a single-use invitation back",
		Long:    `Take a single-use invitation back. Whoever has used it stays a member until you remove her.`,
		Example: "  gridshare member uninvite optics 3f9a1c07be42",
		Args:    operands("GROUP", "ID"),
		RunE: func(cmd *cobra.Command, args []string) error {
			g, err := a.group(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			if err := g.CancelInvitation(cmd.Context(), args[1]); err != nil {
				return err
			}
			ended := map[string]string{"group": string(g.Address), "id": args[1]}
			return a.result(ended, func(t *text) { t.line("The invitation %s to %s has ended.", args[1], g.Name) })
		},
	}
}

func writeOpenInvitations(t *text, invitations []stubs.Invitation) {
	if len(invitations) > 0 {
		t.heading("Invitations of yours that anyone who has them can use")
	}
	for _, invitation := range invitations {
		t.line("  %s to %s, %s", invitation.ID, invitation.Group.Name, t.until(invitation.Ends))
	}
}
