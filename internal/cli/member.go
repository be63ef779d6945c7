package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (a *app) joinCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "join GROUP|INVITATION",
		Short: "Join a group, ask to join it, or accept its invitation",
		Long: `Join a group, ask to join it, or accept its invitation. INVITATION is the code or the link
that "gridshare member invite" printed.

A proxy of yours is stored only if the group's policy requires one. Joining lends nothing.`,
		Example: `  gridshare join optics
  gridshare join https://example.org:8443/wsrf/services/DynamicGroupService/ID`,
		Args: operands("GROUP"),
	}
	signing := a.addSigningFlags(cmd, "proxy-lifetime")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		g, err := a.groupToJoin(ctx, args[0])
		if err != nil {
			return err
		}
		member, delegation, err := g.Join(ctx, signing.options(ctx, g))
		if err != nil {
			return err
		}
		signing.report(ctx, g, delegation)
		a.noteSuspension(g, member)
		return a.result(member, func(t *text) {
			if member.Status == stubs.MemberStatusRequested {
				t.line("Asked to join %s; the request waits for approval by %s", g.Name, g.Owner)
				return
			}
			t.line("You are a member of %s%s.", g.Name, until(member))
		})
	}
	return cmd
}

func until(m *stubs.Member) string {
	if m.Ends.IsZero() {
		return ""
	}
	return " until " + stamp(m.Ends)
}

func (a *app) noteSuspension(g *client.Group, m *stubs.Member) {
	if m != nil && m.Status == stubs.MemberStatusSuspended {
		a.note("you cannot borrow in %s for now: %s", g.Name, m.Reason)
	}
}

func (a *app) leaveCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "leave GROUP",
		Short: "Leave a group, withdraw your request, or decline an invitation",
		Long: `Leave a group, withdraw your request, or decline an invitation.

Your shares in the group end, and the proxy that it holds of you is destroyed.`,
		Example: "  gridshare leave optics",
		Args:    operands("GROUP"),
		RunE: func(cmd *cobra.Command, args []string) error {
			g, err := a.group(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			left, err := g.Leave(cmd.Context())
			if err != nil {
				return err
			}
			switch m := g.Membership; {
			case m != nil && m.Status == stubs.MemberStatusRequested:
				return a.reportRemoval(g.Address, left, "Withdrew your request to join %s.", g.Name)
			case m != nil && m.Status == stubs.MemberStatusInvited:
				return a.reportRemoval(g.Address, left, "Declined the invitation to %s.", g.Name)
			}
			return a.reportRemoval(g.Address, left, "Left %s.", g.Name)
		},
	}
}

func (a *app) memberCommand() *cobra.Command {
	return parentCommand("member", "Admit, remove and ban the members of a group that you manage",
		a.memberAddCommand(), a.memberRemoveCommand(), a.memberBanCommand(), a.memberUnbanCommand(), a.memberRoleCommand(),
		a.memberInviteCommand(), a.memberInvitationsCommand(), a.memberUninviteCommand())
}

// onMember adapts a command whose arguments start with GROUP USER.
func (a *app) onMember(run func(cmd *cobra.Command, g *client.Group, user gsi.DN, rest []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		who, err := parseUser(args[1])
		if err != nil {
			return err
		}
		g, err := a.group(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		user, err := a.member(cmd.Context(), g, who)
		if err != nil {
			return err
		}
		return run(cmd, g, user, args[2:])
	}
}

func (a *app) memberAddCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "add GROUP USER",
		Short: "Approve a user's request to join, or invite her",
		Long: `Approve a user's request to join, or invite her. For a member, it starts her term afresh.

An invitation takes effect when its user joins. "gridshare group show" lists the requests.
Someone who has not asked to join is invited by her DN, which "gridshare whoami" tells her.`,
		Example: `  gridshare member add optics 'Bob Example'
  gridshare member add optics '/DC=org/DC=example/CN=Carol Example'`,
		Args: operands("GROUP", "USER"),
		RunE: a.onMember(func(cmd *cobra.Command, g *client.Group, user gsi.DN, _ []string) error {
			member, err := g.AddMember(cmd.Context(), user)
			if err != nil {
				return err
			}
			return a.result(member, func(t *text) {
				switch member.Status {
				case stubs.MemberStatusInvited:
					t.line("Invited %s to %s%s.", user, g.Name, until(member))
					t.line("The invitation takes effect when that user runs: gridshare join %s", g.Name)
				case stubs.MemberStatusRequested: // she named herself
					t.line("%s has asked to join %s.", user, g.Name)
				default:
					t.line("%s is a member of %s%s.", user, g.Name, until(member))
				}
			})
		}),
	}
}

func (a *app) memberRemoveCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "remove GROUP USER",
		Short: "Remove a member, deny a request, or take back an invitation",
		Long: `Remove a member, deny a request, or take back an invitation.

Her shares and her stored proxy go with her. To keep her from coming back, ban her.`,
		Example: `  gridshare member remove optics 'Bob Example'`,
		Args:    operands("GROUP", "USER"),
		RunE: a.onMember(func(cmd *cobra.Command, g *client.Group, user gsi.DN, _ []string) error {
			left, err := g.RemoveMember(cmd.Context(), user)
			if err != nil {
				return err
			}
			if g.Policy.Admission == stubs.AdmissionOpen {
				defer a.note("%s is open, so that user can join again; stop that with: gridshare member ban", g.Name)
			}
			return a.reportRemoval(g.Address, left, "Removed %s from %s.", user, g.Name)
		}),
	}
}

func (a *app) memberBanCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "ban GROUP USER",
		Short:   "Remove a user and stop her from joining",
		Example: `  gridshare member ban optics '/DC=org/DC=example/CN=Carol Example'`,
		Args:    operands("GROUP", "USER"),
		RunE: a.onMember(func(cmd *cobra.Command, g *client.Group, user gsi.DN, _ []string) error {
			left, err := g.Ban(cmd.Context(), user)
			if err != nil {
				return err
			}
			return a.reportRemoval(g.Address, left, "Banned %s from %s.", user, g.Name)
		}),
	}
}

func (a *app) memberUnbanCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "unban GROUP USER",
		Short:   "Let a banned user join again",
		Example: `  gridshare member unban optics 'Carol Example'`,
		Args:    operands("GROUP", "USER"),
		RunE: a.onMember(func(cmd *cobra.Command, g *client.Group, user gsi.DN, _ []string) error {
			if err := g.LiftBan(cmd.Context(), user); err != nil {
				return err
			}
			lifted := struct {
				Group stubs.URI `json:"group"`
				User  gsi.DN    `json:"user"`
			}{g.Address, user}
			return a.result(lifted, func(t *text) { t.line("%s is no longer banned from %s.", user, g.Name) })
		}),
	}
}

func (a *app) memberRoleCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "role GROUP USER ROLE",
		Short: "Appoint or dismiss a manager",
		Long: `Appoint or dismiss a manager. ROLE is manager or member, and only the owner gives it.

A manager admits and removes ordinary members and their shares, and reads the group's ledger.
To change the owner, use "gridshare group transfer".`,
		Example: `  gridshare member role optics 'Bob Example' manager`,
		Args:    operands("GROUP", "USER", "ROLE"),
		RunE: a.onMember(func(cmd *cobra.Command, g *client.Group, user gsi.DN, rest []string) error {
			role, err := oneOf(rest[0], stubs.RoleManager, stubs.RoleMember)
			if err != nil {
				return usagef("role %w; to change the owner, use: gridshare group transfer", err)
			}
			return a.setRole(cmd.Context(), g, user, role)
		}),
	}
}

func (a *app) setRole(ctx context.Context, g *client.Group, user gsi.DN, role stubs.Role) error {
	member, err := g.SetRole(ctx, user, role)
	if err != nil {
		return err
	}
	return a.result(member, func(t *text) { t.line("%s now has the role %s in %s.", user, member.Role, g.Name) })
}
